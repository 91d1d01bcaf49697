package bench

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/results"
)

var (
	toleratedShare = kind{"tolerated-share", results.Fraction, results.Higher}
	plannedReserve = kind{"reserve", results.Seconds, results.Lower}
)

var planStepKey = experiment.Duration("step", time.Millisecond, 24*time.Hour).Or("10s")

// planSweep is the model alone, for networks that are too large or too slow to run.
func (l *lab) planSweep() experiment.Suite {
	return experiment.Suite{
		Name: "plan", Question: "What does the model give a network of hosts like this one?", Repeats: 1,
		Keys: []experiment.Key{
			planStepKey, experiment.Count("nodes", 1, results.MaxNodes).Or("32"), bandwidthKey.Or("1Gbit"),
			experiment.Duration("delay", 0, time.Hour).Or("200ms"), experiment.Duration("skew", 0, time.Hour).Or("50ms"), shapeKey,
			blockSizeKey.Or("64KiB"), thresholdKey.Or("0.9"), experiment.Count("max_weight", 1, dpow.MaxWeight).Or("2^36"), formatKey, hashKey,
		},
		Metrics: []experiment.Metric{
			metricOf(networkSpeedup, "the modelled Byzantine speedup S"), metricOf(toleratedShare, "the tolerated share of all hardware"),
			metricOf(plannedReserve, "the reserve"), metricOf(networkOverhead, "the share of a step that a node spends verifying"),
			metricOf(networkWeight, "the weight P(n)"), metricOf(proofBytes, "the size of a proof"),
		},
		Prepare: l.preparePlan,
	}
}

func (l *lab) preparePlan(ctx context.Context, p experiment.Point) (experiment.Trial, error) {
	s := results.DefaultSettings()
	s.ProofFormat, s.Hash, s.Shape, s.Nodes, s.BlockBytes = formatOf(p), hashOf(p), shapeOf(p), p.Int("nodes"), p.Int("block_size")
	s.StepSeconds, s.DelaySeconds, s.SkewSeconds = p.Float("step"), p.Float("delay"), p.Float("skew")
	s.Bandwidth, s.WorkThreshold, s.MaxWeight = p.Float("bandwidth"), p.Float("work_threshold"), p.Uint("max_weight")
	if err := s.Validate(); err != nil {
		return experiment.Trial{}, err
	}
	profile, err := l.profile(ctx, s.Hash)
	if err != nil {
		return experiment.Trial{}, err
	}
	hosts := []budget.Host{budget.HostOf(profile)}
	sized, fits := budget.Size(s, hosts)
	if !fits {
		asKey := func(step float64) string { return fmt.Sprintf("step = %q", budget.Duration(step)) }
		return experiment.Trial{}, errors.New(budget.ExplainNoWindow(s, hosts, asKey))
	}
	return experiment.Trial{Run: func(context.Context, int) (o experiment.Outcome, err error) {
		o.Modelled(networkSpeedup.metric, sized.Speedup.Total)
		o.Modelled(toleratedShare.metric, sized.ToleratedShare)
		o.Modelled(plannedReserve.metric, sized.Reserve.Total())
		o.Modelled(networkOverhead.metric, sized.VerificationOverhead)
		o.Modelled(networkWeight.metric, float64(sized.Weights[0]))
		o.Modelled(proofBytes.metric, sized.ProofBytes)
		return o, nil
	}}, nil
}
