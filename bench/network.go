package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var (
	txLatency       = kind{"tx-latency", results.Seconds, results.Lower}
	networkFaults   = kind{"faults", results.Count, results.Lower}
	networkOverhead = kind{"verification-overhead", results.Fraction, results.Lower}
	networkSpeedup  = kind{"speedup", results.Ratio, results.Lower}
	ofPlan          = kind{"of-plan", results.Ratio, ""}
)

const devnetNodes = 4

// networkSuite plans a network for this host, runs it, and sets what happened beside the plan.
func (r *runner) networkSuite(ctx context.Context) error {
	profile, err := r.profile(ctx)
	if err != nil {
		return err
	}
	plan, err := planLoopback(ctx, profile)
	if err != nil {
		return err
	}
	s, err := devnet.Run(ctx, devnet.Config{Nodes: devnetNodes, Steps: size(r, 12, 30), Profile: profile, Parameters: &plan.Parameters})
	if err != nil {
		return err
	}
	if err := r.recordNetwork(s, plan); err != nil || r.quick {
		return err
	}
	if err := r.shapedNetworks(ctx, profile); err != nil {
		return err
	}
	return r.loadedNetwork(ctx, profile)
}

// planLoopback plans for nodes that each get an equal share of the host, in proof format 2.
func planLoopback(ctx context.Context, host *results.Profile) (*results.Plan, error) {
	share := *host
	share.Rate.Median, share.Rate.Safe = host.Rate.Median/devnetNodes, host.Rate.Safe/devnetNodes
	o := calibrate.PlanOptions{Settings: host.Settings}
	o.Nodes, o.StepSeconds = devnetNodes, 1
	// On loopback the delay is the wait for a core, and the bandwidth what a core can encrypt.
	o.DelaySeconds, o.RoundTripSeconds, o.SkewSeconds, o.Bandwidth = 0.15, 1e-3, 0, 750e6
	// A plan assumes full blocks, and a devnet's few transactions fill only the smallest.
	o.BlockBytes = 1 << 10
	plan, err := calibrate.Plan(ctx, []*results.Profile{&share}, o)
	if err != nil {
		return nil, err
	}
	return cmp.Or(plan.Deadline, plan), nil
}

func (r *runner) recordNetwork(s devnet.Summary, plan *results.Plan) error {
	r.takeWarnings(s)
	r.record(networkFaults.of("missed steps"), []float64{float64(s.MissedSteps)})
	r.record(networkFaults.of("lost messages"), []float64{float64(s.LostMessages)})
	if !s.Consistent {
		return fmt.Errorf("%w: the nodes disagree", ErrUnsafe)
	}
	if s.Copies == 0 || min(len(s.Samples.BlockSteps), len(s.Samples.TxSeconds), len(s.Samples.Speedup), len(s.Samples.VerificationOverhead)) == 0 {
		return errors.New("the nodes committed too little to measure: stop other load")
	}
	blocks := r.record(latencySteps.of("block"), s.Samples.BlockSteps)
	r.record(txLatency.of("transaction"), s.Samples.TxSeconds)
	r.record(copies.of("loopback"), []float64{s.Copies})
	r.record(networkOverhead.of("devnet"), s.Samples.VerificationOverhead)
	r.state(networkOverhead.of("plan"), results.Modelled, plan.VerificationOverhead)
	r.record(networkSpeedup.of("devnet"), s.Samples.Speedup)
	r.state(networkSpeedup.of("plan"), results.Modelled, plan.Speedup.Total)

	stepsPerDay := 24 * 3600 / plan.StepSeconds
	var misses []string
	for _, term := range []struct {
		name     string
		measured []float64
		planned  float64
	}{
		{"speedup", s.Samples.Speedup, plan.Speedup.Total},
		{"verification overhead", s.Samples.VerificationOverhead, plan.VerificationOverhead},
		{"weight", []float64{s.MeanWeight}, float64(plan.Hosts[0].Weight)},
		{"message size", []float64{s.MessageBytes}, plan.MessageBytes},
		{"traffic", []float64{s.GossipBytes}, plan.TrafficBytesPerDay / stepsPerDay},
		{"disk", []float64{s.DiskBytes}, plan.DiskBytesPerDay / stepsPerDay},
	} {
		if slices.Min(term.measured) <= 0 { // a node that stopped early reported nothing
			continue
		}
		f := r.record(ofPlan.of(term.name), stat.Ratios(term.measured, slices.Repeat([]float64{term.planned}, len(term.measured))))
		misses = append(misses, fmt.Sprintf("%s %+.1f%%", term.name, 100*(f.Median-1)))
	}
	r.find(fmt.Sprintf("%d real nodes agreed on %d blocks in %d steps of %s, each committed after %s, and missed %s. Measured against the plan: %s.",
		s.Nodes, s.Height, s.Steps, units.Seconds(s.StepSeconds), results.Steps.Format(blocks.Median), units.Plural(s.MissedSteps, "step"), strings.Join(misses, ", ")))
	return nil
}
