package bench

import (
	"context"
	"slices"

	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/results"
)

// A subject is a figure with the way to take one sample of it.
type subject struct {
	figure results.Figure
	sample func() (float64, error)
	// briefTiming, if there is one, returns the work a second over a moment so brief that it is often undisturbed.
	briefTiming func() (float64, error)
	// parallel is set for work on several threads.
	parallel bool
}

func (s subject) timed() bool {
	return s.figure.Unit == results.Seconds || s.figure.Unit == results.CallsPerSecond
}

// measure samples the subjects in interleaved rounds, and records their figures. Between samples it
// sweeps: it times the reference, and times every subject briefly.
func (r *runner) measure(ctx context.Context, subjects []subject) ([]results.Figure, error) {
	const warmUp = 1
	var single, parallel *reference
	if slices.ContainsFunc(subjects, func(s subject) bool { return s.timed() && !s.parallel }) {
		single = r.newReference(false)
	}
	if slices.ContainsFunc(subjects, func(s subject) bool { return s.parallel }) {
		parallel = r.newReference(true)
	}
	seen := make([]briefTimings, len(subjects))
	taken, swept := 0, 0
	samples, err := stat.Interleave(len(subjects), r.rounds, func(i int) (float64, error) {
		round := taken/len(subjects) - warmUp
		for taken++; round >= 0 && swept*len(subjects) < (taken-warmUp*len(subjects))*r.sweeps; swept++ {
			single.time(round)
			parallel.time(round)
			for j, s := range subjects {
				if err := r.timeBriefly(s, &seen[j], round); err != nil {
					return 0, err
				}
			}
		}
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		return subjects[i].sample()
	})
	if err != nil {
		return nil, err
	}
	figures := make([]results.Figure, len(subjects))
	for i, s := range subjects {
		if s.parallel {
			s.figure.Reference = parallel.figure.Name()
		} else if s.timed() {
			s.figure.Reference = single.figure.Name()
		}
		figures[i] = r.record(withPeaks(s.figure, samples[i], seen[i].undisturbed()), samples[i])
	}
	single.record()
	parallel.record()
	return figures, nil
}

// briefTimings has a subject's highest speed in each round.
type briefTimings struct {
	peaks []float64
	brief int // how many were brief enough to slip between the scheduler's switches
}

// undisturbed returns nothing for work that is too long to time briefly, whose peaks would move with the load.
func (g briefTimings) undisturbed() []float64 {
	if g.brief < len(g.peaks) {
		return nil
	}
	return g.peaks
}

// timeBriefly looks twice, since the first look warms the caches.
func (r *runner) timeBriefly(s subject, g *briefTimings, round int) error {
	if s.briefTiming == nil || r.coarseClock {
		return nil
	}
	if g.peaks == nil {
		g.peaks = make([]float64, r.rounds)
	}
	for range 2 {
		start := r.now()
		speed, err := s.briefTiming()
		g.peaks[round] = max(g.peaks[round], speed)
		if err != nil || r.since(start) > longestBriefTiming {
			return err
		}
		g.brief++
	}
	return nil
}

// withPeaks gives f peaks, from their work a second.
func withPeaks(f results.Figure, samples, speeds []float64) results.Figure {
	median := stat.Median(samples)
	if f.Unit == results.Seconds {
		median = 1 / median
	}
	for _, speed := range speeds {
		f.Peaks = append(f.Peaks, speed/median)
	}
	return f
}

// recordRatio records one rate over another from the same rounds. Its peaks are a's, over b's highest.
func (r *runner) recordRatio(f, a, b results.Figure) results.Figure {
	var peaks []float64
	if len(b.Peaks) > 0 {
		for _, peak := range a.Peaks {
			peaks = append(peaks, peak*a.Median/(slices.Max(b.Peaks)*b.Median))
		}
	}
	samples := stat.Ratios(a.Samples, b.Samples)
	f.Reference = a.Reference
	return r.record(withPeaks(f, samples, peaks), samples)
}
