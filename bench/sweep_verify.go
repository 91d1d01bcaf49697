package bench

import (
	"context"
	"maps"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

func (l *lab) verifySweep() experiment.Suite {
	const mostAtOnce = 64
	return experiment.Suite{
		Name: "verify", Question: "What does a proof cost to verify?", Repeats: intervalRepeats,
		Keys: []experiment.Key{
			pathsKey, weightKey.Or("1e6"), experiment.Count("nodes", 1, results.MaxNodes).Or("32"), planStepKey,
			experiment.Count("batch", 1, mostAtOnce).Or("1"), formatKey, hashKey, backendKey,
		},
		Metrics: []experiment.Metric{
			metricOf(verifyTime, "the time to verify a proof"), metricOf(networkOverhead, "the share of a step that one thread spends verifying"),
			metricOf(proofBytes, "the size of a proof"), metricOf(verifyCalls, "the number of hash calls to verify a proof"),
		},
		Prepare: l.prepareVerify,
	}
}

func (l *lab) prepareVerify(_ context.Context, p experiment.Point) (experiment.Trial, error) {
	k, err := proofKindOf(p)
	if err != nil {
		return experiment.Trial{}, err
	}
	// A heavy proof takes seconds to make, so there may be only one.
	each, atOnce := l.provingSeconds(k, 0), p.Int("batch")
	count := max(atOnce, min(int(3*l.timer.seconds/each), batchSize))
	count -= count % atOnce
	var setup float64
	if _, planned := l.proofs[k]; !planned {
		setup, l.proofs[k] = float64(count)*each, nil
	}
	return experiment.Trial{SetupSeconds: setup, Seconds: l.timer.seconds, Run: func(ctx context.Context, _ int) (experiment.Outcome, error) {
		return l.verifyOnce(ctx, p, k, count)
	}}, nil
}

func (l *lab) verifyOnce(ctx context.Context, p experiment.Point, k proofKind, count int) (o experiment.Outcome, err error) {
	claims, err := l.claims(ctx, k, count)
	if err != nil {
		return o, err
	}
	decoys, err := l.claims(ctx, decoyKind(k), batchSize)
	if err != nil {
		return o, err
	}
	profile, err := l.profile(ctx, k.backend.Hash())
	if err != nil {
		return o, err
	}
	seconds, err := l.timer.timeVerifying(verifier.New(k.backend), claims, decoys, p.Int("batch"))
	if err != nil {
		return o, err
	}
	var bytes, calls float64
	for _, c := range claims {
		bytes += float64(len(c.Proof)) / float64(count)
		calls += float64(k.format.VerifyCalls(k.paths, len(c.Proof))) / float64(count)
	}
	perStep := p.Float("nodes") / p.Float("step")
	o.Measured(verifyTime.metric, seconds)
	o.Measured(networkOverhead.metric, seconds*perStep)
	o.Measured(proofBytes.metric, bytes)
	o.Measured(verifyCalls.metric, calls)

	bytes, calls = k.format.ExpectedCost(k.weight, k.paths)
	if profile.Backend == k.backend.Name() { // the model's rate is of that backend alone
		o.Modelled(verifyTime.metric, calls/profile.VerifyRate)
		o.Modelled(networkOverhead.metric, calls/profile.VerifyRate*perStep)
	}
	o.Modelled(proofBytes.metric, bytes)
	o.Modelled(verifyCalls.metric, calls)
	if paper := paperCalls(k.params()); paper > 0 {
		o.Add(proofBytes.metric, paperSeries, results.Modelled, paper*float64(dpow.NodeSize))
		o.Add(verifyCalls.metric, paperSeries, results.Modelled, paper)
	}
	return o, nil
}

// decoyKind is that of light proofs, which keep a processor from learning the branches of a few heavy ones.
func decoyKind(k proofKind) proofKind {
	return proofKind{k.backend, k.format, fixedWeight, defaultPaths}
}

// claims makes proofs of a kind once, and keeps them while they fit in memory.
func (l *lab) claims(ctx context.Context, k proofKind, count int) ([]verifier.Claim, error) {
	const mostBytes = 1 << 30
	held := 0
	for _, claims := range l.proofs {
		for _, c := range claims {
			held += len(c.Proof)
		}
	}
	if held > mostBytes {
		maps.DeleteFunc(l.proofs, func(other proofKind, _ []verifier.Claim) bool { return other != k })
	}
	for len(l.proofs[k]) < count {
		claim, err := k.prove(ctx, 0)
		if err != nil {
			return nil, err
		}
		l.proofs[k] = append(l.proofs[k], claim)
	}
	return l.proofs[k][:count], nil
}

// timeVerifying returns the mean time for one of the claims. If they are few, decoys are verified between their
// turns, untimed, so that each claim comes as fresh as it would to a node.
func (r *runner) timeVerifying(v *verifier.Verifier, claims, decoys []verifier.Claim, atOnce int) (float64, error) {
	decoys = decoys[:max(0, len(decoys)-len(claims))]
	var spent time.Duration
	passes := 0
	for began := r.now(); spent == 0 || r.since(began) < r.seconds; passes++ {
		if err := verifyAll(v, decoys, 1); err != nil {
			return 0, err
		}
		start := r.now()
		if err := verifyAll(v, claims, atOnce); err != nil {
			return 0, err
		}
		spent += r.now().Sub(start)
	}
	return spent.Seconds() / float64(passes*len(claims)), nil
}
