package budget

import (
	"math"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/results"
)

var typical = []Host{{MedianRate: 1e8, SafeRate: 8e7, VerifyRate: 2e7, BackendFactor: 1}}

func TestTheDefaultsByHand(t *testing.T) {
	o, fits := Size(results.DefaultSettings(), typical)
	proofBytes, calls := dpow.ExpectedCost(o.Weights[0], 507)
	message, verifying := proofBytes+125+32*32+65536, 32*calls/2e7
	relay := Relay(results.DefaultSettings(), message, calls/2e7)
	flood := (relay.Wire*32/31 + verifying) * 2 / 3
	reserve := (0.2+0.1+relay.Total()+flood+verifying+2.5*0.05)/0.8 + 0.01 + 32*50e-6 + 32*32*40e-9 + 65536*10e-9
	speedup := 1 / 0.9 * (10 + reserve) / (10 - reserve) * 1.25
	for name, pair := range map[string][2]float64{
		"window":    {o.WindowSeconds, 10 - reserve},
		"weight":    {float64(o.Weights[0]), (8e7*(10-reserve) - 507) / 2},
		"overhead":  {o.VerificationOverhead, 32 * calls / 2e7 / 10},
		"speedup":   {o.Speedup.Total, speedup},
		"tolerated": {o.ToleratedShare, 1 / (1 + 2*speedup)},
		"paper":     {o.PaperShare, 0.3},
	} {
		if !fits || math.Abs(pair[0]/pair[1]-1) > 1e-6 {
			t.Errorf("%s is %v, want %v", name, pair[0], pair[1])
		}
	}
}

// A host this slow proves only k leaves, and such a proof has a few bytes beside its block.
func TestAFloodCostsNoMoreToVerifyThanItsProofs(t *testing.T) {
	s := results.DefaultSettings()
	s.StepSeconds, s.Nodes = 0.3, 2
	starved := []Host{{MedianRate: 1e5, SafeRate: 1e5, VerifyRate: 1e5, BackendFactor: 1}}
	if got := ExplainNoWindow(s, starved, StepFlag); !strings.Contains(got, "largest term is network delay") {
		t.Error(got)
	}
}

func TestEveryWeightFitsItsWindow(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := results.DefaultSettings()
		s.StepSeconds = rapid.Float64Range(0.3, 3600).Draw(t, "step")
		s.Nodes = rapid.IntRange(1, 3000).Draw(t, "nodes")
		s.WorkThreshold = rapid.Float64Range(0.1, 0.999).Draw(t, "t")
		rate := rapid.Float64Range(1e3, 1e10).Draw(t, "rate")
		hosts := append([]Host{{MedianRate: rate, SafeRate: 0.9 * rate, VerifyRate: rate / 4, BackendFactor: 1}}, typical...)
		o, fits := Size(s, hosts)
		if fits != (s.Nodes <= MaxNodes(s, hosts)) {
			t.Fatalf("fits is %v, but the largest network has %d nodes", fits, MaxNodes(s, hosts))
		}
		for i, h := range hosts {
			if fits && (Calls(o.Weights[i], o.Paths)/h.SafeRate+o.Reserve.Total() > s.StepSeconds*(1+1e-12) || o.Weights[i] < o.LeastWeight || o.Speedup.Total < 1/s.WorkThreshold) {
				t.Fatalf("host %d: %+v", i, o)
			}
		}
	})
}

func TestTheBestThresholdFallsAsTheNetworkGrows(t *testing.T) {
	s, previous := results.DefaultSettings(), 1.0
	for _, s.Nodes = range []int{4, 32, 256} {
		best, found := Best(Sweep(s, typical, Thresholds()))
		if !found || best.WorkThreshold >= previous || best.WorkThreshold < 0.3 {
			t.Fatalf("%d nodes: t = %v after %v", s.Nodes, best.WorkThreshold, previous)
		}
		previous = best.WorkThreshold
	}
}
