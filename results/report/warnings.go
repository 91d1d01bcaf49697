package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/results"
)

// concerns says which of the opening figures a warning is about.
var concerns = map[results.WarningCode]question{
	results.WarnCapped: weight,

	results.WarnBackendWrong: backend, results.WarnBackendUnclear: backend, results.WarnBackendSlower: backend,

	results.WarnNarrowWindow: speedup, results.WarnLink: speedup, results.WarnIdleHardware: speedup, results.WarnIdleGPU: speedup,
	results.WarnCloseAssumed: speedup, results.WarnNeedsTuning: speedup,

	results.WarnHeavyHost: share, results.WarnCrowdedOut: share, results.WarnLongFlood: share, results.WarnShortRun: share,

	results.WarnSlowAdversary: attack, results.WarnOutnumbered: attack,
}

// place puts each warning by the figure that it concerns, or else by the usual one.
func (c *column) place(warnings []results.Warning, usual question) {
	var byQuestion [questionCount][]results.Warning
	for _, w := range warnings {
		q, known := concerns[w.Code]
		if !known {
			q = usual
		}
		byQuestion[q] = append(byQuestion[q], w)
	}
	for q, own := range byQuestion {
		c.Answers[q].Warnings = distinct(append(c.Answers[q].Warnings, condensed(own)...))
	}
}

// condensed gives the texts, and of three or more with one code only the first and their number.
func condensed(warnings []results.Warning) (texts []string) {
	const mostAlike = 2
	alike := map[results.WarningCode]int{}
	for _, w := range warnings {
		alike[w.Code]++
	}
	said := map[results.WarningCode]bool{}
	for _, w := range warnings {
		switch count := alike[w.Code]; {
		case w.Code == results.WarnOther || count <= mostAlike:
			texts = append(texts, w.Text)
		case !said[w.Code]:
			said[w.Code] = true
			texts = append(texts, fmt.Sprintf("%s (The file has %d more warnings of this kind.)", w.Text, count-1))
		}
	}
	return distinct(texts)
}

// pointWarnings gives each warning on a chart's points once, with the points that have it.
func (c chart) pointWarnings() (warnings []string) {
	const mostNamed, mostKinds = 3, 8
	var kinds []string
	names := map[string][]string{}
	for _, s := range c.series {
		for _, p := range s.points {
			for _, warning := range p.warnings {
				if names[warning] == nil {
					kinds = append(kinds, warning)
				}
				names[warning] = append(names[warning], c.name(s, p))
			}
		}
	}
	for _, kind := range kinds[:min(len(kinds), mostKinds)] {
		which := names[kind]
		if more := len(which) - mostNamed; more > 0 {
			which = append(slices.Clone(which[:mostNamed]), fmt.Sprintf("and %d more", more))
		}
		warnings = append(warnings, fmt.Sprintf("%s (%s).", kind, strings.Join(which, "; ")))
	}
	return warnings
}

func distinct(texts []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(texts, func(text string) (repeat bool) {
		repeat, seen[text] = seen[text], true
		return repeat
	})
}
