package regression

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/internal/stat"
)

// An observation is a figure in one run.
type observation struct {
	*Figure
	// load is the run's OtherLoad.
	load float64
}

// A pair is one figure in every run that has it.
type pair struct {
	*Figure  // the first
	old, new []observation
	// resized is set if the runs timed it on proofs of different weights.
	resized bool
}

func observe(runs []Run) (names []string, byName map[string][]observation) {
	byName = map[string][]observation{}
	for _, run := range runs {
		for _, f := range run.Figures {
			if byName[f.Name] == nil {
				names = append(names, f.Name)
			}
			byName[f.Name] = append(byName[f.Name], observation{f, min(run.OtherLoad, 0.99)})
		}
	}
	return names, byName
}

func pairUp(before, after []Run) (pairs []*pair, missing []string, err error) {
	names, older := observe(before)
	_, newer := observe(after)
	resized := heaviestVerified(older) != heaviestVerified(newer)
	for _, name := range names {
		p := &pair{Figure: older[name][0].Figure, old: older[name], new: newer[name]}
		if !p.Directed {
			continue
		}
		if len(p.new) == 0 {
			missing = append(missing, name)
			continue
		}
		for _, o := range slices.Concat(p.old, p.new) {
			if o.Unit != p.Unit {
				return nil, nil, fmt.Errorf("figure %.200q is in %.20q in one file and %.20q in another", name, p.Unit, o.Unit)
			}
		}
		p.resized = resized && p.Suite == verifySuite && p.Axis == ""
		pairs = append(pairs, p)
	}
	if len(pairs) == 0 {
		return nil, nil, errors.New("the runs have no measured figure in common: run the same suites")
	}
	return pairs, missing, nil
}

// The verify suite takes its rates at its heaviest weight, which it chooses by the host's speed of the moment.
const verifySuite = "verify"

func heaviestVerified(byName map[string][]observation) (weight float64) {
	for _, seen := range byName {
		if f := seen[0]; f.Suite == verifySuite && f.Axis == "weight" {
			weight = max(weight, f.X)
		}
	}
	return weight
}

func pooled(side []observation) (samples []float64) {
	for _, o := range side {
		samples = append(samples, o.Samples...)
	}
	return samples
}

func relative(before, after float64) float64 {
	if before > 0 {
		return after/before - 1
	}
	return min(math.Ceil(after), 1)
}

// change is what the samples say, before any verdict.
func (p *pair) change() Change {
	before, after := pooled(p.old), pooled(p.new)
	c := Change{Name: p.Name, Unit: p.Unit, Old: stat.Median(before), New: stat.Median(after), P: stat.P(before, after)}
	c.Change = relative(c.Old, c.New)
	return c
}
