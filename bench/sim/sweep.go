package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
)

const maxSweepSteps = 10_000_000

// Sweep runs so many consecutive seeds, from c.Seed on, for at most 10^7 steps in all. It
// adds up their counts and heights, and joins their lists. progress, unless nil, hears how
// many seeds are done. [Search] runs so many executions from the one seed instead.
func Sweep(ctx context.Context, c Config, seeds int, progress func(done int)) (Result, error) {
	if err := c.Validate(); err != nil {
		return Result{}, err
	}
	if limit := maxSweepSteps / c.Steps; seeds < 1 || seeds > limit {
		return Result{}, fmt.Errorf("seeds is %d, and with %d steps must be 1 to %d", seeds, c.Steps, limit)
	}
	if seeds > 1 && (c.Trace != nil || c.Transcript != nil) {
		return Result{}, errors.New("a trace or a transcript holds one execution: run one seed")
	}
	if c.Adversary == Search {
		return search(ctx, c, seeds, progress)
	}
	total := Result{Violations: map[Property]int{}}
	for done := 1; done <= seeds; done, c.Seed = done+1, c.Seed+1 {
		r, err := Run(ctx, c)
		if err != nil {
			return Result{}, err
		}
		total.add(&r)
		if progress != nil {
			progress(done)
		}
	}
	return total, nil
}

func (total *Result) add(r *Result) {
	listed := maps.Clone(total.Violations)
	for _, v := range r.Listed {
		listed[v.Property]++
		if listed[v.Property] <= maxListed {
			total.Listed = append(total.Listed, v)
		}
	}
	for p, count := range r.Violations {
		total.Violations[p] += count
	}
	total.Latencies = append(total.Latencies, r.Latencies...)
	total.Recoveries = append(total.Recoveries, r.Recoveries...)
	total.Steps += r.Steps
	total.Unfinished += r.Unfinished
	total.Height += r.Height
	total.Bootstraps += r.Bootstraps
	total.Filtered += r.Filtered
	total.Executions += r.Executions
	total.PeakShare = max(total.PeakShare, r.PeakShare)
}
