package bench

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

// A lab has what the points of an experiment share. The files named sweep_ have its suites.
type lab struct {
	// timer lends its ways of timing, and records nothing.
	timer      *runner
	profiles   map[hashers.Hash]*results.Profile
	rates      map[*hashers.Backend]float64
	proofs     map[proofKind][]verifier.Claim
	deviceSets map[string]*device.Set
	// testbed is nil if networks run here.
	testbed *fleet.Testbed
}

func newLab() *lab {
	return &lab{
		timer:    &runner{seconds: 0.1, now: time.Now},
		profiles: map[hashers.Hash]*results.Profile{}, rates: map[*hashers.Backend]float64{}, proofs: map[proofKind][]verifier.Claim{},
		deviceSets: map[string]*device.Set{},
	}
}

func (l *lab) close() error {
	for _, set := range l.deviceSets {
		set.Close()
	}
	if l.testbed == nil {
		return nil
	}
	return l.testbed.Close()
}

func (l *lab) suites() []experiment.Suite {
	return []experiment.Suite{
		l.backendsSweep(), l.threadsSweep(), l.weightsSweep(), l.verifySweep(), l.cheatSweep(),
		l.sieveSweep(), consensusSweep(), l.networkSweep(), l.planSweep(),
	}
}

// intervalRepeats is the fewest samples that give a 95% interval.
const intervalRepeats = 6

// The keys that several suites have.
var (
	hashKey = experiment.Key{Name: "hash", Parse: func(text string) (string, error) {
		hash, err := hashers.ParseHash(text)
		return string(hash), err
	}}
	backendKey = experiment.Key{Name: "backend", Parse: func(name string) (string, error) {
		b, err := hashers.Lookup(name)
		if err != nil {
			return "", err
		}
		return b.Name(), nil
	}}
	formatKey  = experiment.Choice("proof_format", "1", "2").Or("2")
	pathsKey   = experiment.Count("paths", 1, dpow.MaxPaths).Or("343")
	weightKey  = experiment.Count("weight", 1, dpow.MaxWeight)
	threadsKey = experiment.Count("threads", 1, prover.MaxThreads)
)

func formatOf(p experiment.Point) dpow.Format { return dpow.Format(p.Int("proof_format")) }

func hashOf(p experiment.Point) hashers.Hash { return cmp.Or(hashers.Hash(p["hash"]), hashers.SHA256) }

// backendOf returns the point's own, or the fastest for its hash function.
func backendOf(p experiment.Point) (*hashers.Backend, error) {
	if p["backend"] == "" {
		return hashers.Fastest(hashOf(p))
	}
	b, err := hashers.Lookup(p["backend"])
	if err == nil && p["hash"] != "" && b.Hash() != hashOf(p) {
		err = fmt.Errorf("%w: %s does not compute %s", experiment.ErrSkip, b.Name(), hashOf(p))
	}
	return b, err
}

// profile returns a short calibration, which the models rest on.
func (l *lab) profile(ctx context.Context, hash hashers.Hash) (_ *results.Profile, err error) {
	if l.profiles[hash] == nil {
		o := calibrate.DefaultOptions()
		o.Hash, o.Duration = hash, time.Duration(15*l.timer.seconds*float64(time.Second))
		l.profiles[hash], err = calibrate.Estimate(ctx, o)
	}
	return l.profiles[hash], err
}

// roughRate returns a backend's calls a second on one thread, well enough to estimate a time.
func (l *lab) roughRate(b *hashers.Backend) float64 {
	if l.rates[b] == 0 {
		l.rates[b], _ = l.timer.rateOver(0.005, counted(b.RunKernel))() // a kernel cannot fail
	}
	return l.rates[b]
}

func metricOf(k kind, phrase string) experiment.Metric {
	return experiment.Metric{Name: k.metric, Phrase: phrase, Unit: k.unit, Better: k.better}
}
