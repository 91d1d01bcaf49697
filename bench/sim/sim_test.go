package sim_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/dpow"
)

func config(adversary string, seed uint64) sim.Config {
	return sim.Config{Adversary: adversary, Share: 0.33, Nodes: 7, Steps: 60, Seed: seed, Churn: 0.1}
}

func run(t *testing.T, c sim.Config) sim.Result {
	t.Helper()
	r, err := sim.Run(t.Context(), c)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func Example() {
	r, err := sim.Run(context.Background(), sim.Config{Adversary: "none", Nodes: 4, Steps: 10, Seed: 1, Churn: 0.1})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(len(r.Listed), "violations, latencies", r.Latencies)
	// Output: 0 violations, latencies [3 3 3 3]
}

func TestNoViolationAndThePapersLatencyUnderEachAdversary(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and it shares nothing between goroutines")
	}
	for _, name := range sim.Adversaries() {
		t.Run(name, func(t *testing.T) {
			var latencies []int
			bootstraps := 0
			for seed := range uint64(10) {
				c := config(name, seed)
				c.Nodes, c.Churn, c.ProofFormat = 1+int(seed)%6, float64(seed%4)/8, dpow.Format(1+seed%2)
				r := run(t, c)
				if len(r.Listed) > 0 || r.Steps != c.Steps {
					t.Fatalf("ran %d steps with violations %+v", r.Steps, r.Listed)
				}
				if name != "none" && (r.PeakShare < 0.329 || r.PeakShare >= 0.33) {
					t.Errorf("the adversary did %v of the work", r.PeakShare)
				}
				latencies, bootstraps = append(latencies, r.Latencies...), bootstraps+r.Bootstraps
			}
			mean := mean(latencies)
			if len(latencies) < 250 || slices.Min(latencies) != 3 || mean > 7 || name == "none" && mean != 3 || bootstraps == 0 {
				t.Errorf("%d latencies with mean %v, and %d bootstraps", len(latencies), mean, bootstraps)
			}
		})
	}
}

func mean(samples []int) float64 {
	sum := 0
	for _, s := range samples {
		sum += s
	}
	return float64(sum) / float64(len(samples))
}

// Winning a third of the lotteries and wasting them would make the mean 4.
func TestSplitCostsMoreThanItsShareOfLeaders(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and other tests sweep too")
	}
	c := config("split", 1)
	c.Steps, c.Churn = 100, 0
	r, err := sim.Sweep(t.Context(), c, 20, nil) // each seed draws other weights, which the attack depends on
	if m := mean(r.Latencies); err != nil || m < 4.8 || m > 7 {
		t.Errorf("the mean latency is %v, with error %v", m, err)
	}
}

func TestTheChecksCanFail(t *testing.T) {
	for _, c := range []struct {
		adversary string
		share     float64
		noSieve   bool
		want      []sim.Property
	}{
		{"time-travel", 0.33, true, []sim.Property{sim.TTRB1, sim.Consistency}},
		{"split", 0.7, false, []sim.Property{sim.TTRB2, sim.Consistency}},
		{"boundary", 0.45, false, []sim.Property{sim.TTRB2, sim.Consistency, sim.Steadiness}},
		{"fork", 0.6, false, []sim.Property{sim.TTRB1, sim.TTRB2, sim.Consistency}},
		{"backdate", 0.7, false, []sim.Property{sim.TTRB1, sim.TTRB2, sim.Consistency}},
		{"grind", 0.33, true, []sim.Property{sim.TTRB1}},
	} {
		t.Run(fmt.Sprint(c.adversary, " ", c.share), func(t *testing.T) {
			var all []sim.Violation
			for seed := range uint64(5) {
				cfg := config(c.adversary, seed)
				cfg.Share, cfg.NoSieve = c.share, c.noSieve
				all = append(all, run(t, cfg).Listed...)
			}
			for _, p := range c.want {
				if !slices.ContainsFunc(all, func(v sim.Violation) bool { return v.Property == p }) {
					t.Errorf("%s held", p)
				}
			}
			forked := slices.ContainsFunc(all, func(v sim.Violation) bool { return strings.Contains(v.Detail, "where another node has") })
			if forked != slices.Contains(c.want, sim.Consistency) {
				t.Errorf("two nodes committed conflicting chains: %t", forked)
			}
		})
	}
}

