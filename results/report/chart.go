package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// A chart is what to draw. With an xLabel it has lines; without, a bar for each point.
type chart struct {
	slug, title, caption, command string
	xLabel, yLabel                string
	unit                          results.Unit
	logX, logY                    bool
	series                        []series
}

type series struct {
	name   string
	points []point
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
			name, interval := p.label, ""
			if c.xLabel != "" {
				name = fmt.Sprintf("%s, at %s", s.name, units.Number(p.x))
			} else if len(c.series) > 1 && s.name != string(p.basis) {
				name = s.name + ": " + p.label
			}
			if p.basis == results.Measured || p.low < p.high {
				interval = c.unit.Format(p.low) + " to " + c.unit.Format(p.high)
			}
			rows = append(rows, []string{name, c.unit.Format(p.y), interval, strings.Join(slices.Concat([]string{string(p.basis)}, p.warnings), "; ")})
		}
	}
	return []string{"Of", "Value", "Interval", "Basis"}, rows
}
