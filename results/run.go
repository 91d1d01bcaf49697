package results

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
)

// RunFormat is the format that result files are written in.
const RunFormat = "sievebench-results/1"

// Run is a result file: what one benchmark run found on one host.
type Run struct {
	Origin
	Host  Host `json:"host"`
	Quick bool `json:"quick"`
	// Experiment, if the run is of one, is what was asked. Each figure then names its section.
	Experiment *Experiment `json:"experiment,omitempty"`
	Figures    []Figure    `json:"figures"`
	// Profile, if the run has one, is a short calibration with the default settings and no trials.
	Profile *Profile `json:"profile,omitempty"`
	// Findings are the run's conclusions, in plain words.
	Findings       []Finding `json:"findings"`
	Warnings       []string  `json:"warnings"`
	WarningDetails []Warning `json:"warning_details,omitempty"`
}

// NewRun starts a result file, which has no figures yet.
func NewRun(command string, host Host) *Run {
	return &Run{Origin: NewOrigin(RunFormat, command), Host: host, Findings: []Finding{}, Warnings: []string{}}
}

// Add records a figure with those samples, at least one, and returns it as [Figure.Summarize] does.
func (r *Run) Add(f Figure, samples []float64) Figure {
	f = f.Summarize(samples)
	r.Figures = append(r.Figures, f)
	return f
}

// Finding is a conclusion of one suite.
type Finding struct {
	Suite string `json:"suite"`
	Text  string `json:"text"`
}

// Basis says how a figure was obtained.
type Basis string

// The bases of a figure.
const (
	Measured     Basis = "measured"
	Simulated    Basis = "simulated"    // by running the protocol in virtual time
	Modelled     Basis = "modelled"     // from a formula
	Extrapolated Basis = "extrapolated" // from a model that was checked against measurements in another range
	Given        Basis = "given"        // by the user, or by the paper
)

// Observed reports whether figures of this basis are samples of something that ran, and so have intervals and are compared.
func (b Basis) Observed() bool { return b == Measured || b == Simulated }

// Direction says which way a figure improves. A figure without one is never a regression.
type Direction string

// The directions.
const (
	Higher Direction = "higher"
	Lower  Direction = "lower"
)

// Unit is what a figure counts.
type Unit string

// The units. Only a Fraction or a Count may be zero.
const (
	CallsPerSecond Unit = "calls/s"
	PerSecond      Unit = "1/s"
	BitsPerSecond  Unit = "bit/s"
	Seconds        Unit = "s"
	Bytes          Unit = "B"
	Calls          Unit = "calls"
	Steps          Unit = "steps"
	Ratio          Unit = "ratio"
	Fraction       Unit = "fraction"
	Count          Unit = "count"
)

// Figure is one quantity with its raw samples.
type Figure struct {
	Suite  string `json:"suite"`
	Metric string `json:"metric"`
	// Series says of what, such as a backend. In a sweep, Axis names what varies and X is its value.
	Series string  `json:"series"`
	Axis   string  `json:"axis,omitempty"`
	X      float64 `json:"x,omitempty"`
	// In an experiment, Section names the figure's own, and Point has its parameters by their keys:
	// each a word, or a number in base units.
	Section string            `json:"section,omitempty"`
	Point   map[string]string `json:"point,omitempty"`
	Unit    Unit              `json:"unit"`
	Better  Direction         `json:"better,omitempty"`
	Basis   Basis             `json:"basis"`

	Samples []float64 `json:"samples"`
	Median  float64   `json:"median"`
	// Low and High bound the median with that Confidence, which is 0 for a figure that was not observed.
	Low            float64   `json:"low"`
	High           float64   `json:"high"`
	Confidence     float64   `json:"confidence"`
	Warnings       []string  `json:"warnings"`
	WarningDetails []Warning `json:"warning_details,omitempty"`

	// Reference names the figure of fixed work that was timed in turn with this one.
	Reference string `json:"reference,omitempty"`
	// Peaks has, for each round, the speed of the fastest of many brief timings, as a multiple of the
	// median's speed. Other load only ever slows work down, so a peak moves far less than a median.
	Peaks []float64 `json:"peaks,omitempty"`
}