func TestASeedFixesTheExecution(t *testing.T) {
	for _, name := range sim.Adversaries() {
		traced := func(seed uint64) (sim.Result, string) {
			var trace bytes.Buffer
			c := config(name, seed)
			c.Steps, c.Share, c.Trace = 20, 0.5, &trace
			return run(t, c), trace.String()
		}
		first, firstTrace := traced(1)
		again, againTrace := traced(1)
		if _, otherTrace := traced(2); !reflect.DeepEqual(first, again) || firstTrace != againTrace || firstTrace == otherTrace {
			t.Errorf("%s does not depend on its seed alone", name)
		}
	}
}

func TestExtremeSettingsRun(t *testing.T) {
	for _, name := range sim.Adversaries() {
		for _, share := range []float64{0, 1e-6, 0.33, 0.99} {
			c := sim.Config{Adversary: name, Share: share, Nodes: 3, Steps: 16, Churn: 1, Weights: []uint64{1 << 40, 1}}
			if r := run(t, c); share < 0.34 && len(r.Listed) > 0 || r.PeakShare > share {
				t.Errorf("%s at %v: share %v, violations %+v", name, share, r.PeakShare, r.Listed)
			}
		}
	}
}

func TestNodesPruneAndBringCheckpointsOnRealLinks(t *testing.T) {
	c := sim.Config{Adversary: "split", Share: 0.33, Nodes: 5, Steps: 40, Churn: 0.2, Retain: 8, Bandwidth: 100e6, ProofFormat: dpow.Format2}
	if r := run(t, c); len(r.Listed) > 0 || r.Bootstraps == 0 || r.Height < 10 {
		t.Errorf("%d bootstraps and %d blocks, with violations %+v", r.Bootstraps, r.Height, r.Listed)
	}
	c.Bandwidth = 2e6
	if r := run(t, c); r.Violations[sim.TTRB2] == 0 {
		t.Error("links that are too slow for the reserve lose no message")
	}
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, os.ErrClosed }

func TestErrors(t *testing.T) {
	for want, spoil := range map[string]func(*sim.Config){
		`no adversary "x"`:       func(c *sim.Config) { c.Adversary = "x" },
		"share is NaN":           func(c *sim.Config) { c.Share = math.NaN() },
		"share is 1":             func(c *sim.Config) { c.Share = 1 },
		"churn is -1":            func(c *sim.Config) { c.Churn = -1 },
		"patience is -1":         func(c *sim.Config) { c.Patience = -1 },
		`faults is "x"`:          func(c *sim.Config) { c.Faults = []string{"x"} },
		"writing the transcript": func(c *sim.Config) { c.Transcript = fullDisk{} },
		"bandwidth is 5":         func(c *sim.Config) { c.Bandwidth = 5 },
		"retain is -1":           func(c *sim.Config) { c.Retain = -1 },
		"format":                 func(c *sim.Config) { c.ProofFormat = 3 },
		"4 to 16 nodes":          func(c *sim.Config) { c.Adversary, c.Nodes = "search", 17 },
		"nodes is 0":             func(c *sim.Config) { c.Nodes = 0 },
		"must be 1 to 30":        func(c *sim.Config) { c.Nodes = 1000 },
		"steps is 0":             func(c *sim.Config) { c.Steps = 0 },
		"8 weights":              func(c *sim.Config) { c.Weights = make([]uint64, 8) },
		"each weight":            func(c *sim.Config) { c.Weights = []uint64{0} },
		"writing the trace":      func(c *sim.Config) { c.Trace = fullDisk{} },
	} {
		c := config("none", 1)
		spoil(&c)
		if _, err := sim.Run(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := sim.Run(ctx, config("none", 1)); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run gave %v", err)
	}
}

func TestASweepIsItsSeedsTogether(t *testing.T) {
	c := config("time-travel", 5)
	c.NoSieve = true
	got, err := sim.Sweep(t.Context(), c, 2, nil)
	first := run(t, c)
	c.Seed++
	second := run(t, c)
	if err != nil || !slices.Equal(got.Listed, slices.Concat(first.Listed, second.Listed)) || got.Steps != first.Steps+second.Steps ||
		!slices.Equal(got.Latencies, slices.Concat(first.Latencies, second.Latencies)) ||
		got.Violations[sim.TTRB1] != first.Violations[sim.TTRB1]+second.Violations[sim.TTRB1] {
		t.Errorf("got %+v with error %v from %+v and %+v", got, err, first, second)
	}
}
