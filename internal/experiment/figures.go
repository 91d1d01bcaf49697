package experiment

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/results"
)

// WarnViolation is the code of the warning that a measurement found a breach of safety.
const WarnViolation results.WarningCode = "violation"

// ErrViolation is wrapped by the error of an experiment that found one.
var ErrViolation = errors.New("a violation was found")

const (
	// A result file holds about half a million samples.
	mostSamplesInAll = 200_000
	mostSamples      = 200
)

func (s Suite) metric(name string) Metric {
	if i := slices.IndexFunc(s.Metrics, func(m Metric) bool { return m.Name == name }); i >= 0 {
		return s.Metrics[i]
	}
	return Metric{}
}

// storable leaves out the samples that a result file cannot hold, such as a throughput of nothing, and says so.
func (s Suite) storable(o Outcome) Outcome {
	kept := Outcome{Warnings: o.Warnings, Violation: o.Violation}
	for _, r := range o.Readings {
		unit := s.metric(r.Metric).Unit
		samples := slices.DeleteFunc(slices.Clone(r.Samples), func(x float64) bool {
			return !(x > 0 || x == 0 && (unit == results.Count || unit == results.Fraction)) || math.IsInf(x, 0)
		})
		if lost := len(r.Samples) - len(samples); lost > 0 {
			kept.Warnings = append(kept.Warnings, results.Warning{
				Code: "no-value", Values: results.Values{"samples": float64(lost)},
				Text: fmt.Sprintf("%d of %d samples of %s were zero or had no value, and are left out.", lost, len(r.Samples), r.Metric),
			})
		}
		kept.Add(r.Metric, r.Series, r.Basis, thin(samples, mostSamples)...)
	}
	return kept
}

// thin keeps at most so many samples, at even steps of rank, with the least and the greatest.
func thin(samples []float64, most int) []float64 {
	if len(samples) <= most {
		return samples
	}
	sorted, kept := slices.Sorted(slices.Values(samples)), make([]float64, most)
	for i := range kept {
		kept[i] = sorted[i*(len(sorted)-1)/(most-1)]
	}
	return kept
}

// Figures turns one outcome into figures with no point, for a command that runs one by itself.
func (s Suite) Figures(o Outcome) (figures []results.Figure) {
	for _, r := range s.storable(o).Readings {
		figures = append(figures, s.figure(r))
	}
	return figures
}

func (s Suite) figure(r Reading) results.Figure {
	m := s.metric(r.Metric)
	f := results.Figure{Suite: s.Name, Metric: r.Metric, Series: r.Series, Unit: m.Unit, Basis: r.Basis}
	if r.Basis.Observed() {
		f.Better = m.Better
	}
	return f.Summarize(r.Samples)
}

// A row is a figure with every parameter of its point, defaults included.
type row struct {
	results.Figure
	point Point
}

// Results gathers the journal's measurements. An error comes with the results, and tells of the points that
// failed or found a violation.
func (s *Session) Results(command string) (*Results, error) {
	r := &Results{Run: results.NewRun(command, s.options.Host), session: s}
	r.Experiment = &results.Experiment{Title: s.title, Text: s.text, Repeats: s.mostRepeats(), Hosts: s.journal.hosts}
	r.Warn(s.journal.advice...)
	points := 0
	for _, section := range s.sections {
		points += len(section.points) * len(section.suite.Metrics)
	}
	r.samplesEach = max(6, mostSamplesInAll/points)
	for _, section := range s.sections {
		r.addSection(section)
	}
	switch {
	case len(r.violations) > 0:
		return r, fmt.Errorf("%w %s", ErrViolation, r.violations[0])
	case len(r.failures) > 0:
		return r, fmt.Errorf("%d of %d measurements failed, and the same command tries them again. The first was %s", len(r.failures), s.total, r.failures[0])
	}
	return r, nil
}

// Results are a result file, with what its table needs.
type Results struct {
	*results.Run
	session              *Session
	rows                 []row
	samplesEach          int
	failures, violations []string
}

