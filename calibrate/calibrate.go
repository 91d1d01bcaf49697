// Package calibrate measures a host and finds the weight P(n) that it can prove in every step.
// It also checks saved profiles, and plans a network from them. docs/calibration.md has the method.
package calibrate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

// ErrNoWeight is wrapped by the error of a calibration or plan in which no weight fits the step.
var ErrNoWeight = errors.New("no weight fits")

// The limits on Options.
const (
	MinDuration      = 50 * time.Millisecond
	MaxDuration      = 24 * time.Hour
	maxLabel         = 200
	maxAdversaryRate = 1e24
)

const (
	// raceShare is the time of each comparison, of backends and of threads, as a share of the duration.
	raceShare = 0.1
	// Confirming takes one to mostTrials proofs that fit, and gives up after mostMisses that do not.
	mostTrials = 5
	mostMisses = 5
	// A late proof is stopped after this many windows.
	giveUpWindows = 3
)

// Options say what to calibrate for.
type Options struct {
	results.Settings
	// Backend and Threads are chosen by measurement unless they are set.
	Backend string
	Threads int
	// Devices are what proves: cpu, which is the default, opencl:N, or all for the processor and every GPU.
	Devices []string
	// Duration is how long the sustained rate is measured. Choosing takes a fifth of that again, stopping
	// proofs at a deadline a third, and confirming the weight of format 1 about as long, or one step if that is longer.
	Duration time.Duration
	// Label names the host in the profile.
	Label string
	// AdversaryRate is the calls a second of one of an adversary's devices. By default it is a published one.
	AdversaryRate float64
	// Progress, if given, hears the stage and about how much of the whole is done, from 0 to 1.
	Progress func(stage string, done float64)
}

// DefaultOptions returns the options of a calibration with no flags.
func DefaultOptions() Options {
	return Options{Settings: results.DefaultSettings(), Duration: 18 * time.Second}
}

func (o Options) validate() error {
	switch {
	case o.Threads < 0 || o.Threads > prover.MaxThreads:
		return fmt.Errorf("%d threads is out of range: use 1 to %d", o.Threads, prover.MaxThreads)
	case o.Duration < MinDuration || o.Duration > MaxDuration:
		return fmt.Errorf("a duration of %v is out of range: use %v to %v", o.Duration, MinDuration, MaxDuration)
	}
	return errors.Join(CheckLabel(o.Label), o.Validate(), checkAdversaryRate(o.AdversaryRate))
}

func checkAdversaryRate(rate float64) error {
	if rate != 0 && !(rate >= 1 && rate <= maxAdversaryRate) {
		return fmt.Errorf("an adversary's rate of %v is out of range: use 1 to %v calls a second", rate, maxAdversaryRate)
	}
	return nil
}

// CheckLabel says why a text cannot label a host.
func CheckLabel(label string) error {
	if !utf8.ValidString(label) || utf8.RuneCountInString(label) > maxLabel {
		return fmt.Errorf("a label must be UTF-8 text of at most %d characters", maxLabel)
	}
	return nil
}

// Run calibrates this host: it chooses a setup, measures its rate, sizes the weight, and tests it with real proofs of both formats.
func Run(ctx context.Context, o Options) (*results.Profile, error) {
	return run(ctx, o, realRig(o.Label), true)
}

// Estimate is Run without the proofs that confirm the weight of format 1, so it takes no longer for a long step.
// It is for a caller that will adapt its weight anyway, as a node does.
func Estimate(ctx context.Context, o Options) (*results.Profile, error) {
	return run(ctx, o, realRig(o.Label), false)
}

// A calibration is one run's state.
type calibration struct {
	Options
	rig
	paths             int
	elapsed, expected float64 // seconds of proving

	setup         setup
	measured      budget.Host
	rate          results.Rate
	verifySamples []float64
	candidates    []results.Candidate
	trials        []results.Trial
	devices       []results.Device
	devicesOnly   bool
	closes        []results.Close
	warnings      []results.Warning
}

func (c *calibration) warn(code results.WarningCode, values results.Values, text string) {
	c.warnings = append(c.warnings, results.Warning{Code: code, Text: text, Values: values})
}

// report takes the seconds that the proof under way has had.
func (c *calibration) report(stage string, underWay float64) {
	if c.Progress != nil {
		c.Progress(stage, min(1, (c.elapsed+underWay)/c.expected))
	}
}

