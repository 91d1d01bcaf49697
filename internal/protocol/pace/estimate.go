package pace

import "math"

const (
	// The rate closes this part of the gap to a faster measurement.
	climb = 0.25
	// A measurement under this share of the rate is a fall, and one over its inverse a rebound.
	fallShare = 0.8
	// A fall is taken for a hiccup, until the next step bears it out, if there was none in so many steps.
	calmSteps = 8
)

// An estimate is the rate to plan with. It falls at once and climbs slowly, except after a hiccup.
type estimate struct {
	// rate is in leaves a second, and infinite until a proof has been timed.
	rate float64
	// before is the rate before a fall that may have been a hiccup, and otherwise 0.
	before    float64
	sinceFall int
}

func newEstimate() estimate { return estimate{rate: math.Inf(1), sinceFall: calmSteps} }

func (e *estimate) nextStep() { e.sinceFall = min(e.sinceFall+1, calmSteps) }

func (e *estimate) observe(rate float64, finished bool) {
	if rate < fallShare*e.rate && !(finished && math.IsInf(e.rate, 1)) {
		if e.sinceFall == calmSteps {
			e.before = e.rate
		} else if e.sinceFall > 0 {
			e.before = 0
		}
		e.rate, e.sinceFall = rate, 0
		return
	}
	switch {
	case !finished:
		e.rate = min(e.rate, rate)
	case e.before > e.rate && fallShare*rate > e.rate:
		e.rate = min(rate, e.before)
	default:
		e.rate = min(rate, (1-climb)*e.rate+climb*rate)
		if e.sinceFall > 0 {
			e.before = 0
		}
	}
}
