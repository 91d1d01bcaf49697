package bench

import (
	"context"
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

func testRunner(t *testing.T) *runner {
	r, err := newRunner(Options{Quick: true})
	if err != nil {
		t.Fatal(err)
	}
	r.suite = "test"
	return r
}

// raceOnAFakeClock compares backends whose calls cost that many microseconds, on a clock that drifts.
func raceOnAFakeClock(t *testing.T, drift func(seconds float64) float64, costs ...float64) string {
	r, seconds := testRunner(t), 0.0
	r.now = func() time.Time { return time.Unix(0, int64(seconds*1e9)) }
	r.backends = nil
	for i, cost := range costs {
		r.backends = append(r.backends, hashers.New(string(rune('a'+i)), hashers.SHA256, func(out, pairs, seeds []hashers.Node, level uint8) {
			r.backend.Calls(out, pairs, seeds, level)
			seconds += float64(len(out)) * cost * 1e-6 * drift(seconds)
		}))
	}
	if err := r.compareBackends(t.Context(), hashers.SHA256, false); err != nil {
		t.Fatal(err)
	}
	return r.out.Findings[0].Text
}

func TestOnlyARealDifferenceMakesAWinner(t *testing.T) {
	for name, drift := range map[string]func(float64) float64{
		"none":     func(float64) float64 { return 1 },
		"slowing":  func(s float64) float64 { return 1 + s },
		"speeding": func(s float64) float64 { return 2 / (1 + s) },
		"waving":   func(s float64) float64 { return 1 + 0.2*math.Sin(3*s) },
	} {
		if got := raceOnAFakeClock(t, drift, 2, 2, 2); !strings.HasPrefix(got, "No sha256 backend is significantly faster") {
			t.Errorf("drift %s, identical backends: %s", name, got)
		}
		if got := raceOnAFakeClock(t, drift, 2, 1, 2); !strings.HasPrefix(got, "b is the fastest") {
			t.Errorf("drift %s, b twice as fast: %s", name, got)
		}
	}
}

// The challenges are fixed, so the counts are too.
func seededTrials(t *testing.T, c cheater, n int) (accepted float64) {
	for i := range n {
		c.params.Challenge = [32]byte{byte(i), byte(i >> 8)}
		won, calls, err := c.attempt(verifier.New(c.backend))
		if err != nil || calls > c.budget {
			t.Fatalf("%v calls of %v: %v", calls, c.budget, err)
		}
		accepted += won / float64(n)
	}
	return accepted
}

func TestTheCheaterBeatsThePapersKAndNotOurs(t *testing.T) {
	r := testRunner(t)
	if got, bound := seededTrials(t, r.limitedCheater(2, false), 150), 0.6*0.6; math.Abs(got-bound) > 0.1 {
		t.Errorf("one try at k = 2 won %v, and t^k is %v", got, bound)
	}
	retrying := r.limitedCheater(10, true)
	if got := seededTrials(t, retrying, 100); got < 50*math.Pow(0.6, 10) || math.Abs(got-retrying.acceptance()) > 0.12 {
		t.Errorf("retrying at the paper's k won %v, and the model says %v", got, retrying.acceptance())
	}
	ours, _ := dpow.SoundPaths(cheatThreshold, cheatSecurity, cheatWeight)
	if got := seededTrials(t, r.limitedCheater(ours, true), 100); got > 0 {
		t.Errorf("retrying at our k won %v", got)
	}
}

func TestTheModelledSpeedupStaysUnderTheBound(t *testing.T) {
	for _, threshold := range []float64{0.5, 0.9, 0.97} {
		k, _ := dpow.SoundPaths(threshold, 40, 1<<36)
		if got := (cheater{params: dpow.Params{Weight: 1 << 36, Paths: k}}).tuned(cheater.speedup).speedup(); got <= 1 || got >= 1/threshold {
			t.Errorf("t = %v: speedup %v", threshold, got)
		}
	}
}

func TestSuitesGiveFiguresThatCanBeSaved(t *testing.T) {
	if testing.Short() {
		t.Skip("runs real suites")
	}
	for _, s := range suites {
		if s.name == "cheat" || s.name == "network" { // chance and a busy host decide these; other tests cover their parts
			continue
		}
		r := testRunner(t)
		r.suite, r.rounds, r.seconds, r.sweeps = s.name, 2, 0.002, 1
		if err := s.run(r, t.Context()); err != nil {
			t.Fatalf("%s: %v", s.name, err)
		}
		if err := results.Write(filepath.Join(t.TempDir(), s.name), r.out); err != nil || len(r.out.Findings) == 0 {
			t.Errorf("%s: %d findings, %v", s.name, len(r.out.Findings), err)
		}
		if !slices.ContainsFunc(r.out.Figures, func(f results.Figure) bool { return f.Basis.Observed() && f.Better != "" }) {
			t.Errorf("%s has nothing to compare", s.name)
		}
	}
}

func TestRunRefusesAndCancels(t *testing.T) {
	if _, err := Run(t.Context(), Options{Suites: []string{"backend"}}); err == nil || !strings.Contains(err.Error(), "backends, threads") {
		t.Errorf("an unknown suite gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	if run, err := Run(ctx, Options{Progress: func(string, float64) { cancel() }}); run != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled run gave %v", err)
	}
}
