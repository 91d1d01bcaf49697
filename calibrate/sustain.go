package calibrate

import (
	"context"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

const (
	// A run has at least this many samples, and is read in at least this many stretches.
	leastSamples   = 20
	leastStretches = 4

	// leastFall is the fall in rate that counts as a trend, and wideSpread the range that counts as noise.
	leastFall  = 0.05
	wideSpread = 0.25
)

// sustain proves back to back for the whole duration, and finds the median and the safe rate.
func (c *calibration) sustain(ctx context.Context) error {
	each := min(c.Duration.Seconds()/leastSamples, max(c.StepSeconds, 0.1))
	var times []float64
	onDevices, _ := budget.DeviceRates(c.devices)
	for guess := c.measured.MedianRate + onDevices; c.rate.Seconds < c.Duration.Seconds() || len(times) < leastStretches; guess = stat.Median(c.rate.Samples) {
		rate, seconds, err := c.sample(ctx, "Measuring the sustained rate", c.setup, c.weightFor(guess, each))
		if err != nil {
			return err
		}
		c.rate.Samples, c.rate.Seconds, times = append(c.rate.Samples, rate), c.rate.Seconds+seconds, append(times, seconds)
	}
	samples := c.rate.Samples
	early, late := stat.Thirds(samples)
	if fall := 1 - stat.Median(late)/stat.Median(early); fall > leastFall && stat.Fell(samples) {
		samples, times = late, times[len(times)-len(late):]
		c.warn(results.WarnRateFell, results.Values{"share": fall}, fmt.Sprintf("The rate fell by %s during the run, so the weight is sized from its last third. "+
			"Heat or burst credits can do that: use a longer --duration to find where it settles.", units.Percent(fall)))
	}
	c.rate.Median = stat.Median(samples)
	if spread := (slices.Max(samples) - slices.Min(samples)) / c.rate.Median; spread > wideSpread {
		c.warn(results.WarnRateNoisy, results.Values{"share": spread},
			fmt.Sprintf("The rate is noisy: its samples span %s of the median, and a slow step is a light one. Use a quieter host or dedicated cores.", units.Percent(spread)))
	}
	slow := stretchRates(samples, times, min(c.StepSeconds, c.rate.Seconds/leastStretches))
	c.rate.Safe = budget.SafeRate(slow, c.rate.Median, c.rate.Seconds)
	c.measured.MedianRate, c.measured.SafeRate = c.rate.Median, c.rate.Safe
	var err error
	if c.verifySamples, err = c.verifyRates(ctx, c.setup.backend); err != nil {
		return err
	}
	c.measured.VerifyRate = stat.Median(c.verifySamples)
	return nil
}

// stretchRates returns the rate over each run of samples that lasts at least span seconds.
// A window is such a run: a short stall costs it that stall, and not a share of its length.
func stretchRates(rates, times []float64, span float64) (stretches []float64) {
	for first := range rates {
		var calls, seconds float64
		for i := first; i < len(rates) && seconds < span; i++ {
			calls, seconds = calls+rates[i]*times[i], seconds+times[i]
		}
		if seconds >= span || first == 0 {
			stretches = append(stretches, calls/seconds)
		}
	}
	return stretches
}