// Name identifies the figure within a run, and across runs.
func (f Figure) Name() string {
	name := f.Suite + "/" + f.Metric + "/" + f.Series
	if f.Axis != "" {
		name += "/" + f.Axis + "=" + strconv.FormatFloat(f.X, 'f', -1, 64)
	}
	for _, key := range slices.Sorted(maps.Keys(f.Point)) {
		name += "/" + key + "=" + f.Point[key]
	}
	if f.Section != "" {
		name += "/section=" + f.Section
	}
	return name
}

func (r *Run) check(c *checker) {
	r.Host.check(c)
	c.positive("the number of figures", float64(len(r.Figures)))
	if r.Profile != nil {
		r.Profile.check(c)
	}
	seen := make(map[string]bool, len(r.Figures))
	r.Experiment.check(c)
	for _, f := range r.Figures {
		if c.err != nil {
			return
		}
		if err := checked(f.check); err != nil {
			c.fail(fmt.Errorf("figure %.200q: %w", f.Name(), err))
		}
		if seen[f.Name()] {
			c.fail(fmt.Errorf("figure %.200q stands twice", f.Name()))
		}
		seen[f.Name()] = true
	}
}

func (f Figure) check(c *checker) {
	c.present("suite", f.Suite)
	c.present("metric", f.Metric)
	c.present("unit", string(f.Unit))
	c.present("basis", string(f.Basis))
	// A comparison passes over what is not measured, so a misspelt basis would hide a regression.
	if !slices.Contains([]Basis{Measured, Simulated, Modelled, Extrapolated, Given, Published}, f.Basis) {
		c.fail(fmt.Errorf("basis is %.40q, and must be %s, %s, %s, %s, %s or %s", f.Basis, Measured, Simulated, Modelled, Extrapolated, Given, Published))
	}
	if f.Better != "" && f.Better != Higher && f.Better != Lower {
		c.fail(fmt.Errorf("better is %.40q, and must be %q or %q", f.Better, Higher, Lower))
	}
	if f.Axis != "" {
		c.positive("x", f.X)
	}
	inRange := c.positive
	if f.Unit == Fraction || f.Unit == Count {
		inRange = c.notNegative
	}
	c.positive("the number of samples", float64(len(f.Samples)))
	for _, sample := range f.Samples {
		inRange("a sample", sample)
	}
	for _, peak := range f.Peaks {
		c.positive("a peak", peak)
	}
	inRange("median", f.Median)
	inRange("low", f.Low)
	inRange("high", f.High)
	c.within("median", f.Median, f.Low, f.High)
	c.within("confidence", f.Confidence, 0, 1)
	if c.err == nil {
		// Reports show the median and comparisons use the samples, so the two must agree.
		if median := stat.Median(f.Samples); math.Abs(median-f.Median) > 1e-6*median {
			c.fail(fmt.Errorf("median is %v, but that of its samples is %v", f.Median, median))
		}
	}
}

// Summarize returns f with those samples, at least one, and with their median, interval and warnings.
func (f Figure) Summarize(samples []float64) Figure {
	const wideInterval = 0.2
	f.Samples, f.Median = samples, stat.Median(samples)
	f.Warnings, f.WarningDetails = append([]string{}, f.Warnings...), slices.Clone(f.WarningDetails)
	f.Low, f.High, f.Confidence = stat.Interval(samples)
	switch {
	case !f.Basis.Observed():
		f.Confidence = 0
	case f.Unit == Count && len(samples) == 1: // a total, and not an estimate
	case f.Confidence < 1-stat.Alpha:
		f.Warn(Warning{Code: WarnFewSamples, Values: Values{"samples": float64(len(samples))}, Text: fmt.Sprintf("too few samples (%d) for a 95%% interval", len(samples))})
	case f.Unit != Fraction && f.High-f.Low > wideInterval*f.Median:
		f.Warn(Warning{Code: WarnNoisy, Text: "noisy: the interval spans over 20% of the median"})
	}
	return f
}

// Format writes a value in this unit, to three digits.
func (u Unit) Format(value float64) string {
	switch u {
	case Seconds:
		return units.Seconds(value)
	case CallsPerSecond, BitsPerSecond, Bytes:
		return units.SI(value, string(u))
	case PerSecond:
		return units.Number(value) + "/s"
	case Ratio:
		return units.Factor(value)
	case Fraction:
		return units.Percent(value)
	case Count:
		return units.Number(value)
	}
	return units.Number(value) + " " + string(u)
}
