package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/results"
)

var (
	networkTraffic = kind{"traffic", results.Bytes, results.Lower}
	networkWeight  = kind{"weight", results.Count, results.Higher}
	networkNodes   = kind{"nodes", results.Count, ""}
	missedSteps    = kind{"missed-steps", results.Count, results.Lower}
	lostMessages   = kind{"lost-messages", results.Count, results.Lower}
	// A network may commit nothing under load, and only a count can be zero.
	committedTxs = kind{"committed", results.Count, results.Higher}
)

var (
	shapeKey = experiment.Key{Name: "shape", Parse: func(text string) (string, error) {
		shape, err := results.ParseShape(text)
		return shape.String(), err
	}}
	bandwidthKey = experiment.Bandwidth("bandwidth", 100e3, 100e9)
	blockSizeKey = experiment.Size("block_size", 1<<10, mmr.MaxBlockSize)
	thresholdKey = experiment.Ratio("work_threshold", 0.01, 0.999)
)

func shapeOf(p experiment.Point) results.Shape {
	shape, _ := results.ParseShape(p["shape"]) // with none it is open
	return shape
}

// networkSweep leaves most limits to the devnet.
func (l *lab) networkSweep() experiment.Suite {
	const unbounded = 1 << 40
	return experiment.Suite{
		Name: "network", Aliases: []string{"devnet"}, Question: "How does a network of real nodes perform?", Repeats: 1,
		Keys: []experiment.Key{
			experiment.Count("nodes", 1, unbounded), experiment.Duration("step", 100*time.Millisecond, time.Hour), experiment.Count("steps", 1, unbounded).Or("20"),
			experiment.Rate("load", unbounded), experiment.Size("tx_size", 1, unbounded), blockSizeKey,
			bandwidthKey, experiment.Duration("delay", 0, time.Second), shapeKey,
			weightKey, thresholdKey, experiment.Choice("byzantine", "false", "true"), formatKey, hashKey,
		},
		Metrics: []experiment.Metric{
			metricOf(txLatency, "the latency of a transaction"), metricOf(throughput, "the throughput"), metricOf(networkTraffic, "what a node receives in a step"),
			metricOf(networkSpeedup, "the Byzantine speedup S"), metricOf(reserveUsed, "the time until a step's last message has arrived"),
			metricOf(networkOverhead, "the share of a step that a node spends verifying"), metricOf(latencySteps, "the latency of a block"),
			metricOf(networkWeight, "the mean weight of a message"), metricOf(copies, "the number of copies of a message that a node receives"),
			metricOf(committedTxs, "the number of committed transactions"), metricOf(missedSteps, "the number of missed steps"),
			metricOf(lostMessages, "the number of lost messages"), metricOf(networkNodes, "the number of nodes that gave results"),
		},
		Prepare: l.prepareNetwork,
	}
}

func (l *lab) prepareNetwork(ctx context.Context, p experiment.Point) (experiment.Trial, error) {
	measured, err := l.profile(ctx, hashOf(p))
	if err != nil {
		return experiment.Trial{}, err
	}
	profile := *measured
	profile.WorkThreshold = cmp.Or(p.Float("work_threshold"), profile.WorkThreshold)
	c := devnet.Config{
		Nodes: cmp.Or(p.Int("nodes"), devnetNodes), Steps: p.Int("steps"), Step: p.Duration("step"), Profile: &profile, ProofFormat: formatOf(p),
		Byzantine: p["byzantine"] == "true", Bandwidth: p.Float("bandwidth"), Delay: p.Duration("delay"), Shape: shapeOf(p),
		Load: p.Float("load"), TxSize: p.Int("tx_size"), BlockSize: p.Int("block_size"), Weight: p.Uint("weight"),
	}
	if l.testbed != nil {
		return l.prepareOnHosts(ctx, p, c)
	}
	took, err := devnet.Check(ctx, c)
	return experiment.Trial{Seconds: took.Seconds(), Run: func(ctx context.Context, _ int) (experiment.Outcome, error) { return runNetwork(ctx, c) }}, err
}

