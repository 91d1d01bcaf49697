package bench

import (
	"context"

	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/results"
)

func (l *lab) cheatSweep() experiment.Suite {
	// The cheater holds its whole tree in memory.
	const leastWeight, mostWeight, mostAttempts = 1 << 10, 1 << 22, 100_000
	return experiment.Suite{
		Name: "cheat", Question: "How much work can a cheating prover skip?", Repeats: intervalRepeats,
		Keys: []experiment.Key{
			pathsKey, experiment.Count("weight", leastWeight, mostWeight).Or("2^14"), experiment.Count("attempts", 1, mostAttempts).Or("50"),
			formatKey, hashKey, backendKey,
		},
		Metrics: []experiment.Metric{metricOf(cheatSpeedup, "the speedup of a real cheater")},
		Prepare: l.prepareCheat,
	}
}

func (l *lab) prepareCheat(_ context.Context, p experiment.Point) (experiment.Trial, error) {
	k, err := proofKindOf(p)
	if err != nil {
		return experiment.Trial{}, err
	}
	const slowness = 5 // of the cheater's plain code, against the prover's
	return experiment.Trial{Seconds: slowness * p.Float("attempts") * l.provingSeconds(k, 0), Run: func(ctx context.Context, _ int) (o experiment.Outcome, err error) {
		c := bestCheater(k.backend, k.format, k.weight, k.paths)
		measured, err := measuredSpeedup(ctx, c, p.Int("attempts"))
		if err != nil {
			return o, err
		}
		o.Measured(cheatSpeedup.metric, measured)
		o.Modelled(cheatSpeedup.metric, c.speedup())
		o.Add(cheatSpeedup.metric, "bound 1/t", results.Modelled, speedupBound(k.format, k.paths))
		return o, nil
	}}, nil
}
