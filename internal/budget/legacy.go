package budget

import (
	"math"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/results"
)

// isLegacyNodeProfile reports whether a running node saved the profile without the work of its single steps.
func isLegacyNodeProfile(p *results.Profile) bool {
	return strings.HasPrefix(p.Command, "sievebench node") && len(p.Rate.Sent) == 0 && p.Deadline == nil
}

// legacySteps stands in for steps of which only the mean is known. It takes the worst spread that
// gives that mean: every step sends either all that it could, or nothing.
func legacySteps(rate results.Rate) []float64 {
	const steps = 200
	whole := min(max(1, int(math.Round(steps*rate.Safe/rate.Median))), steps)
	return append(slices.Repeat([]float64{steps / float64(whole)}, whole), make([]float64, steps-whole)...)
}

// legacyForDeadline makes parameters that have no figures for format 2 fit for a genesis of that format.
// The reserve stays, which is on the safe side, and so does all that follows from it.
func legacyForDeadline(p results.Parameters) (_ results.Parameters, err error) {
	p.ProofFormat = dpow.Format2
	p.Paths, err = p.ProofFormat.SoundPaths(p.WorkThreshold, p.Security, p.MaxWeight)
	p.LeastWeight = max(p.LeastWeight, uint64(p.Paths))
	return p, err
}