// prepareOnHosts checks the point with hosts like this one, since the real ones are not touched until it runs.
func (l *lab) prepareOnHosts(ctx context.Context, p experiment.Point, c devnet.Config) (experiment.Trial, error) {
	extra := 0
	if c.Byzantine {
		extra = 1
	}
	listed := l.testbed.Size()
	c.Nodes = cmp.Or(p.Int("nodes"), listed-extra)
	if c.Nodes+extra > listed {
		return experiment.Trial{}, fmt.Errorf("%s need as many hosts, and the inventory has %d", units.Plural(c.Nodes+extra, "node"), listed)
	}
	if err := l.testbed.ExpectLinks(c.Bandwidth, c.Delay); err != nil {
		return experiment.Trial{}, err
	}
	standIns := c
	standIns.Hosts = &devnet.Hosts{All: slices.Repeat([]devnet.Host{{Profile: c.Profile}}, c.Nodes+extra), Lead: l.testbed.Lead(c.Nodes)}
	took, err := devnet.Check(ctx, standIns)
	return experiment.Trial{SetupSeconds: l.testbed.ExpectSetup().Seconds(), Seconds: took.Seconds(), Run: func(ctx context.Context, _ int) (experiment.Outcome, error) {
		c := c
		alive, err := l.testbed.Hosts(ctx, c.Profile.Hash)
		if err != nil {
			return experiment.Outcome{}, err
		}
		if c.Nodes = cmp.Or(p.Int("nodes"), len(alive)-extra); c.Nodes+extra > len(alive) {
			return experiment.Outcome{}, fmt.Errorf("it needs %d hosts, and %d are left", c.Nodes+extra, len(alive))
		}
		l.testbed.Place(&c, alive[:c.Nodes+extra])
		return runNetwork(ctx, c)
	}}, err
}

func runNetwork(ctx context.Context, c devnet.Config) (experiment.Outcome, error) {
	s, err := devnet.Run(ctx, c)
	switch {
	case err != nil:
		return experiment.Outcome{}, err
	case len(s.LostHosts) > 0:
		err = errors.New("it lost " + strings.Join(s.LostHosts, ", "))
	case s.Height == 0:
		err = errors.New("some node committed nothing: stop other load, or use a longer step")
	}
	return networkOutcome(s), err
}

func networkOutcome(s devnet.Summary) experiment.Outcome {
	// A transaction waits a step on average for the next proposal, and a block commits three steps after that.
	const txSteps, blockSteps = 4, 3
	o := experiment.Outcome{Warnings: s.WarningDetails}
	for _, figure := range []struct {
		kind
		samples []float64
		model   float64
	}{
		{txLatency, s.Samples.TxSeconds, txSteps * s.StepSeconds},
		{throughput, s.Samples.TxPerSecond, min(s.Load, s.TxCapacity)},
		{networkTraffic, s.Samples.GossipBytes, s.Predicted.GossipBytes},
		{networkSpeedup, s.Samples.Speedup, s.Predicted.Speedup},
		{reserveUsed, s.Samples.Reserve, s.Predicted.Reserve},
		{networkOverhead, s.Samples.VerificationOverhead, s.Predicted.VerificationOverhead},
		{latencySteps, s.Samples.BlockSteps, blockSteps},
		{networkWeight, []float64{s.MeanWeight}, float64(s.Weight)},
	} {
		o.Measured(figure.metric, figure.samples...)
		if figure.model > 0 {
			o.Modelled(figure.metric, figure.model)
		}
	}
	if s.Copies > 0 {
		o.Measured(copies.metric, s.Copies)
	}
	o.Measured(committedTxs.metric, float64(s.Committed))
	o.Measured(missedSteps.metric, float64(s.MissedSteps))
	o.Measured(lostMessages.metric, float64(s.LostMessages))
	o.Measured(networkNodes.metric, float64(s.Nodes))
	if !s.Consistent {
		o.Violation = "the nodes disagree, or delivered a hoarded message"
	}
	return o
}

// DevnetRun returns what a devnet showed as a result file.
func DevnetRun(command string, s devnet.Summary) *results.Run {
	run := results.NewRun(command, calibrate.ThisHost(""))
	run.Figures = newLab().networkSweep().Figures(networkOutcome(s))
	run.Warn(s.WarningDetails...)
	return run
}

func (l *lab) describedHosts() []results.Host {
	if l.testbed == nil {
		return nil
	}
	return l.testbed.Described()
}

func (l *lab) lostHosts() (warnings []results.Warning) {
	if l.testbed == nil {
		return nil
	}
	for _, loss := range l.testbed.Lost() {
		warnings = append(warnings, results.Warning{Code: devnet.WarnHostLost, Suite: "network", Host: loss.Host, Text: fmt.Sprintf("Host %s was lost: %s.", loss.Host, loss.Cause)})
	}
	return warnings
}
