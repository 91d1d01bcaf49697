package bench

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var (
	copies         = kind{"copies", results.Ratio, results.Lower}
	reserveUsed    = kind{"reserve-used", results.Seconds, results.Lower}
	reserveOfModel = kind{"reserve-of-model", results.Ratio, ""}
	throughput     = kind{"throughput", results.PerSecond, results.Higher}
)

// shapedNetworks holds the transfer model against real nodes in each shape.
func (r *runner) shapedNetworks(ctx context.Context, profile *results.Profile) error {
	const bandwidth, delay = 50e6, 10 * time.Millisecond
	var worst []string
	for _, c := range []devnet.Config{
		{Shape: results.Mesh, Nodes: 8}, {Shape: results.Star, Nodes: 5}, {Shape: results.Line, Nodes: 5}, {Shape: results.TwoSites, Nodes: 6},
	} {
		c.Steps, c.Step, c.Profile, c.Bandwidth, c.Delay, c.BlockSize = 8, 1500*time.Millisecond, profile, bandwidth, delay, 4<<10
		s, err := r.runDevnet(ctx, c)
		if err != nil {
			return err
		}
		name := fmt.Sprintf("%v of %d", c.Shape, c.Nodes)
		if len(s.Samples.Reserve) == 0 {
			return fmt.Errorf("no message crossed the %s in time: stop other load", name)
		}
		r.record(copies.of(name), []float64{s.Copies})
		r.record(reserveUsed.of(name), s.Samples.Reserve)
		r.record(reserveOfModel.of(name), s.Samples.ReserveOfModel)
		worst = append(worst, name+" "+units.Percent(slices.Max(s.Samples.ReserveOfModel)))
	}
	r.find(fmt.Sprintf("On links of %s and %v, the slowest step took this much of the model's time: %s.", units.Bandwidth(bandwidth), delay, strings.Join(worst, ", ")))
	return nil
}

// loadedNetwork offers a little more than the blocks can hold.
func (r *runner) loadedNetwork(ctx context.Context, profile *results.Profile) error {
	s, err := r.runDevnet(ctx, devnet.Config{Nodes: devnetNodes, Steps: 14, Step: time.Second, Profile: profile, Load: 2200, TxSize: 250, BlockSize: 1 << 20})
	if err != nil {
		return err
	}
	if s.TxPerSecond == 0 {
		return fmt.Errorf("%d nodes under load committed nothing: stop other load", s.Nodes)
	}
	r.record(throughput.of("1 MiB blocks"), []float64{s.TxPerSecond})
	r.state(throughput.of("what they hold"), results.Modelled, s.TxCapacity)
	r.find(fmt.Sprintf("Under load they committed %s transactions of %d bytes a second, %s of what blocks of 1 MiB hold, and missed %s.",
		units.Number(s.TxPerSecond), s.TxBytes, units.Percent(s.TxPerSecond/s.TxCapacity), units.Plural(s.MissedSteps, "step")))
	return nil
}

func (r *runner) runDevnet(ctx context.Context, c devnet.Config) (devnet.Summary, error) {
	s, err := devnet.Run(ctx, c)
	if err == nil && !s.Consistent {
		err = fmt.Errorf("%w: the nodes disagree", ErrUnsafe)
	}
	r.takeWarnings(s)
	return s, err
}

// takeWarnings names the network in each.
func (r *runner) takeWarnings(s devnet.Summary) {
	name := fmt.Sprintf("the %v network of %d", s.Shape, s.Nodes)
	if s.Load*s.StepSeconds > 10 {
		name += " under load"
	}
	for _, w := range s.WarningDetails {
		w.Suite, w.Text = r.suite, "In "+name+": "+w.Text
		r.out.Warn(w)
	}
}
