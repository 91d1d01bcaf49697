package results

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/stat"
)

// Verdict is what a comparison makes of one figure.
type Verdict string

// The verdicts. A change counts only beyond the threshold, and is Unclear if it is not significant.
const (
	Unchanged Verdict = "unchanged"
	Unclear   Verdict = "unclear"
	Improved  Verdict = "improved"
	Regressed Verdict = "regressed"
)

// Change compares one figure of two runs.
type Change struct {
	Name string  `json:"name"`
	Unit Unit    `json:"unit"`
	Old  float64 `json:"old"`
	New  float64 `json:"new"`
	// Change is New/Old − 1, or 1 for a rise from zero.
	Change float64 `json:"change"`
	// P is the p-value of the Mann-Whitney test on the samples.
	P       float64 `json:"p"`
	Verdict Verdict `json:"verdict"`
}

// Comparison is what changed between two runs.
type Comparison struct {
	Threshold   float64  `json:"threshold"`
	Regressions []Change `json:"regressions"`
	// Changes has every figure that was compared.
	Changes     []Change `json:"changes"`
	HostsDiffer bool     `json:"hosts_differ"`
	Warnings    []string `json:"warnings"`
}

// Compare sets each measured figure that has a direction against its namesake. The threshold is a
// share, such as 0.05. Runs with no such figure in common are an error, never a pass.
func Compare(before, after *Run, threshold float64) (Comparison, error) {
	c := Comparison{Threshold: threshold, Regressions: []Change{}, Warnings: []string{}}
	if err := checked(func(k *checker) { k.notNegative("the threshold", threshold); before.check(k); after.check(k) }); err != nil {
		return c, err
	}
	newer := make(map[string]Figure, len(after.Figures))
	for _, f := range after.Figures {
		newer[f.Name()] = f
	}
	var missing []string
	for _, old := range before.Figures {
		f, found := newer[old.Name()]
		switch {
		case old.Basis != Measured || old.Better == "":
		case !found || f.Basis != Measured:
			missing = append(missing, old.Name())
		case f.Unit != old.Unit:
			return c, fmt.Errorf("figure %.200q is in %.20q in one file and %.20q in the other", old.Name(), old.Unit, f.Unit)
		default:
			change := compareFigure(old, f, threshold)
			if c.Changes = append(c.Changes, change); change.Verdict == Regressed {
				c.Regressions = append(c.Regressions, change)
			}
		}
	}
	if len(c.Changes) == 0 {
		return c, errors.New("the two runs have no measured figure in common: run the same suites")
	}
	if hardware, _ := before.Host.Changes(after.Host); len(hardware) > 0 {
		c.HostsDiffer = true
		c.Warnings = append(c.Warnings, "The hosts differ, so the changes need not be the code's: "+strings.Join(hardware, "; ")+".")
	} else if before.Host.Label != after.Host.Label {
		c.HostsDiffer = true
		c.Warnings = append(c.Warnings, fmt.Sprintf("The hosts differ in their labels, though not in hardware: %q and %q.", before.Host.Label, after.Host.Label))
	}
	if before.Quick != after.Quick {
		c.Warnings = append(c.Warnings, "Only one of the runs is a quick one, and its samples are smaller. Compare like with like.")
	}
	if len(missing) > 0 {
		c.Warnings = append(c.Warnings, fmt.Sprintf("%d of the old figures are not in the new run and were not compared, such as %s.", len(missing), missing[0]))
	}
	return c, nil
}

func compareFigure(before, after Figure, threshold float64) Change {
	c := Change{Name: before.Name(), Unit: before.Unit, Old: before.Median, New: after.Median, P: stat.P(before.Samples, after.Samples)}
	if before.Median > 0 {
		c.Change = after.Median/before.Median - 1
	} else if after.Median > 0 {
		c.Change = 1
	}
	// A count of faults that leaves zero needs no statistics.
	certain := before.Unit == Count && slices.Max(before.Samples) == 0
	switch {
	case math.Abs(c.Change) <= threshold:
		c.Verdict = Unchanged
	case c.P >= stat.Alpha && !certain:
		c.Verdict = Unclear
	case (c.Change > 0) == (before.Better == Higher):
		c.Verdict = Improved
	default:
		c.Verdict = Regressed
	}
	return c
}
