package report

import (
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/results"
)

// mostTableRows bounds a table, since a file may hold any number of figures.
const mostTableRows = 40

// runTables have the figures of real networks and of the simulator that no chart shows, and those of suites that this build does not know.
func runTables(run *results.Run) []figure {
	tables := []figure{
		{Title: "A real network's figures", Caption: "Real nodes, beside their model."},
		{Title: "The simulator's figures", Caption: "The nodes' own code, in virtual time."},
		{Title: "Other figures"},
	}
	var figures [3][]results.Figure
	for _, f := range run.Figures {
		ofSuite := func(spec runChart) bool { return spec.suite == f.Suite }
		switch {
		case f.Section != "" && run.Experiment != nil || slices.ContainsFunc(runChartList, func(spec runChart) bool { return spec.shows(f) }):
		case f.Suite == networkSuite:
			figures[0] = append(figures[0], f)
		case f.Suite == consensusSuite:
			figures[1] = append(figures[1], f)
		case !slices.ContainsFunc(runChartList, ofSuite):
			figures[2] = append(figures[2], f)
		}
	}
	for i := range tables {
		tables[i].Command = run.Command
		tables[i].fill(figures[i], mostTableRows, func(f results.Figure) string {
			if f.Axis != "" {
				return fmt.Sprintf("%s: %s, %s %v", f.Metric, f.Series, f.Axis, f.X)
			}
			return f.Metric + ": " + f.Series
		})
	}
	return tables
}

// fill makes a table of up to so many figures, and says if there are more.
func (table *figure) fill(figures []results.Figure, most int, name func(results.Figure) string) {
	table.Header = pointHeader
	for _, f := range figures[:min(len(figures), most)] {
		row := pointOf(f).row(name(f), f.Unit)
		if len(f.Samples) == 1 {
			row[2] = ""
		}
		table.Rows = append(table.Rows, row)
	}
	table.Caption += " Intervals are of the median, at 95% where there are samples enough."
	if more := len(figures) - most; more > 0 {
		table.Caption += fmt.Sprintf(" The result file has %d more figures.", more)
	}
}

// backendTables set the hosts' backends side by side, from each host's last run of them.
func backendTables(hosts []*host) (tables []figure) {
	isRate := func(f results.Figure) bool { return f.Suite == "backends" && f.Metric == "proof" && f.Section == "" }
	var runs []*results.Run
	for _, h := range hosts {
		for _, run := range slices.Backward(h.runs) {
			if slices.ContainsFunc(run.Figures, isRate) {
				runs = append(runs, run)
				break
			}
		}
	}
	if len(runs) < 2 {
		return nil
	}
	for some := range slices.Chunk(runs, mostColumns) {
		table := figure{Title: "Backends on each host", Caption: "Whole proofs on one thread. A dash is a backend that did not run there.", Header: []string{"Backend"}}
		for i, run := range some {
			table.Header = append(table.Header, run.Host.Name())
			for _, f := range run.Figures {
				if !isRate(f) {
					continue
				}
				at := slices.IndexFunc(table.Rows, func(row []string) bool { return row[0] == f.Series })
				if at < 0 && len(table.Rows) < mostTableRows {
					at, table.Rows = len(table.Rows), append(table.Rows, append([]string{f.Series}, slices.Repeat([]string{"–"}, len(some))...))
				}
				if at < 0 {
					continue
				}
				table.Rows[at][1+i] = f.Unit.Format(f.Median)
				if warnings := f.CodedWarnings(); len(warnings) > 0 {
					table.Rows[at][1+i] += " (" + string(warnings[0].Code) + ")"
				}
			}
		}
		tables = append(tables, table)
	}
	return tables
}
