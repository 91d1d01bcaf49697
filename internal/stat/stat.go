// Package stat summarises and compares samples without assuming a distribution.
package stat

import (
	"math"
	"slices"

	"golang.org/x/perf/benchmath"
)

const (
	// Alpha is the chance of calling a difference significant when there is none.
	Alpha      = 0.05
	confidence = 0.95
)

func sample(values []float64) *benchmath.Sample {
	return benchmath.NewSample(slices.Clone(values), &benchmath.DefaultThresholds)
}

// Median returns the median of at least one value.
func Median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// Thirds returns the first and the last third of a run.
func Thirds(run []float64) (first, last []float64) {
	return run[:len(run)/3], run[len(run)-len(run)/3:]
}

// Counted returns the part of a run that median was taken from: the last third if only that gives it, or else all.
// A profile keeps every sample of a host that slowed down, and does not say which of them counted.
func Counted(run []float64, median float64) []float64 {
	if _, last := Thirds(run); len(last) > 0 && Median(last) == median && Median(run) != median {
		return last
	}
	return run
}

// Deviation estimates the standard deviation of at least one value from the median distance to their
// median, so that a few outliers do not move it.
func Deviation(values []float64) float64 {
	const ofANormal = 0.6745
	median, distances := Median(values), make([]float64, len(values))
	for i, v := range values {
		distances[i] = math.Abs(v - median)
	}
	return Median(distances) / ofANormal
}

// Interval bounds the median of at least one value, with a confidence of 95% or more.
// Under six values cannot give that, and get their whole range with the confidence that it has.
func Interval(values []float64) (low, high, achieved float64) {
	if len(values) < 6 {
		return slices.Min(values), slices.Max(values), 1 - math.Exp2(float64(1-len(values)))
	}
	summary := benchmath.AssumeNothing.Summary(sample(values), confidence)
	return summary.Lo, summary.Hi, summary.Confidence
}

// P returns the p-value of the Mann-Whitney test that two independent samples have one distribution.
// With ties, twice the smaller tail can pass 1.
func P(a, b []float64) float64 {
	return min(1, benchmath.AssumeNothing.Compare(sample(a), sample(b)).P)
}

// Fell reports whether the last third of a run of rates lies further below the first than a steady rate wanders.
// Successive samples are far from independent, so no test on ranks can tell. This one takes the size of the
// noise from the moves between neighbours, and allows for the strongest correlation that shared hosts show.
func Fell(run []float64) bool {
	const correlation, deviations = 0.8, 2.5
	first, last := Thirds(run)
	if len(first) < 2 {
		return false
	}
	moves := make([]float64, len(run)-1)
	for i := range moves {
		moves[i] = math.Log(run[i+1] / run[i])
	}
	noise := Deviation(moves) / math.Sqrt(2*(1-correlation))
	// The mean of a third is as sure as that of this many independent samples.
	independent := max(1, float64(len(first))*(1-correlation)/(1+correlation))
	return math.Log(Median(first)/Median(last)) > deviations*noise*math.Sqrt(2/independent)
}

// Ratios divides samples from interleaved rounds, round by round, which cancels slow drift.
func Ratios(a, b []float64) []float64 {
	ratios := make([]float64, len(a))
	for i := range a {
		ratios[i] = a[i] / b[i]
	}
	return ratios
}

// leastWin is the smallest lead that counts. Below it, the order within a round could be the cause.
const leastWin = 1.01

// Exceeds reports whether a is significantly above b, given samples from the same rounds:
// whether the 95% interval of their ratio lies wholly above 1.01.
func Exceeds(a, b []float64) bool {
	low, _, achieved := Interval(Ratios(a, b))
	return achieved >= confidence && low > leastWin
}

// Best returns the series with the highest median, and whether it exceeds every other.
func Best(series [][]float64) (best int, significant bool) {
	for i, s := range series {
		if Median(s) > Median(series[best]) {
			best = i
		}
	}
	for i, s := range series {
		if i != best && !Exceeds(series[best], s) {
			return best, false
		}
	}
	return best, true
}

// Interleave takes one sample of each of n subjects in every round, after a round of warm-up.
// Every other round runs backwards, so that a drift within rounds favours nobody.
func Interleave(n, rounds int, measure func(subject int) (float64, error)) ([][]float64, error) {
	samples := make([][]float64, n)
	for round := -1; round < rounds; round++ {
		for turn := range n {
			subject := turn
			if round%2 != 0 {
				subject = n - 1 - turn
			}
			value, err := measure(subject)
			if err != nil {
				return nil, err
			}
			if round >= 0 {
				samples[subject] = append(samples[subject], value)
			}
		}
	}
	return samples, nil
}
