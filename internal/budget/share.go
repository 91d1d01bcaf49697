package budget

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/results"
)

const (
	// BadStepRate is the share of steps that may be worse than a bad one.
	BadStepRate = 0.01
	// TellingSteps with no miss show, with 95% confidence, that misses are rarer than that.
	TellingSteps = 299
	// drawnSteps put 40 steps below the quantile.
	drawnSteps = 4000
	// mostIndependent bounds the credit for nodes' slow steps falling apart, and the work of drawing them.
	mostIndependent = 256
)

func (o *Outcome) speedup(s results.Settings, hosts []Host) results.Speedup {
	// Each is in calls a window, summed over the nodes.
	var sent, hashed, median, fastest, full float64
	for i, h := range hosts {
		window := h.part() * o.WindowSeconds
		sent += h.part() * Calls(o.Weights[i], o.Paths)
		hashed += h.part() * h.hashing(s.ProofFormat, o.WindowSeconds) * h.MedianRate
		median += window * h.MedianRate
		fastest += window * h.MedianRate * h.BackendFactor
		full += window * h.fullRate()
	}
	f := results.Speedup{
		Skipping: 1 / s.WorkThreshold,
		Time:     (s.StepSeconds + o.Reserve.Total()) / o.WindowSeconds,
		Margin:   median / sent,
		Backend:  fastest / median,
		Hardware: s.HardwareFactor,
		Idle:     full / fastest,
	}
	if s.ProofFormat == dpow.Format2 {
		f.Margin = median / hashed
		// The margin is then the close alone, and what a cap holds back is idle.
		if slices.Contains(o.Weights, s.MaxWeight) || slices.ContainsFunc(hosts, func(h Host) bool { return h.Cap != 0 }) {
			f.Idle *= hashed / sent
		}
	}
	return WithTotal(f)
}

// WithTotal returns the factors with their product.
func WithTotal(f results.Speedup) results.Speedup {
	f.Total = f.Skipping * f.Time * f.Margin * f.Backend * f.Hardware * cmp.Or(f.Idle, 1)
	return f
}

// BadStep returns the 1% quantile of a network's work in a step, as a share of its usual work, and at most 1.
// It draws steps, in which each node does as in one of its host's measured steps, whatever the others do.
// The same hosts always give the same answer.
func BadStep(s results.Settings, hosts []Host) float64 {
	var parts, usual float64
	for _, h := range hosts {
		parts += h.part()
		usual += h.part() * h.cappedRate(s.ProofFormat)
	}
	random, work := rand.New(rand.NewPCG(1, 1)), make([]float64, drawnSteps)
	for _, h := range hosts {
		steps, most := h.FixedSteps, cmp.Or(h.Cap, math.Inf(1))
		if s.ProofFormat == dpow.Format2 {
			steps = h.DeadlineSteps
		}
		if len(steps) == 0 {
			steps = []float64{1}
		}
		nodes := max(1, int(float64(min(s.Nodes, mostIndependent))*h.part()/parts))
		if len(steps) == 1 {
			nodes = 1
		}
		rate, stake := h.usualRate(s.ProofFormat), h.part()/float64(nodes)
		for i := range work {
			for range nodes {
				work[i] += stake * min(rate*steps[random.IntN(len(steps))], most)
			}
		}
	}
	slices.Sort(work)
	const nextToNothing, rounding = 1e-9, 1e-12 // a file has no share of 0
	share := work[int(BadStepRate*drawnSteps)] / usual
	if !(share < 1-rounding) {
		return 1
	}
	return max(share, nextToNothing)
}

// dependable returns the share of the usual work that an adversary must be measured against.
func dependable(b results.Budget) float64 { return cmp.Or(b.BadStep, 1) * uncrowded(b.CrowdedShare) }

// Tolerated returns the part of all hardware at which an adversary reaches ρ of the weight in a bad step.
func Tolerated(b results.Budget) float64 { return ToleratedShare(b.Speedup.Total / dependable(b)) }

// ToleratedShare returns the part of all hardware at which an adversary with that speedup reaches ρ of the weight.
func ToleratedShare(speedup float64) float64 {
	return results.Rho / (results.Rho + speedup*(1-results.Rho))
}

// A Factor is one cause of a speedup.
type Factor struct {
	Name string
	Size float64
}

// Factors lists the three that every adversary gets, and the others where they count.
func Factors(s results.Speedup) []Factor {
	rare := []Factor{{"backend", s.Backend}, {"idle", cmp.Or(s.Idle, 1)}, {"hardware", s.Hardware}}
	rare = slices.DeleteFunc(rare, func(f Factor) bool { return f.Size == 1 })
	return append([]Factor{{"skipping", s.Skipping}, {"time", s.Time}, {"margin", s.Margin}}, rare...)
}