func run(ctx context.Context, o Options, r rig, confirm bool) (*results.Profile, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	o.ProofFormat = 0 // a profile has both formats, and format 1 at its top
	c := &calibration{Options: o, rig: r, trials: []results.Trial{}}
	c.paths, _ = dpow.SoundPaths(o.WorkThreshold, o.Security, o.MaxWeight) // validated above
	trials := 0
	if confirm {
		trials = min(max(int(math.Round(o.Duration.Seconds()/o.StepSeconds)), 1), mostTrials)
	}
	c.expected = (1+2*raceShare+closeShare)*o.Duration.Seconds() + float64(trials)*o.StepSeconds*(1-budget.Allowance(0))

	// If the lightest proofs and a free verifier leave no window, measure only enough to name a step that fits.
	if lightest, _ := budget.Size(o.Settings, []budget.Host{{VerifyRate: math.MaxFloat64}}); lightest.WindowSeconds <= 0 {
		c.Duration = min(c.Duration, time.Second)
	}
	c.report("Looking for devices", 0)
	set, err := c.finder.open(ctx, o.Devices, o.Hash)
	if err != nil {
		return nil, err
	}
	defer set.Close()
	c.noteDevices(set, c.finder.idle(ctx, o.Devices, o.Hash, confirm))
	if err := c.choose(ctx); err != nil {
		return nil, err
	}
	onThreads := c.measured.MedianRate
	c.setup.devices = set
	if err := c.sustain(ctx); err != nil {
		return nil, err
	}
	c.countDevices(onThreads)
	outcome, err := c.confirm(ctx, trials)
	if err != nil {
		return nil, err
	}
	if err := c.measureCloses(ctx, outcome.WindowSeconds); err != nil {
		return nil, err
	}
	c.rate.Safe = c.measured.SafeRate
	return c.profile(outcome), nil
}

// profile takes the outcome for format 1, and adds that for format 2.
func (c *calibration) profile(fixed budget.Outcome) *results.Profile {
	parameters, device := results.Parameters{Settings: c.Settings, Budget: fixed.Budget}, budget.DeviceOfRate(c.AdversaryRate)
	p := &results.Profile{
		Origin: results.NewOrigin(results.ProfileFormat, "sievebench calibrate"), Host: c.host,
		Weight: fixed.Weights[0], Setup: c.setup.record(), Devices: c.devices, DevicesOnly: c.devicesOnly, Parameters: parameters,
		Adversary: budget.Attack(parameters, float64(fixed.Weights[0]), device),
		Rate:      c.rate, VerifyRate: c.measured.VerifyRate, VerifySamples: c.verifySamples, Candidates: c.candidates, Trials: c.trials,
		Warnings: []string{},
	}
	host := budget.HostOf(p)
	if len(c.closes) > 0 {
		host.Close = budget.MeanClose(c.closes)
	}
	if p.Deadline = budget.SizeDeadline(c.Settings, host, device); p.Deadline != nil {
		p.Deadline.Closes = c.closes
	}
	p.Warn(slices.Concat(c.warnings, profileWarnings(p), c.advise())...)
	return p
}

// confirm sizes the weight, and lowers it until that many real proofs in a row fit the window.
func (c *calibration) confirm(ctx context.Context, trials int) (budget.Outcome, error) {
	for fitted, missed := 0, 0; ; {
		hosts := []budget.Host{c.measured}
		outcome, fits := budget.Size(c.Settings, hosts)
		switch {
		case !fits:
			return outcome, fmt.Errorf("%w: %s", ErrNoWeight, budget.ExplainNoWindow(c.Settings, hosts, budget.StepFlag))
		case missed == mostMisses:
			return outcome, fmt.Errorf("%w: %d proofs, each lighter than the last, overran the window of %s. Stop other load, or use a longer --step",
				ErrNoWeight, missed, units.Seconds(outcome.WindowSeconds))
		case fitted == trials:
			if missed > 0 {
				c.warn(results.WarnOverran, results.Values{"proofs": float64(missed)}, fmt.Sprintf("%s overran the window, and the weight for proof format 1 was lowered to fit. The rate is unsteady: stop other load, or use a longer --duration.", units.Plural(missed, "real proof")))
			}
			return outcome, nil
		}
		weight, watched := outcome.Weights[0], c.setup
		watched.progress = func(done float64) {
			c.report("Confirming the weight", done*budget.Calls(weight, c.paths)/c.rate.Median)
		}
		seconds, err := c.prove(ctx, watched, weight, c.paths, giveUpWindows*outcome.WindowSeconds)
		if err != nil {
			return outcome, err
		}
		c.elapsed, c.trials = c.elapsed+seconds, append(c.trials, results.Trial{Weight: weight, Seconds: seconds})
		if fitted++; seconds > outcome.WindowSeconds {
			fitted, missed = 0, missed+1
			c.measured.SafeRate = budget.Calls(weight, c.paths) / seconds * (1 - budget.Allowance(c.rate.Seconds))
		}
	}
}
