package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// A candidate leads the search on if it is this many times as fast in two trials. The bar is low, since small gains add up.
	smallWin = 1.002
	// The table changes only if the search's best is this many times as fast in every one of the final trials.
	clearWin    = 1.01
	finalTrials = 3

	searchRounds, finalRounds = 101, 501
)

// An outcome is how one candidate did in a trial.
type outcome struct {
	// Wrong marks one that failed the known-answer test, and so was not timed.
	Wrong bool
	// Nanoseconds has its time in each round.
	Nanoseconds []float64
}

// A trial checks the candidates and times them in interleaved rounds, afresh at each call.
type trial func(rounds int) ([]outcome, error)

// A search looks for a faster timetable of one kernel.
type search struct {
	build      func(candidates []timetable) (trial, error)
	random     *rand.Rand
	candidates int // in each generation
	log        io.Writer
}

// run breeds one generation, and more for as long as goOn says. It returns the incumbent unless there is a clear win.
func (s search) run(incumbent timetable, goOn func() bool) (best timetable, won bool, err error) {
	best = incumbent
	for generation := 1; generation == 1 || goOn(); generation++ {
		var gain float64
		if best, gain, err = s.improve(best); err != nil {
			return incumbent, false, err
		}
		fmt.Fprintf(s.log, "  generation %d: %.3f× the best before it\n", generation, gain)
	}
	if best.equal(incumbent) {
		return incumbent, false, nil
	}
	lead, err := s.leastLead(best, incumbent)
	if err != nil {
		return incumbent, false, err
	}
	fmt.Fprintf(s.log, "  final trials: at least %.3f× the table's, where %.2f× is needed\n", lead, clearWin)
	if lead < clearWin {
		return incumbent, false, nil
	}
	return best, true, nil
}

// improve returns the fastest of a timetable and some variations of it.
func (s search) improve(parent timetable) (best timetable, gain float64, err error) {
	candidates := []timetable{parent}
	for range s.candidates {
		candidates = append(candidates, parent.varied(s.random))
	}
	// The best of many in one trial may only be the luckiest, so each counts with the worse of two.
	leads, err := s.leads(candidates, 2, searchRounds, func(o []outcome, i int) float64 { return speedup(o[i], o[0]) })
	if err != nil {
		return parent, 0, err
	}
	if gain = slices.Max(leads); gain < smallWin {
		return parent, 1, nil
	}
	return candidates[slices.Index(leads, gain)], gain, nil
}

// leastLead builds two copies of each, since a kernel's speed also depends on where it lies in memory.
// It returns the challenger's lead in its worst pairing and trial.
func (s search) leastLead(challenger, incumbent timetable) (float64, error) {
	leads, err := s.leads([]timetable{incumbent, challenger, challenger, incumbent}, finalTrials, finalRounds,
		func(o []outcome, i int) float64 { return min(speedup(o[i], o[0]), speedup(o[i], o[3])) })
	if err != nil {
		return 0, err
	}
	return min(leads[1], leads[2]), nil
}

// leads returns each candidate's least score in some trials. The first candidate is the one to beat.
func (s search) leads(candidates []timetable, trials, rounds int, score func(outcomes []outcome, i int) float64) ([]float64, error) {
	try, err := s.build(candidates)
	if err != nil {
		return nil, err
	}
	leads := slices.Repeat([]float64{math.Inf(1)}, len(candidates))
	for range trials {
		outcomes, err := try(rounds)
		if err != nil {
			return nil, err
		}
		if outcomes[0].Wrong {
			return nil, errors.New("the kernel fails its known-answer test as it is")
		}
		for i, o := range outcomes {
			if o.Wrong && leads[i] > 0 {
				fmt.Fprintf(s.log, "  left out for its wrong digests, which are a fault of the generator: %+v\n", candidates[i])
			}
			leads[i] = min(leads[i], score(outcomes, i))
		}
	}
	return leads, nil
}

// speedup is the median over the rounds, or 0 if either was not timed.
func speedup(of, over outcome) float64 {
	if of.Wrong || over.Wrong {
		return 0
	}
	ratios := make([]float64, len(of.Nanoseconds))
	for round := range ratios {
		ratios[round] = over.Nanoseconds[round] / of.Nanoseconds[round]
	}
	slices.Sort(ratios)
	return ratios[len(ratios)/2]
}

// varied returns a copy with up to three numbers moved: mostly by a little, and at most by about a beat.
func (t timetable) varied(random *rand.Rand) timetable {
	numbers := slices.Concat(t.steps, t.chains, t.inputs)
	for range 1 + random.IntN(3) {
		distance := 1 + random.IntN(4<<random.IntN(6))
		if random.IntN(2) == 0 {
			distance = -distance
		}
		numbers[random.IntN(len(numbers))] += distance
	}
	chainsAt, inputsAt := len(t.steps), len(t.steps)+len(t.chains)
	return timetable{numbers[:chainsAt], numbers[chainsAt:inputsAt], numbers[inputsAt:]}
}

func (t timetable) equal(other timetable) bool {
	return slices.Equal(t.steps, other.steps) && slices.Equal(t.chains, other.chains) && slices.Equal(t.inputs, other.inputs)
}
