package results

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/perf/benchfmt"

	"github.com/sievebench/sievebench/internal/safetext"
)

// WriteCSV writes a row for each figure. No cell can act as a spreadsheet formula.
func (r *Run) WriteCSV(w io.Writer) error {
	number := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
	rows := [][]string{{"label", "cpu", "suite", "metric", "series", "axis", "x", "unit", "basis", "median", "low", "high", "confidence", "samples", "warnings"}}
	keys := r.pointKeys()
	if r.Experiment != nil {
		rows[0] = append(rows[0], "section")
	}
	for _, key := range keys {
		rows[0] = append(rows[0], safetext.Cell(key))
	}
	for _, f := range r.Figures {
		var x string
		if f.Axis != "" {
			x = number(f.X)
		}
		var samples []string
		for _, sample := range f.Samples {
			samples = append(samples, number(sample))
		}
		row := []string{r.Host.Label, r.Host.CPU, f.Suite, f.Metric, f.Series, f.Axis, x, string(f.Unit), string(f.Basis),
			number(f.Median), number(f.Low), number(f.High), number(f.Confidence), strings.Join(samples, " "), strings.Join(f.Warnings, " ")}
		if r.Experiment != nil {
			row = append(row, f.Section)
		}
		for _, key := range keys {
			row = append(row, f.Point[key])
		}
		for i := range row {
			row[i] = safetext.Cell(row[i])
		}
		rows = append(rows, row)
	}
	return csv.NewWriter(w).WriteAll(rows)
}

// pointKeys lists the parameters that the figures have, up to as many as a table can bear.
func (r *Run) pointKeys() []string {
	const mostColumns = 100
	keys := map[string]bool{}
	for _, f := range r.Figures {
		for key := range f.Point {
			keys[key] = true
		}
	}
	return slices.Sorted(maps.Keys(keys))[:min(len(keys), mostColumns)]
}

// Go's format gives a direction to a unit, and not to a benchmark. So each unit has a usual one, and
// a figure with another, or with none, gets a unit of its own, such as ratio-lower.
var goUnits = map[Unit]struct {
	name   string
	better Direction
}{
	CallsPerSecond: {"calls/s", Higher}, PerSecond: {"ops/s", Higher}, Ratio: {"ratio", Higher},
	Seconds: {"sec/op", Lower}, Bytes: {"B/op", Lower}, Steps: {"steps", Lower}, Fraction: {"fraction", Lower}, Count: {"count", Lower},
}

// WriteGo writes the observed samples in Go's benchmark format, which benchstat reads.
func (r *Run) WriteGo(w io.Writer) error {
	word := func(text string) string {
		return strings.Map(func(c rune) rune {
			if unicode.IsSpace(c) || c == '/' {
				return '_'
			}
			return c
		}, safetext.Terminal(text))
	}
	// benchstat compares only results of one configuration, so the label stays out of it.
	var config []benchfmt.Config
	for _, pair := range [][2]string{{"goos", r.Host.OS}, {"goarch", r.Host.Arch}, {"cpu", r.Host.CPU}} {
		if pair[1] != "" {
			config = append(config, benchfmt.Config{Key: pair[0], Value: []byte(safetext.Terminal(pair[1])), File: true})
		}
	}
	writer, described := benchfmt.NewWriter(w), map[string]bool{}
	for _, f := range r.Figures {
		if !f.Basis.Observed() {
			continue
		}
		unit := word(string(f.Unit))
		if known, found := goUnits[f.Unit]; found {
			unit = known.name
		}
		if f.Better != goUnits[f.Unit].better {
			unit += "-" + cmp.Or(string(f.Better), "neutral")
		}
		if f.Better != "" && !described[unit] {
			described[unit] = true
			if err := writer.Write(&benchfmt.UnitMetadata{UnitMetadataKey: benchfmt.UnitMetadataKey{Unit: unit, Key: "better"}, OrigUnit: unit, Value: string(f.Better)}); err != nil {
				return err
			}
		}
		name := fmt.Sprintf("Sieve/suite=%s/metric=%s/series=%s", word(f.Suite), word(f.Metric), word(f.Series))
		if f.Axis != "" {
			name += "/" + word(f.Axis) + "=" + strconv.FormatFloat(f.X, 'f', -1, 64)
		}
		for _, key := range slices.Sorted(maps.Keys(f.Point)) {
			name += "/" + word(key) + "=" + word(f.Point[key])
		}
		if f.Section != "" {
			name += "/section=" + word(f.Section)
		}
		for _, sample := range f.Samples {
			if err := writer.Write(&benchfmt.Result{Config: config, Name: benchfmt.Name(name), Iters: 1, Values: []benchfmt.Value{{Value: sample, Unit: unit}}}); err != nil {
				return err
			}
		}
	}
	return nil
}
