package report

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/results"
)

// A page is what the two templates show. Its strings are plain text, which each template escapes.
type page struct {
	Title   string
	Columns []column
	// Chart, if there is one, stands by the answers.
	Chart *figure
	// Questions are those of experiments, and come before the other sections.
	Questions, Sections []section
}

// mostColumns fit side by side. More go on in another table.
const mostColumns = 4

// Tables divides the columns evenly.
func (p page) Tables() [][]column {
	if len(p.Columns) == 0 {
		return nil
	}
	tables := (len(p.Columns) + mostColumns - 1) / mostColumns
	return slices.Collect(slices.Chunk(p.Columns, (len(p.Columns)+tables-1)/tables))
}

// A section is one question of an experiment, one host, one plan, or the overview of several hosts. Its findings and warnings are
// those that belong to none of its figures.
type section struct {
	Title    string
	Facts    []string
	Findings []string
	Warnings []string
	Charts   []figure
	// Folded are tables that a reader opens, and Sources the files of experiments.
	Folded  []figure
	Sources []string
}

// A figure is a drawn chart with its table, or only a table.
type figure struct {
	Title, Caption, Command string
	Findings, Warnings      []string
	File                    string
	SVG                     []byte
	Header                  []string
	Rows                    [][]string
	// PDF is set if the chart has a PDF and a CSV beside its SVG.
	PDF   bool
	chart chart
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

// A composer draws charts, and gives each a file of its own. It keeps its first error.
type composer struct {
	Options
	ctx   context.Context
	files map[string]bool
	err   error
}

// draw adds the charts that have points to a section, and then the tables that have rows.
func (c *composer) draw(s *section, prefix string, charts []chart, tables ...figure) {
	for _, chart := range charts {
		if c.err = cmp.Or(c.err, c.ctx.Err()); c.err != nil {
			return
		}
		if !chart.hasPoints() {
			continue
		}
		file := fmt.Sprintf("%s/%s%s.svg", chartDir, prefix, chart.slug)
		for n := 2; c.files[file]; n++ {
			file = fmt.Sprintf("%s/%s%s-%d.svg", chartDir, prefix, chart.slug, n)
		}
		c.files[file] = true
		var f figure
		f, c.err = chart.figure(file)
		f.PDF = c.PDF
		s.Charts = append(s.Charts, f)
	}
	s.Charts = append(s.Charts, slices.DeleteFunc(tables, func(f figure) bool { return len(f.Rows) == 0 })...)
}

func compose(ctx context.Context, files []results.File, o Options) (p page, err error) {
	hosts, plans := groupByHost(files)
	if len(hosts)+len(plans) == 0 {
		return p, errors.New("the files hold no profile, plan or run")
	}
	c := &composer{Options: o, ctx: ctx, files: map[string]bool{}}
	add := func(s section, charts []chart, tables ...figure) {
		c.draw(&s, fmt.Sprint(len(p.Sections)+1, "-"), charts, tables...)
		p.Sections = append(p.Sections, s)
	}
	if len(hosts) > 1 {
		add(section{Title: "All hosts"}, nil, backendTables(hosts)...)
	}
	for _, h := range hosts {
		p.Columns = append(p.Columns, h.columns()...)
		s, charts, tables := h.section()
		add(s, charts, tables...)
	}
	for _, plan := range plans {
		p.Columns = append(p.Columns, planColumn(plan))
		plan = cmp.Or(plan.Deadline, plan)
		add(section{Title: planTitle(plan), Facts: []string{made(plan.Origin)}}, []chart{budgetChart(plan.Parameters, plan.Command, nil), tradeoffChart(plan)})
	}
	// The overview keeps its number even when it is empty, so that links to charts do not depend on the suites.
	p.Sections = slices.DeleteFunc(p.Sections, func(s section) bool { return len(s.Charts)+len(s.Facts) == 0 })
	p.Title, p.Questions = titleOf(hosts), c.questions(hosts)
	if p.Columns = slices.DeleteFunc(p.Columns, column.isEmpty); len(p.Columns) == 0 {
		return p, c.err
	}
	var opening section
	c.draw(&opening, "1-", []chart{openingChart(hosts, p.Columns)})
	if len(opening.Charts) > 0 {
		p.Chart = &opening.Charts[0]
	}
	return p, c.err
}

// openingChart compares the hosts, or else the columns, or else explains the first column.
func openingChart(hosts []*host, columns []column) chart {
	if c := hostsChart(hosts); len(hosts) > 1 && c.bars() > 1 {
		return c
	}
	if c := sharesChart(columns); len(c.series[0].points) > 1 {
		return c
	}
	return columns[max(0, slices.IndexFunc(columns, func(c column) bool { return c.chart.hasPoints() }))].chart
}

// figures lists those that are drawn.
func (p page) figures() (figures []figure) {
	if p.Chart != nil {
		figures = append(figures, *p.Chart)
	}
	for _, s := range slices.Concat(p.Questions, p.Sections) {
		figures = append(figures, s.Charts...)
	}
	return slices.DeleteFunc(figures, func(f figure) bool { return f.SVG == nil })
}

func (h *host) section() (s section, charts []chart, tables []figure) {
	s = section{Title: h.Name(), Facts: []string{h.String()}}
	for _, p := range h.profiles {
		s.Facts = append(s.Facts, built(p.Host), made(p.Origin))
		charts = append(charts, budgetChart(leading(p), p.Command, p.VerifySamples), overheadChart(p), speedupChart(p))
		if !slices.ContainsFunc(h.runs, proofsChart.hasPointsIn) {
			charts = append(charts, candidateCharts(p)...)
		}
	}
	var warnings []results.Warning
	for _, run := range h.runs {
		s.Facts = append(s.Facts, built(run.Host), made(run.Origin))
		own := runCharts(run)
		warnings = append(warnings, s.placeRemarks(run, own)...)
		charts, tables = append(charts, own...), append(tables, runTables(run)...)
		if e := run.Experiment; e != nil {
			s.Sources = append(s.Sources, e.Text)
			for _, other := range e.Hosts {
				s.Facts = append(s.Facts, "Nodes ran on "+other.String())
			}
		}
	}
	s.Facts, s.Sources, s.Warnings = distinct(s.Facts), distinct(s.Sources), condensed(warnings)
	return s, charts, tables
}

// placeRemarks puts what each suite found and warned of by the chart that it quotes, or else by its first.
// Other findings go to the section, and other warnings are returned. An experiment's questions have their own.
func (s *section) placeRemarks(run *results.Run, charts []chart) (unplaced []results.Warning) {
	chartOf := func(suite string) *chart {
		var first *chart
		for i := range charts {
			if c := &charts[i]; c.suite == suite && (first == nil || c.quoted) {
				first = c
			}
		}
		return first
	}
	for _, finding := range run.Findings {
		if c := chartOf(finding.Suite); c != nil {
			c.findings = append(c.findings, finding.Text)
		} else if run.Experiment == nil {
			s.Findings = append(s.Findings, finding.Text)
		}
	}
	for _, w := range run.CodedWarnings() {
		if sectionOf(run, w) != "" {
			continue
		}
		if c := chartOf(w.Suite); c != nil {
			c.warnings = append(c.warnings, w)
		} else {
			unplaced = append(unplaced, w)
		}
	}
	return unplaced
}

func built(h results.Host) string {
	return fmt.Sprintf("Build %s, commit %s, %s", cmp.Or(h.Build, results.Unknown), cmp.Or(h.Commit, "not recorded"), cmp.Or(h.Go, "Go unknown"))
}

func made(o results.Origin) string {
	if o.Created.IsZero() {
		return o.Command
	}
	return fmt.Sprintf("%s, on %s", o.Command, o.Created.Format(time.DateOnly))
}
