package bench

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

var (
	threadScaling = kind{"scaling", results.Ratio, results.Higher}
	proofTime     = kind{"time", results.Seconds, results.Lower}
	proofMemory   = kind{"allocated", results.Bytes, results.Lower}
)

func threadCounts(cores, physicalCores int) []int {
	counts := []int{cores, min(2*cores, prover.MaxThreads), max(1, physicalCores)}
	for n := 1; n < cores; n *= 2 {
		counts = append(counts, n)
	}
	return slices.Compact(slices.Sorted(slices.Values(counts)))
}

// threadsSuite times whole proofs from one thread up to twice the cores.
func (r *runner) threadsSuite(ctx context.Context) error {
	cores := r.out.Host.Cores
	counts := threadCounts(cores, r.out.Host.PhysicalCores)
	for _, b := range r.fastest {
		var subjects []subject
		for _, n := range counts {
			s := subject{figure: proofRate.at(b.Name(), "threads", float64(n)), sample: r.rateOver(2*r.seconds, wholeProofs(ctx, b, n)), parallel: n > 1}
			if n == 1 {
				s.briefTiming = r.brief(lightProofs(ctx, b))
			}
			subjects = append(subjects, s)
		}
		figures, err := r.measure(ctx, subjects)
		if err != nil {
			return err
		}
		for _, f := range figures[1:] {
			scaling := r.recordRatio(threadScaling.at(f.Series, f.Axis, f.X), f, figures[0])
			if int(f.X) == cores {
				r.find(fmt.Sprintf("On all %d cores, %s proves at %s, %s its rate on one.", cores, b.Name(), units.Rate(f.Median), units.Factor(scaling.Median)))
			}
		}
	}
	return nil
}

// weightsWithin lists powers of 4 from 2^from, as far as the host proves them on all cores within that time.
func (r *runner) weightsWithin(ctx context.Context, from int, seconds float64) ([]uint64, error) {
	rate, err := r.rate(wholeProofs(ctx, r.backend, 0))()
	weights := []uint64{1 << from, 4 << from}
	for w := uint64(16) << from; 2*float64(w) <= rate*seconds; w *= 4 {
		weights = append(weights, w)
	}
	return weights, err
}

// weightsSuite shows how time and memory grow with the weight.
func (r *runner) weightsSuite(ctx context.Context) error {
	weights, err := r.weightsWithin(ctx, 14, size(r, 0.2, 3.0))
	if err != nil {
		return err
	}
	var tasks []task
	for _, w := range weights {
		tasks = append(tasks, task{figure: proofTime.at(r.backend.Name(), "weight", float64(w)), parallel: true, run: func() error {
			_, err := prove(ctx, r.backend, 0, w, defaultPaths)
			return err
		}})
	}
	times, memory, err := r.measureFromCold(ctx, tasks, proofMemory)
	if err != nil {
		return err
	}
	most := slices.MaxFunc(memory, func(a, b results.Figure) int { return cmp.Compare(a.Median, b.Median) }).Median
	heaviest := times[len(times)-1]
	r.find(fmt.Sprintf("A proof of weight %s takes %s on all cores. No proof up to that weight allocates more than %s.",
		units.Number(heaviest.X), units.Seconds(heaviest.Median), units.Bytes(most)))
	return nil
}
