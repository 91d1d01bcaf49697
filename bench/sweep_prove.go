package bench

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"strconv"
	"strings"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

// A proofKind is all that a proof's cost depends on.
type proofKind struct {
	backend *hashers.Backend
	format  dpow.Format
	weight  uint64
	paths   int
}

func proofKindOf(p experiment.Point) (k proofKind, err error) {
	k = proofKind{format: formatOf(p), weight: p.Uint("weight"), paths: p.Int("paths")}
	if k.backend, err = backendOf(p); err != nil {
		return k, err
	}
	return k, k.params().Validate()
}

func (k proofKind) params() dpow.Params {
	return dpow.Params{Format: k.format, Hash: k.backend.Hash(), Weight: k.weight, Paths: k.paths}
}

// prove makes a proof of a fresh challenge.
func (k proofKind) prove(ctx context.Context, threads int) (verifier.Claim, error) {
	p := k.params()
	_, _ = rand.Read(p.Challenge[:]) // it never fails
	proof, err := prover.Prove(ctx, p, prover.Options{Backend: k.backend, Threads: threads})
	return verifier.Claim{Params: p, Proof: proof.Bytes}, err
}

// provingSeconds is an estimate.
func (l *lab) provingSeconds(k proofKind, threads int) float64 {
	cores := runtime.GOMAXPROCS(0)
	return budget.Calls(k.weight, k.paths) / l.roughRate(k.backend) / float64(min(cmp.Or(threads, cores), cores))
}

func (l *lab) backendsSweep() experiment.Suite {
	var available []string
	for _, hash := range []hashers.Hash{hashers.SHA256, hashers.BLAKE3} {
		for _, b := range hashers.Available(hash) {
			available = append(available, b.Name())
		}
	}
	return experiment.Suite{
		Name: "backends", Question: "How fast does each backend prove, on one thread?", Repeats: intervalRepeats,
		Keys: []experiment.Key{backendKey.Or(available...), hashKey},
		Metrics: []experiment.Metric{
			metricOf(proofRate, "the rate of a whole proof"), metricOf(kernelRate, "the rate of the bare kernel"),
			metricOf(ownLimit, "the limit of the backend's instructions"), metricOf(proofOfOwnLimit, "a whole proof's share of its backend's limit"),
		},
		Prepare: l.prepareBackend,
	}
}

func (l *lab) prepareBackend(ctx context.Context, p experiment.Point) (experiment.Trial, error) {
	b, err := backendOf(p)
	if err != nil {
		return experiment.Trial{}, err
	}
	seconds := l.timer.seconds
	proof, kernel, limit := l.timer.rate(wholeProofs(ctx, b, 1)), l.timer.rateOver(seconds/2, counted(b.RunKernel)), l.timer.rateOver(seconds/2, counted(b.RunLimit))
	return experiment.Trial{SetupSeconds: 3 * seconds, Seconds: 2 * seconds, Run: func(context.Context, int) (o experiment.Outcome, err error) {
		rate, err := proof()
		if err != nil {
			return o, err
		}
		bare, _ := kernel() // a kernel cannot fail, nor a limit
		o.Measured(proofRate.metric, rate)
		o.Measured(kernelRate.metric, bare)
		if b.RunLimit(1) > 0 {
			most, _ := limit()
			o.Measured(ownLimit.metric, most)
			o.Measured(proofOfOwnLimit.metric, rate/most)
		}
		return o, nil
	}}, nil
}

func (l *lab) threadsSweep() experiment.Suite {
	var counts []string
	for _, n := range threadCounts(runtime.GOMAXPROCS(0), 0) {
		counts = append(counts, strconv.Itoa(n))
	}
	return experiment.Suite{
		Name: "threads", Question: "How does proving scale with threads?", Repeats: intervalRepeats,
		Keys:    []experiment.Key{threadsKey.Or(counts...), deviceKey, hashKey, backendKey},
		Metrics: []experiment.Metric{metricOf(proofRate, "the rate of a whole proof")},
		Prepare: l.prepareThreads,
	}
}

var deviceKey = experiment.Key{Name: "device", Parse: func(text string) (string, error) {
	ids := strings.FieldsFunc(text, isListSeparator)
	return strings.Join(ids, "+"), device.CheckIDs(ids)
}}

func (l *lab) prepareThreads(ctx context.Context, p experiment.Point) (experiment.Trial, error) {
	b, err := backendOf(p)
	if err != nil {
		return experiment.Trial{}, err
	}
	set, err := l.devices(ctx, p["device"], b.Hash())
	if err != nil {
		return experiment.Trial{}, err
	}
	if set.Notice() != "" {
		return experiment.Trial{}, errors.New(set.Notice())
	}
	seconds := 2 * l.timer.seconds
	if !set.Empty() {
		seconds *= 5
	}
	sample := l.timer.rateOver(seconds, proofsOn(ctx, set, b, p.Int("threads")))
	return experiment.Trial{SetupSeconds: 1.5 * seconds, Seconds: seconds, Run: func(context.Context, int) (o experiment.Outcome, err error) {
		rate, err := sample()
		if err == nil {
			o.Measured(proofRate.metric, rate)
		}
		return o, err
	}}, nil
}

func (l *lab) weightsSweep() experiment.Suite {
	return experiment.Suite{
		Name: "weights", Question: "What does a proof cost to make?", Repeats: intervalRepeats,
		Keys: []experiment.Key{weightKey.Or("1e6"), pathsKey, threadsKey, formatKey, hashKey, backendKey},
		Metrics: []experiment.Metric{
			metricOf(proofTime, "the time to prove"), metricOf(proofMemory, "the memory that proving allocates"), metricOf(proofBytes, "the size of a proof"),
		},
		Prepare: l.prepareWeight,
	}
}

func (l *lab) prepareWeight(_ context.Context, p experiment.Point) (experiment.Trial, error) {
	k, err := proofKindOf(p)
	if err != nil {
		return experiment.Trial{}, err
	}
	return experiment.Trial{Seconds: 0.005 + l.provingSeconds(k, p.Int("threads")), Run: func(ctx context.Context, _ int) (o experiment.Outcome, err error) {
		var claim verifier.Claim
		seconds, allocated, err := l.timer.timeFromCold(func() (err error) {
			claim, err = k.prove(ctx, p.Int("threads"))
			return err
		})
		if err != nil {
			return o, err
		}
		bytes, _ := k.format.ExpectedCost(k.weight, k.paths)
		o.Measured(proofTime.metric, seconds)
		o.Measured(proofMemory.metric, allocated)
		o.Measured(proofBytes.metric, float64(len(claim.Proof)))
		o.Add(proofBytes.metric, experiment.ModelSeries, results.Modelled, bytes)
		return o, nil
	}}, nil
}
