package budget

import (
	"slices"
	"sort"

	"github.com/sievebench/sievebench/results"
)

// RoundSteps lists the step lengths that people would choose, in seconds, up to a day.
func RoundSteps() []float64 {
	return []float64{
		0.05, 0.1, 0.2, 0.3, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30, 40, 50,
		60, 75, 90, 120, 150, 180, 240, 300, 450, 600, 900, 1200, 1800, 2700, 3600, 7200, 14400, 28800, 43200, 86400,
	}
}

// Thresholds lists the work thresholds that are searched, ascending. They crowd towards 1, where k soars.
func Thresholds() (thresholds []float64) {
	for thousandths := 100; thousandths < 1000; {
		thresholds = append(thresholds, float64(thousandths)/1000)
		switch {
		case thousandths < 700:
			thousandths += 20
		case thousandths < 950:
			thousandths += 5
		default:
			thousandths++
		}
	}
	return thresholds
}

// Point is the outcome of one choice of settings.
type Point struct {
	results.Settings
	Outcome
}

// Sweep sizes the network at each threshold, and leaves out those that do not fit.
func Sweep(s results.Settings, hosts []Host, thresholds []float64) []Point {
	return ModelOf(s, hosts).sweep(s, thresholds)
}

func (m Model) sweep(s results.Settings, thresholds []float64) (points []Point) {
	for _, s.WorkThreshold = range thresholds {
		if s.Validate() != nil {
			continue
		}
		if o, fits := m.Size(s); fits {
			points = append(points, Point{s, o})
		}
	}
	return points
}

// Best sizes the network at the settings' threshold, or at the best of [Thresholds] if that is 0.
// The tolerated share has one peak, so a coarse sweep shows where to look closely.
func (m Model) Best(s results.Settings) (best Point, found bool) {
	if s.WorkThreshold != 0 {
		return Best(m.sweep(s, []float64{s.WorkThreshold}))
	}
	const stride = 8
	all := Thresholds()
	var coarse []float64
	for some := range slices.Chunk(all, stride) {
		coarse = append(coarse, some[0])
	}
	if best, found = Best(m.sweep(s, coarse)); !found {
		return best, false
	}
	at := slices.Index(all, best.WorkThreshold)
	return Best(m.sweep(s, all[max(0, at-stride+1):min(len(all), at+stride)]))
}

// Best returns the first of the points that tolerates the most hardware, if there are any.
func Best(points []Point) (best Point, found bool) {
	for _, p := range points {
		if p.ToleratedShare > best.ToleratedShare {
			best = p
		}
	}
	return best, len(points) > 0
}

// MaxNodes returns the size of the largest network that fits these settings.
func MaxNodes(s results.Settings, hosts []Host) int {
	const beyondAnyStep = 1 << 21
	return sort.Search(beyondAnyStep, func(fewer int) bool {
		s.Nodes = fewer + 1
		_, fits := fit(s, hosts)
		return !fits
	})
}