func (r *Results) addSection(s *section) {
	first := len(r.rows)
	for i := range s.points {
		r.addPoint(measurement{section: s, point: i})
	}
	described := results.Section{Name: s.name, Suite: s.suite.Name, Question: s.question, Answer: s.answer(r.rows[first:]), Charted: s.charted, Swept: []results.Parameter{}}
	for _, k := range s.stated {
		parameter := results.Parameter{Name: k.Name, Unit: k.Unit}
		if slices.ContainsFunc(s.swept, func(swept Key) bool { return swept.Name == k.Name }) {
			described.Swept = append(described.Swept, parameter)
		} else {
			described.Fixed = append(described.Fixed, parameter)
		}
	}
	r.Experiment.Sections = append(r.Experiment.Sections, described)
	r.Findings = append(r.Findings, results.Finding{Suite: s.suite.Name, Text: described.Answer})
}

// addPoint pools the repeats of a point.
func (r *Results) addPoint(m measurement) {
	s, point := m.section, m.section.points[m.point]
	var pooled []Reading
	var warnings []results.Warning
	for m.repeat = range s.repeats {
		e := r.session.journal.entries[m.key()]
		warnings = slices.Concat(warnings, r.noteTrouble(m, e), e.Warnings)
		for _, reading := range e.Readings {
			i := slices.IndexFunc(pooled, func(p Reading) bool { return p.Metric == reading.Metric && p.Series == reading.Series })
			if i >= 0 {
				pooled[i].Samples = slices.Concat(pooled[i].Samples, reading.Samples)
			} else if s.suite.metric(reading.Metric).Name != "" {
				pooled = append(pooled, reading)
			}
		}
	}
	said := map[string]bool{}
	for _, w := range warnings {
		if kind := string(w.Code) + " " + w.Host; !said[kind] {
			said[kind] = true
			w.Suite, w.Section, w.Text = s.suite.Name, s.name, fmt.Sprintf("In the run %v: %s", m, w.Text)
			r.Warn(w)
		}
	}
	stated := map[string]string{}
	for _, k := range s.stated {
		stated[k.Name] = point[k.Name]
	}
	for _, reading := range pooled {
		reading.Samples = thin(reading.Samples, r.samplesEach)
		f := s.suite.figure(reading)
		f.Section, f.Point = s.name, stated
		r.Figures, r.rows = append(r.Figures, f), append(r.rows, row{f, point})
	}
}

func (r *Results) noteTrouble(m measurement, e entry) (warnings []results.Warning) {
	if e.Violation != "" {
		r.violations = append(r.violations, fmt.Sprintf("in %v: %s", m, e.Violation))
		warnings = append(warnings, results.Warning{Code: WarnViolation, Text: "Safety was violated: " + e.Violation + "."})
	}
	if e.Failure != "" {
		r.failures = append(r.failures, fmt.Sprintf("in %v: %s", m, e.Failure))
		warnings = append(warnings, results.Warning{Code: results.WarnSuiteFailed, Text: "A measurement failed: " + e.Failure + "."})
	}
	return warnings
}

// Write saves the result file and its table.
func (r *Results) Write() error {
	dir := r.session.options.Dir
	if err := results.Write(filepath.Join(dir, ResultsFile), r.Run); err != nil {
		return err
	}
	var table bytes.Buffer
	if err := csv.NewWriter(&table).WriteAll(r.table()); err != nil {
		return err
	}
	return atomicfile.Write(filepath.Join(dir, CSVFile), table.Bytes())
}

// table has a row for each figure, and a column for each key that any point has.
func (r *Results) table() [][]string {
	var keys []string
	header := []string{"run", "suite"}
	for _, s := range r.session.sections {
		for _, k := range s.suite.Keys {
			if _, set := s.points[0][k.Name]; set && !slices.Contains(keys, k.Name) {
				keys, header = append(keys, k.Name), append(header, cmp.Or(r.session.spelling[k.Name], k.Name))
			}
		}
	}
	number := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
	table := [][]string{append(header, "metric", "series", "median", "low", "high", "unit", "basis", "samples", "warnings")}
	for _, f := range r.rows {
		cells := []string{f.Section, f.Suite}
		for _, key := range keys {
			cells = append(cells, f.point[key])
		}
		cells = append(cells, f.Metric, f.Series, number(f.Median), number(f.Low), number(f.High), string(f.Unit), string(f.Basis),
			strconv.Itoa(len(f.Samples)), strings.Join(f.Warnings, "; "))
		for i := range cells {
			cells[i] = safetext.Cell(cells[i])
		}
		table = append(table, cells)
	}
	return table
}
