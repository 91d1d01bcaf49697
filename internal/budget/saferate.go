package budget

import (
	"math"
	"slices"
)

// Allowance returns the share of a rate that proof format 1 holds back for drift that a run was too
// short to see. It shrinks with the square root of the minutes run.
func Allowance(runSeconds float64) float64 {
	const shortRun, longRun = 0.12, 0.03
	return max(longRun, shortRun/math.Sqrt(max(1, runSeconds/60)))
}

// SafeRate returns the rate to size a weight of format 1 from, given those of at least one step of a run.
func SafeRate(steps []float64, median, runSeconds float64) float64 {
	slow := slices.Sorted(slices.Values(steps))[int(BadStepRate*float64(len(steps)))]
	return min(slow, median) * (1 - Allowance(runSeconds))
}
