package node

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

func madeUpProfile(t *testing.T) *results.Profile {
	p := &results.Profile{
		Host: calibrate.ThisHost(""), Setup: results.Setup{Backend: "sha256-stdlib", Threads: 2, CPUs: []int{0, 1}},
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
		0: float64(p.Weight), time.Minute: float64(p.Weight), 2 * time.Second: p.Rate.Safe * (2 - p.Reserve.Total()) / 2,
	} {
		g, err := NewGenesis(&p.Parameters, step, time.Now())
		must(t, err)
		s, err := chooseSetup(Config{Genesis: g, Profile: p})
		must(t, err)
		if got := float64(s.ceiling); got > want || got < want-1000 || step == 0 && got != want || s.ceiling < 200*g.MinWeight {
			t.Errorf("a step of %v gives weights from %d to %d, want up to %.0f", step, g.MinWeight, s.ceiling, want)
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
	g := testGenesis(t, time.Second, 0)
	s, err := chooseSetup(Config{Genesis: g, Profile: madeUpProfile(t), Weight: 1000, Threads: 1})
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
		_, err := chooseSetup(Config{Genesis: g, Profile: p})
		if !strings.Contains(fmt.Sprint(err), cause) || errors.Is(err, calibrate.ErrNoWeight) != strings.HasPrefix(cause, "least") {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestHostIsMeasuredWithoutAProfile(t *testing.T) {
	g := testGenesis(t, time.Second, 0)
	s, err := chooseSetup(Config{Genesis: g, Threads: 1})
	must(t, err)
	if must(t, s.measure(t.Context(), g, g.Start)); s.ceiling < g.MinWeight || s.options.Threads != 1 {
		t.Errorf("got %+v", s)
	}
}
