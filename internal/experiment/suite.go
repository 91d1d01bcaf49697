// Package experiment runs the sweeps that a TOML file asks for, and gathers their figures. It knows no suite:
// package bench has those. docs/experiments.md describes the file.
package experiment

import (
	"context"
	"errors"

	"github.com/sievebench/sievebench/results"
)

// A Suite measures one kind of thing, at any point of its keys.
type Suite struct {
	Name string
	// Aliases are other names that a file may use.
	Aliases []string
	// Question heads a section that asks none of its own.
	Question string
	Keys     []Key
	// Metrics has all that it can measure. The first is charted unless the file says otherwise.
	Metrics []Metric
	// Repeats is how often a point is measured unless the file says otherwise.
	Repeats int
	// Prepare says why a point is impossible, or how to measure it. It does no long work.
	Prepare func(context.Context, Point) (Trial, error)
}

// ErrSkip is the answer of Prepare for a combination that means nothing, and is left out.
var ErrSkip = errors.New("no such combination")

// A Metric is a quantity, with the words for it in a sentence.
type Metric struct {
	Name, Phrase string
	Unit         results.Unit
	Better       results.Direction
}

// A Trial measures one point.
type Trial struct {
	// SetupSeconds is about what the first repeat takes beyond the Seconds of every repeat.
	SetupSeconds, Seconds float64
	// Run makes one repeat, counted from 0. What it has measured is kept even with an error.
	Run func(ctx context.Context, repeat int) (Outcome, error)
}

// An Outcome is what one repeat found.
type Outcome struct {
	Readings []Reading         `json:"readings"`
	Warnings []results.Warning `json:"warnings,omitempty"`
	// Violation says how safety was violated. Unlike an error it is a result, and is not tried again.
	Violation string `json:"violation,omitempty"`
}

// A Reading is samples of one figure.
type Reading struct {
	Metric  string        `json:"metric"`
	Series  string        `json:"series"`
	Basis   results.Basis `json:"basis"`
	Samples []float64     `json:"samples"`
}

// ModelSeries is the series that a section's answer sets beside the measurement.
const ModelSeries = "model"

// Add records samples, if there are any.
func (o *Outcome) Add(metric, series string, basis results.Basis, samples ...float64) {
	if len(samples) > 0 {
		o.Readings = append(o.Readings, Reading{metric, series, basis, samples})
	}
}

// Measured records samples of the series "measured".
func (o *Outcome) Measured(metric string, samples ...float64) {
	o.Add(metric, string(results.Measured), results.Measured, samples...)
}

// Modelled records the model's value.
func (o *Outcome) Modelled(metric string, value float64) {
	o.Add(metric, ModelSeries, results.Modelled, value)
}
