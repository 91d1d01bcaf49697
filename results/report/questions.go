package report

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/results"
)

const (
	// A section may sweep many parameters for many metrics, and nobody reads more than this.
	mostSectionCharts = 24
	mostFoldedRows    = 200
)

// titleOf is that of the first experiment that has one.
func titleOf(hosts []*host) string {
	for _, h := range hosts {
		for _, run := range h.runs {
			if run.Experiment != nil && run.Experiment.Title != "" {
				return run.Experiment.Title
			}
		}
	}
	return "Sieve-MMR benchmark report"
}

// questions has a section for each question of the experiments. Hosts that answered the same one share it.
func (c *composer) questions(hosts []*host) (sections []section) {
	var runs []*results.Run
	for _, h := range hosts {
		runs = append(runs, slices.DeleteFunc(slices.Clone(h.runs), func(r *results.Run) bool { return r.Experiment == nil })...)
	}
	at := map[[2]string]int{}
	for _, run := range runs {
		figures, warnings := map[string][]results.Figure{}, map[string][]results.Warning{}
		for _, f := range run.Figures {
			figures[f.Section] = append(figures[f.Section], f)
		}
		for _, w := range run.CodedWarnings() {
			warnings[sectionOf(run, w)] = append(warnings[sectionOf(run, w)], w)
		}
		for _, asked := range run.Experiment.Sections {
			key := [2]string{asked.Name, asked.Question}
			if _, found := at[key]; !found {
				at[key], sections = len(sections), append(sections, section{Title: cmp.Or(asked.Question, asked.Name)})
			}
			var where string
			if len(runs) > 1 {
				where = run.Host.Name()
			}
			c.answer(&sections[at[key]], sweep{asked, figures[asked.Name]}, condensed(warnings[asked.Name]), where)
		}
	}
	return sections
}

// answer adds one run's answer to a section. where names its host, if there are several.
func (c *composer) answer(s *section, sw sweep, warnings []string, where string) {
	on := func(text string) string {
		if where == "" {
			return text
		}
		return where + ": " + text
	}
	if sw.Answer != "" {
		s.Findings = append(s.Findings, on(sw.Answer))
	}
	if fixed := sw.fixed(); fixed != "" {
		s.Facts = distinct(append(s.Facts, "Held fixed: "+fixed))
	}
	for _, text := range warnings {
		s.Warnings = append(s.Warnings, on(text))
	}
	charts := sw.charts()
	if more := len(charts) - mostSectionCharts; more > 0 {
		charts = charts[:mostSectionCharts]
		s.Warnings = append(s.Warnings, on(fmt.Sprintf("%d more charts are left out. The result file has their figures.", more)))
	}
	for i := range charts {
		charts[i].title = on(charts[i].title)
	}
	c.draw(s, "", charts)
	table := figure{Title: on("The other metrics")}
	others := slices.DeleteFunc(slices.Clone(sw.figures), func(f results.Figure) bool { return len(charts) > 0 && slices.Contains(sw.Charted, f.Metric) })
	table.fill(others, mostFoldedRows, func(f results.Figure) string { return joined(f.Metric, f.Series, sw.describe(f, "")) })
	switch {
	case len(table.Rows) == 0:
	case len(charts) == 0:
		table.Title = on("The figures")
		s.Charts = append(s.Charts, table)
	default:
		s.Folded = append(s.Folded, table)
	}
}

// sectionOf returns the name of the experiment's section that a warning concerns, if there is one.
func sectionOf(run *results.Run, w results.Warning) string {
	if run.Experiment == nil {
		return ""
	}
	for _, s := range run.Experiment.Sections {
		if s.Name == w.Section || w.Section == "" && w.Suite != "" && s.Suite == w.Suite {
			return s.Name
		}
	}
	return ""
}
