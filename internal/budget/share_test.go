package budget

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

func TestWhoIsSafeFromAFlood(t *testing.T) {
	for _, c := range []struct {
		nodes       int
		weights     []uint64
		safe, flood float64
	}{
		{1000, []uint64{100}, 75, 2.0 / 3}, {1000, []uint64{100, 100, 100, 200}, 75, 2.0 / 3 * 1.25}, {1000, []uint64{100, 300}, 225, 4.0 / 3},
		// In a small network, an adversary has too little work to fill the slow lane with heavy messages.
		{32, []uint64{100, 300}, 32 * 200 * (1.0/512 + 1.0/96), 4.0 / 3},
	} {
		s, hosts := results.DefaultSettings(), make([]Host, len(c.weights))
		s.Nodes = c.nodes
		if safe, flood := kindsOf(c.nodes, hosts, c.weights).safeWeight(s), floodShare(hosts, c.weights); !near(safe, c.safe) || !near(flood, c.flood) {
			t.Errorf("%v: safe from %v, with a flood of %v", c.weights, safe, flood)
		}
	}
}

func TestABadStepIsTheOnePercentQuantileOfTheWholeNetwork(t *testing.T) {
	const deviation, onePercent = 0.1, 2.326
	random, host := rand.New(rand.NewPCG(1, 2)), typical[0]
	for range 5000 {
		move := deviation * random.NormFloat64()
		host.DeadlineSteps = append(host.DeadlineSteps, 1+move, 1-move)
	}
	s := results.DefaultSettings()
	s.ProofFormat = dpow.Format2
	for nodes, independent := range map[int]float64{1: 1, 4: 4, 100: 100, 10_000: mostIndependent} {
		s.Nodes = nodes
		if short, want := 1-BadStep(s, []Host{host}), onePercent*deviation/math.Sqrt(independent); math.Abs(short/want-1) > 0.08 {
			t.Errorf("%d nodes fall short by %v, want %v", nodes, short, want)
		}
	}
}

func TestAReleasedNodesProfileIsNotTakenToBeSteady(t *testing.T) {
	p := &results.Profile{Rate: results.Rate{Median: 100, Safe: 90, Samples: []float64{100}}}
	p.Command, p.Speedup.Backend = "sievebench node --tune", 1
	s := results.DefaultSettings()
	s.Nodes = 4
	// With a miss in one step of 10, two of four nodes miss in 5% of steps, and three in 0.4%.
	if got := BadStep(s, []Host{HostOf(p)}); !near(got, 0.5/0.9) {
		t.Errorf("a bad step has %v of the mean work", got)
	}
}

func TestTheBestThresholdIsFoundWithoutTryingAll(t *testing.T) {
	s := results.DefaultSettings()
	s.WorkThreshold, s.ProofFormat = 0, dpow.Format2
	for _, s.StepSeconds = range []float64{1, 10, 3600} {
		for _, s.Nodes = range []int{4, 300} {
			want, wantFound := Best(Sweep(s, typical, Thresholds()))
			if got, found := ModelOf(s, typical).Best(s); found != wantFound || got.WorkThreshold != want.WorkThreshold {
				t.Errorf("%d nodes and %v s: t = %v, want %v", s.Nodes, s.StepSeconds, got.WorkThreshold, want.WorkThreshold)
			}
		}
	}
}

func TestAProfileIsScaledToTheStepOfAGenesis(t *testing.T) {
	p, err := results.ReadProfile("../../results/testdata/profile-v1.json") // for steps of 2 s
	if err != nil {
		t.Fatal(err)
	}
	g := core.Genesis{Paths: p.Paths, MaxWeight: p.MaxWeight, SendAt: Duration(p.Reserve.Protocol) + 50*time.Second}
	if got := WeightFor(g, p); math.Abs(float64(got)/float64(p.Weight)-50/p.WindowSeconds) > 1e-3 {
		t.Errorf("a window of 50 s has a weight of %d", got)
	}
}

func TestAReleasedFileGivesSoundParametersInBothFormats(t *testing.T) {
	for _, name := range []string{"profile-v1.json", "plan-v1.json"} {
		fixed, fixedErr := ReadParameters("../../results/testdata/"+name, dpow.Format1)
		p, err := ReadParameters("../../results/testdata/"+name, dpow.Format2)
		sound, _ := dpow.Format2.SoundPaths(p.WorkThreshold, p.Security, p.MaxWeight)
		if err != nil || fixedErr != nil || p.ProofFormat != dpow.Format2 || p.Paths != sound || p.Paths >= fixed.Paths || p.Reserve != fixed.Reserve {
			t.Errorf("%s: %+v, %v, %v", name, p, err, fixedErr)
		}
	}
}

func TestServingHistoryLengthensOnlyALongReserve(t *testing.T) {
	s := results.DefaultSettings()
	if quick, _ := sized(t, s, typical); quick.Relay.History != 0 {
		t.Errorf("%+v", quick.Relay)
	}
	s.Nodes, s.Bandwidth, s.StepSeconds = 8, 10e6, 30
	p, _ := sized(t, s, typical)
	served := (p.Reserve.Total() - p.Reserve.Protocol - 1.5) * (256 << 10)
	if !near(p.Relay.History, served/messageRate(s)) {
		t.Errorf("%v s for %v bytes", p.Relay.History, served)
	}
}
