package budget

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// Term is one part of the reserve.
type Term struct {
	Name    string
	Seconds float64
	Basis   results.Basis
	Remedy  string
}

// Terms lists the parts of a reserve.
func Terms(r results.Reserve) []Term {
	return []Term{
		{"network delay", r.Delay, results.Given, "a lower --delay, if the network allows"},
		{"clock skew, twice", r.Skew, results.Given, "a lower --skew, if the clocks allow"},
		{"transfer", r.Transfer, results.Modelled, "more --bandwidth, a lower --rtt, fewer --nodes or a lower --work-threshold"},
		{"verification", r.Verification, results.Measured, "fewer --nodes or a lower --work-threshold"},
		{"Sieve, MMR and storage", r.Protocol, results.Modelled, "fewer --nodes"},
	}
}

// TermsOf is Terms, with the delay and the skew marked as measured if they came from links.
func TermsOf(p results.Parameters) []Term {
	terms := Terms(p.Reserve)
	terms[0].Basis, terms[1].Basis = BasisOf(p.FromLinks.Delay), BasisOf(p.FromLinks.Skew)
	return terms
}

// BasisOf returns the basis of a setting.
func BasisOf(fromLinks bool) results.Basis {
	if fromLinks {
		return results.Measured
	}
	return results.Given
}

// LargestTerm returns the part of the reserve that takes the most time.
func LargestTerm(r results.Reserve) Term {
	return slices.MaxFunc(Terms(r), func(a, b Term) int { return cmp.Compare(a.Seconds, b.Seconds) })
}

// StepFlag spells a step for the command line.
func StepFlag(step float64) string { return fmt.Sprint("--step ", Duration(step)) }

// ExplainNoWindow names the term that ate the window of a step that does not fit, and a step that would.
// spell gives what the user must type for that step.
func ExplainNoWindow(s results.Settings, hosts []Host, spell func(step float64) string) string {
	o, _ := fit(s, hosts)
	term := LargestTerm(o.Reserve)
	cause := fmt.Sprintf("a step of %s leaves no window to prove in. The reserve takes at least %s, and its largest term is %s, at %s.",
		units.Seconds(s.StepSeconds), units.Seconds(o.Reserve.Total()), term.Name, units.Seconds(term.Seconds))
	for _, step := range RoundSteps() {
		longer := s
		longer.StepSeconds = step
		if o, fits := fit(longer, hosts); fits && step > s.StepSeconds && o.WindowSeconds >= step/2 {
			return fmt.Sprintf("%s %s would fit, with half of the step or more for proving; or try %s", cause, spell(step), term.Remedy)
		}
	}
	return fmt.Sprintf("%s No step up to a day leaves half of it for proving: try %s", cause, term.Remedy)
}
