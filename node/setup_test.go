package node

import (
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

var noLog = slog.New(slog.DiscardHandler)

func madeUpProfile(t *testing.T) *results.Profile {
	p := &results.Profile{
		Host: calibrate.ThisHost(""), Setup: results.Setup{Backend: "sha256-stdlib", Threads: 2, CPUs: affinity.Allowed()},
		Rate: results.Rate{Median: 1.1e8, Safe: 1e8}, Parameters: results.Parameters{Settings: results.DefaultSettings()},
	}
	outcome, fits := budget.Size(p.Settings, []budget.Host{{MedianRate: p.Rate.Median, SafeRate: p.Rate.Safe, VerifyRate: 1e7, BackendFactor: 1}})
	if !fits {
		t.Fatal("no weight fits")
	}
	p.Budget, p.Weight = outcome.Budget, outcome.Weights[0]
	return p
}

func TestWeightFollowsTheWindowOfTheGenesis(t *testing.T) {
	p := madeUpProfile(t)
	for step, want := range map[time.Duration]float64{
		0: float64(p.Weight), time.Minute: p.Rate.Safe * (60 - p.Reserve.Total()) / 2, 2 * time.Second: p.Rate.Safe * (2 - p.Reserve.Total()) / 2,
	} {
		g, err := NewGenesis(&p.Parameters, step, time.Now())
		must(t, err)
		s, err := chooseSetup(Config{Genesis: g, Profile: p}, noLog)
		must(t, err)
		if got := float64(s.ceiling); math.Abs(got-want) > 1000 || s.ceiling < 200*g.MinWeight {
			t.Errorf("a step of %v gives weights from %d to %d, want %.0f", step, g.MinWeight, s.ceiling, want)
		}
		if !slices.Equal(s.options.CPUs, p.CPUs) || s.options.Threads != 2 || s.options.Backend.Name() != p.Backend {
			t.Errorf("the prover gets %+v", s.options)
		}
	}
	if _, err := NewGenesis(&p.Parameters, 100*time.Millisecond, time.Now()); !strings.Contains(fmt.Sprint(err), "leaves no window") {
		t.Errorf("a step within the reserve gives %v", err)
	}
}

func TestFlagsOverrideAProfileAndAForeignOneIsRefused(t *testing.T) {
	g := legacyGenesis(t, time.Second, 0)
	s, err := chooseSetup(Config{Genesis: g, Profile: madeUpProfile(t), Weight: 1000, Threads: 1}, noLog)
	if err != nil || s.ceiling != 1000 || s.options.Threads != 1 || s.options.CPUs != nil {
		t.Errorf("got %+v, %v", s, err)
	}
	for cause, spoil := range map[string]func(*results.Profile){
		"another host (processor: was Z80": func(p *results.Profile) { p.Host.CPU = "Z80" },
		"calibrate --hash sha256":          func(p *results.Profile) { p.Hash = hashers.BLAKE3 },
		"unknown backend":                  func(p *results.Profile) { p.Backend = "sha256-abacus" },
		"does not compute sha256":          func(p *results.Profile) { p.Backend = "blake3-zeebo" },
		"least weight is 64":               func(p *results.Profile) { p.Rate.Safe = 100 },
	} {
		p := madeUpProfile(t)
		spoil(p)
		_, err := chooseSetup(Config{Genesis: g, Profile: p}, noLog)
		if !strings.Contains(fmt.Sprint(err), cause) || errors.Is(err, calibrate.ErrNoWeight) != strings.HasPrefix(cause, "least") {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestHostIsMeasuredWithoutAProfile(t *testing.T) {
	g := legacyGenesis(t, time.Second, 0)
	s, err := chooseSetup(Config{Genesis: g, Threads: 1}, noLog)
	must(t, err)
	if must(t, s.measure(t.Context(), g, g.Start)); s.ceiling < g.MinWeight || s.options.Threads != 1 {
		t.Errorf("got %+v", s)
	}
}

func TestAProfileDoesNotPinTheProverOffTheProcessorsThatItWasGiven(t *testing.T) {
	for _, c := range []struct {
		allowed, pinned []int
		threads         int
	}{{nil, []int{0, 1}, 2}, {[]int{0, 1, 2}, []int{0, 1}, 2}, {[]int{1}, nil, 1}, {[]int{2, 3, 4}, nil, 2}} {
		s := setup{options: prover.Options{Threads: 2, CPUs: []int{0, 1}}, ceiling: 200}
		s.keepWithin(c.allowed, noLog)
		if !slices.Equal(s.options.CPUs, c.pinned) || s.options.Threads != c.threads || s.ceiling != 100*uint64(c.threads) {
			t.Errorf("with processors %v the setup is %+v", c.allowed, s)
		}
	}
}
