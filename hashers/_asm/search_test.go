package main

import (
	"bytes"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
)

// searchOn searches for 20 generations on a processor that gives each candidate the outcome of model.
func searchOn(t *testing.T, start timetable, model func(t timetable, position int) outcome) (timetable, bool) {
	s := search{random: rand.New(rand.NewPCG(1, 2)), candidates: 8, log: io.Discard}
	s.build = func(candidates []timetable) (trial, error) {
		return func(int) (outcomes []outcome, err error) {
			for position, c := range candidates {
				outcomes = append(outcomes, model(c, position))
			}
			return outcomes, nil
		}, nil
	}
	generations := 0
	best, won, err := s.run(start, func() bool { generations++; return generations < 20 })
	if err != nil {
		t.Fatal(err)
	}
	return best, won
}

func taking(nanoseconds float64) outcome { return outcome{Nanoseconds: []float64{nanoseconds}} }

func TestOnlyAClearWinReplacesATimetable(t *testing.T) {
	// later takes that long once the first step has moved up.
	later := func(o outcome) func(timetable, int) outcome {
		return func(t timetable, _ int) outcome {
			if t.steps[0] > 0 {
				return o
			}
			return taking(1000)
		}
	}
	random := rand.New(rand.NewPCG(3, 4))
	for name, c := range map[string]struct {
		model func(t timetable, position int) outcome
		wins  bool
	}{
		"faster":                 {later(taking(950)), true},
		"barely faster":          {later(taking(995)), false},
		"slower":                 {later(taking(1100)), false},
		"faster, and wrong":      {later(outcome{Wrong: true, Nanoseconds: []float64{500}}), false},
		"faster by its position": {func(_ timetable, position int) outcome { return taking(1000 - 50*float64(min(position, 1))) }, false},
		"faster by luck":         {func(timetable, int) outcome { return taking(950 + 100*random.Float64()) }, false},
	} {
		start := timetable{steps: []int{0, 10}, chains: []int{0}}
		best, won := searchOn(t, start, c.model)
		if won != c.wins || won != (best.steps[0] > 0) || won == best.equal(start) {
			t.Errorf("%s: won is %v, with %+v", name, won, best)
		}
		if !slices.Equal(start.steps, []int{0, 10}) {
			t.Errorf("%s: the incumbent became %+v", name, start)
		}
	}
}

func TestRewritingAnEntryChangesNothingElse(t *testing.T) {
	source, err := os.ReadFile(tableFile)
	if err != nil {
		t.Fatal(err)
	}
	for kernel, old := range timetables {
		changed, err := withEntry(source, kernel, timetable{steps: []int{-7, 7777}, chains: []int{1}})
		if err != nil || bytes.Count(changed, []byte("[]int{-7, 7777}")) != 1 {
			t.Fatalf("%s was not rewritten: %v", kernel, err)
		}
		if restored, err := withEntry(changed, kernel, old); err != nil || !bytes.Equal(restored, source) {
			t.Errorf("%s was not restored: %v", kernel, err)
		}
	}
}
