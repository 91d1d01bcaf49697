package report

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"gonum.org/v1/plot"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

const mostTicks = 6

// brief leaves out a unit that the axis's label gives.
func brief(unit results.Unit, value float64) string {
	switch unit {
	case results.CallsPerSecond:
		return strings.TrimSpace(units.SI(value, ""))
	case results.Seconds, results.BitsPerSecond, results.Bytes, results.Ratio, results.Fraction:
		return unit.Format(value)
	}
	return units.Number(value)
}

// layOutX puts ticks where the data are, unless the data are a curve.
func layOutX(axis *plot.Axis, xs []float64, unit results.Unit, logarithmic bool) {
	if axis.Min == axis.Max {
		axis.Min, axis.Max = axis.Min/2, cmp.Or(axis.Max*2, 1)
	}
	if logarithmic {
		axis.Scale = plot.LogScale{}
	}
	if xs = slices.Compact(slices.Sorted(slices.Values(xs))); len(xs) > mostMarkers && !logarithmic {
		xs = roundTicks(axis.Min, axis.Max)
	}
	var ticks plot.ConstantTicks
	previous := math.Inf(-1)
	for _, x := range xs {
		label := units.Number(x)
		if unit != "" {
			label = brief(unit, x)
		} else if x >= 1e4 {
			label = units.SI(x, "")
		}
		// Labels that would crowd are left out.
		const axisShareOfACharacter = 0.023
		if at := axis.Norm(x); at-previous >= axisShareOfACharacter*float64(utf8.RuneCountInString(label)+1) {
			ticks, previous = append(ticks, plot.Tick{Value: x, Label: label}), at
		}
	}
	axis.Tick.Marker = ticks
}

// layOutValues starts a linear axis at zero, so that lengths compare truly.
func layOutValues(axis *plot.Axis, unit results.Unit, logarithmic bool) {
	var values []float64
	if logarithmic {
		axis.Scale, axis.Min, axis.Max = plot.LogScale{}, axis.Min/1.15, axis.Max*1.15
		values = logTicks(axis.Min, axis.Max)
	} else {
		axis.Min, axis.Max = 0, cmp.Or(axis.Max*1.04, 1)
		values = roundTicks(0, axis.Max)
	}
	var ticks plot.ConstantTicks
	for _, value := range values {
		ticks = append(ticks, plot.Tick{Value: value, Label: brief(unit, value)})
	}
	axis.Tick.Marker = ticks
}

// roundTicks returns multiples of 1, 2 or 5 times a power of ten. The library's own choice can fail on extreme ranges.
func roundTicks(low, high float64) (values []float64) {
	step := math.Pow(10, math.Floor(math.Log10((high-low)/mostTicks)))
	for _, factor := range []float64{2, 2.5, 2, 2} {
		if (high-low)/step > mostTicks-1 {
			step *= factor
		}
	}
	for i := range mostTicks + 1 {
		if value := (math.Ceil(low/step) + float64(i)) * step; value <= high {
			values = append(values, value)
		}
	}
	return values
}

func logTicks(low, high float64) (values []float64) {
	decades := math.Log10(high / low)
	if decades < 0.6 {
		return roundTicks(low, high)
	}
	factors := []float64{1}
	if decades < 2.2 {
		factors = []float64{1, 2, 5}
	}
	for power := math.Floor(math.Log10(low)); power <= math.Log10(high); power += math.Ceil(decades / mostTicks) {
		for _, factor := range factors {
			if value := factor * math.Pow(10, power); value >= low && value <= high {
				values = append(values, value)
			}
		}
	}
	return values
}
