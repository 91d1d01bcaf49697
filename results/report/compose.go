package report

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// A page is what the two templates show. Its strings are plain text, which each template escapes.
type page struct {
	// Findings answer the report's two questions, for each host.
	Findings []string
	Sections []section
}

// A section is one host, one plan, or the overview of several hosts.
type section struct {
	Title    string
	Facts    []string
	Findings []string
	Warnings []string
	Charts   []figure
}

// A figure is a drawn chart.
type figure struct {
	Title, Caption, Command string
	File                    string
	SVG                     []byte
	Header                  []string
	Rows                    [][]string
}

// A host gathers the files that were made on one machine.
type host struct {
	results.Host
	profiles []*results.Profile
	runs     []*results.Run
}

func groupByHost(files []results.File) (hosts []*host, plans []*results.Plan) {
	known := map[string]*host{}
	find := func(facts results.Host) *host {
		key := facts.String()
		if known[key] == nil {
			known[key] = &host{Host: facts}
			hosts = append(hosts, known[key])
		}
		return known[key]
	}
	for _, f := range files {
		switch {
		case f.Profile != nil:
			h := find(f.Profile.Host)
			h.profiles = append(h.profiles, f.Profile)
		case f.Run != nil:
			h := find(f.Run.Host)
			h.runs = append(h.runs, f.Run)
		case f.Plan != nil:
			plans = append(plans, f.Plan)
		}
	}
	for _, h := range hosts {
		// A run's short calibration stands in only where there is no real one.
		for _, run := range h.runs {
			if len(h.profiles) == 0 && run.Profile != nil {
				h.profiles = append(h.profiles, run.Profile)
			}
		}
	}
	return hosts, plans
}

func compose(ctx context.Context, files []results.File) (p page, err error) {
	hosts, plans := groupByHost(files)
	add := func(s section, charts []chart) {
		for _, c := range charts {
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return
			}
			if c.series = drawable(c); len(c.series) == 0 {
				continue
			}
			f := figure{Title: c.title, Caption: c.caption, Command: c.command, File: fmt.Sprintf("%s/%d-%s.svg", chartDir, len(p.Sections)+1, c.slug)}
			if slices.ContainsFunc(s.Charts, func(other figure) bool { return other.File == f.File }) {
				f.File = fmt.Sprintf("%s/%d-%s-%d.svg", chartDir, len(p.Sections)+1, c.slug, len(s.Charts)+1)
			}
			f.Header, f.Rows = c.table()
			f.SVG, err = c.draw()
			s.Charts = append(s.Charts, f)
		}
		if len(s.Charts)+len(s.Facts) > 0 {
			p.Sections = append(p.Sections, s)
		}
	}
	if len(hosts) > 1 {
		add(section{Title: "All hosts"}, []chart{hostsChart(hosts)})
	}
	for _, h := range hosts {
		s, charts := h.section()
		// With one host every finding opens the page. With several, only the headline of each does.
		headlines := len(s.Findings)
		if len(hosts) > 1 {
			headlines = min(headlines, max(len(h.profiles), 1))
		}
		for _, finding := range s.Findings[:headlines] {
			if len(hosts) > 1 {
				finding = h.Name() + ": " + finding
			}
			p.Findings = append(p.Findings, finding)
		}
		s.Findings = s.Findings[headlines:]
		add(s, charts)
	}
	for _, plan := range plans {
		p.Findings = append(p.Findings, fmt.Sprintf("Planned for %s with t = %v. %s", units.Plural(plan.Nodes, "node"), plan.WorkThreshold, costAndSpeedup(plan.Parameters)))
		add(section{Title: "Plan for " + units.Plural(plan.Nodes, "node"), Facts: []string{made(plan.Origin)}, Warnings: plan.Warnings},
			[]chart{budgetChart(plan.Parameters, plan.Command, nil)})
	}
	return p, err
}

func (h *host) section() (s section, charts []chart) {
	s = section{Title: h.Name(), Facts: []string{h.String(), fmt.Sprintf("Build %s, %s", h.Build, h.Go)}}
	for _, p := range h.profiles {
		s.Facts, s.Warnings = append(s.Facts, made(p.Origin)), append(s.Warnings, p.Warnings...)
		verb := "proves"
		if len(p.Trials) == 0 {
			verb = "is estimated to prove"
		}
		s.Findings = append(s.Findings, fmt.Sprintf("This host %s a weight of %s in each step, with %s. %s", verb, units.Count(p.Weight), p.Describe(), costAndSpeedup(p.Parameters)))
		points := budget.Sweep(p.Settings, []budget.Host{budget.HostOf(p)}, budget.Thresholds())
		charts = append(charts, budgetChart(p.Parameters, p.Command, p.VerifySamples), overheadChart(p), speedupChart(p, points))
		if len(h.runs) == 0 {
			charts = append(charts, candidateCharts(p)...)
		}
	}
	for _, run := range h.runs {
		s.Facts, s.Warnings = append(s.Facts, made(run.Origin)), append(s.Warnings, run.Warnings...)
		for _, finding := range run.Findings {
			s.Findings = append(s.Findings, finding.Text)
		}
		charts = append(charts, runCharts(run)...)
	}
	s.Facts, s.Warnings = distinct(s.Facts), distinct(s.Warnings)
	return s, charts
}

func made(o results.Origin) string {
	return fmt.Sprintf("%s, on %s", o.Command, o.Created.Format(time.DateOnly))
}

func costAndSpeedup(p results.Parameters) string {
	return fmt.Sprintf("Verifying the proofs of %s takes %s of a %s step. An adversary gets %s the weight from its hardware, of which 1/t is %s, so the network tolerates one with %s of all hardware; the paper's t·ρ gives %s.",
		units.Plural(p.Nodes, "node"), units.Percent(p.VerificationOverhead), units.Seconds(p.StepSeconds), units.Factor(p.Speedup.Total),
		units.Factor(p.Speedup.Skipping), units.Percent(p.ToleratedShare), units.Percent(p.PaperShare))
}

func distinct(texts []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(texts, func(text string) (repeat bool) {
		repeat, seen[text] = seen[text], true
		return repeat
	})
}
