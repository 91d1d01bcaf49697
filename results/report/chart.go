package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/results"
)

// A chart is what to draw. With an xLabel it has lines; without, a bar for each point.
type chart struct {
	slug, title, caption, command string
	xLabel, yLabel                string
	unit, xUnit                   results.Unit
	logX, logY                    bool
	series                        []series

	// In a sweep's chart, groups names the colours, and styles has one for each series. Its bars go in the order of their x.
	groups []string
	styles []style

	// A chart of a run has its suite, and perhaps what that found and warned of. quoted marks the one whose points the findings quote.
	suite    string
	quoted   bool
	findings []string
	warnings []results.Warning
}

func (c chart) hasPoints() bool { return len(drawable(c)) > 0 }

// figure draws a chart that has points.
func (c chart) figure(file string) (f figure, err error) {
	c.series = drawable(c)
	f = figure{Title: c.title, Caption: c.caption, Command: c.command, File: file, Findings: c.findings, Warnings: distinct(slices.Concat(condensed(c.warnings), c.pointWarnings())), chart: c}
	f.Header, f.Rows = c.table()
	f.SVG, err = c.svg()
	return f, err
}

// name tells a point from the chart's others.
func (c chart) name(s series, p point) string {
	switch {
	case c.xLabel != "":
		return fmt.Sprintf("%s, at %s", s.name, strings.TrimSpace(c.xUnit.Format(p.x)))
	case len(c.series) > 1 && s.name != string(p.basis):
		return s.name + ": " + p.label
	}
	return p.label
}

type series struct {
	name   string
	points []point
}

// A style says how to draw the series of the same index in a sweep's chart.
type style struct {
	group, kind int
	kindName    string
}

type point struct {
	label           string // of a bar
	x, y, low, high float64
	basis           results.Basis
	warnings        []string
}

// Nobody can read more than this, and a file may hold any number.
const (
	maxSeries = 8
	maxBars   = 24
	maxPoints = 200
)

func exact(x, y float64, basis results.Basis) point {
	return point{x: x, y: y, low: y, high: y, basis: basis}
}

func sampled(label string, x float64, samples []float64) point {
	low, high, _ := stat.Interval(samples)
	return point{label: label, x: x, y: stat.Median(samples), low: low, high: high, basis: results.Measured}
}

// drawable returns the series that have points, cut to what a chart can hold.
func drawable(c chart) (kept []series) {
	if c.styles != nil { // a sweep is divided into charts that fit
		return c.series
	}
	room := maxBars
	for _, s := range c.series {
		if c.xLabel != "" {
			room = maxPoints
		}
		if s.points = s.points[:min(len(s.points), room)]; len(s.points) > 0 && len(kept) < maxSeries {
			kept, room = append(kept, s), room-len(s.points)
		}
	}
	return kept
}

// table lists the figures behind the chart. A long curve is thinned.
func (c chart) table() (header []string, rows [][]string) {
	const mostRows = 12
	for _, s := range c.series {
		for i, p := range s.points {
			if c.xLabel != "" && i%((len(s.points)+mostRows-1)/mostRows) != 0 {
				continue
			}
			rows = append(rows, p.row(c.name(s, p), c.unit))
		}
	}
	return pointHeader, rows
}

var pointHeader = []string{"Of", "Value", "Interval", "Basis"}

func (p point) row(name string, unit results.Unit) []string {
	var interval string
	if p.basis.Observed() || p.low < p.high {
		interval = unit.Format(p.low) + " to " + unit.Format(p.high)
	}
	return []string{name, unit.Format(p.y), interval, strings.Join(slices.Concat([]string{string(p.basis)}, p.warnings), "; ")}
}

func pointOf(f results.Figure) point {
	// Early files call the simulator's figures measured.
	if f.Suite == consensusSuite && f.Basis == results.Measured {
		f.Basis = results.Simulated
	}
	return point{f.Series, f.X, f.Median, f.Low, f.High, f.Basis, f.Warnings}
}
