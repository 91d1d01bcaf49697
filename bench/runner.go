package bench

import (
	"cmp"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/results"
)

// A runner is one run's settings and what it has found so far.
type runner struct {
	quick   bool
	rounds  int
	seconds float64 // about how long a timed sample takes
	sweeps  int     // how often in a round the reference is timed, and each subject timed briefly
	now     func() time.Time
	// coarseClock is set where the clock is too coarse for a brief timing.
	coarseClock bool

	backends []*hashers.Backend
	fastest  []*hashers.Backend // of each hash function
	backend  *hashers.Backend   // the fastest of Options.Hash

	suite string
	out   *results.Run
}

// defaultPaths is k for the default settings.
const defaultPaths = 507

func newRunner(o Options) (r *runner, err error) {
	r = &runner{quick: o.Quick, rounds: 12, seconds: 0.2, sweeps: 16, now: time.Now, coarseClock: clockIsCoarse(), backends: hashers.Backends()}
	if o.Quick {
		r.rounds, r.seconds, r.sweeps = 6, 0.04, 10
	}
	for _, hash := range []hashers.Hash{hashers.SHA256, hashers.BLAKE3} {
		b, err := hashers.Fastest(hash)
		if err != nil {
			return nil, err
		}
		r.fastest = append(r.fastest, b)
	}
	r.out = &results.Run{
		Origin: results.NewOrigin(results.RunFormat, "sievebench bench"), Host: calibrate.ThisHost(o.Label),
		Quick: o.Quick, Findings: []results.Finding{}, Warnings: []string{},
	}
	r.backend, err = hashers.Fastest(cmp.Or(o.Hash, hashers.SHA256))
	return r, err
}

// size picks a quick run's size or a full one's.
func size[T int | uint64 | float64 | []int](r *runner, quick, full T) T {
	if r.quick {
		return quick
	}
	return full
}

// A kind is a metric with its unit, and the direction in which it improves.
type kind struct {
	metric string
	unit   results.Unit
	better results.Direction
}

// of starts a measured figure.
func (k kind) of(series string) results.Figure {
	return results.Figure{Metric: k.metric, Series: series, Unit: k.unit, Better: k.better, Basis: results.Measured}
}

// at starts a measured figure in a sweep.
func (k kind) at(series, axis string, x float64) results.Figure {
	f := k.of(series)
	f.Axis, f.X = axis, x
	return f
}

func (r *runner) record(f results.Figure, samples []float64) results.Figure {
	f.Suite = r.suite
	f = f.Summarize(samples)
	r.out.Figures = append(r.out.Figures, f)
	return f
}

// state records a value that was not measured.
func (r *runner) state(f results.Figure, basis results.Basis, value float64) {
	f.Basis, f.Better = basis, ""
	r.record(f, []float64{value})
}

func (r *runner) find(text string) {
	r.out.Findings = append(r.out.Findings, results.Finding{Suite: r.suite, Text: text})
}
