package calibrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

const (
	// raceRounds is the fewest rounds in which a difference can be significant.
	raceRounds = 6
	// sliceSeconds spans a few of a scheduler's time slices, so that other load slows all entrants alike.
	sliceSeconds = 0.03
	// quotaSeconds spans two of a quota's usual periods. A shorter proof would not feel the quota.
	quotaSeconds = 0.2
)

// choose finds the fastest backend on all threads, and then the best threads for it.
func (c *calibration) choose(ctx context.Context) error {
	var entrants []setup
	for _, b := range c.backends {
		if b.Hash() != c.Hash {
			continue
		}
		if err := b.Check(); errors.Is(err, hashers.ErrWrongAnswer) {
			c.warn(results.WarnBackendWrong, nil, fmt.Sprintf("%s was left out: %v. Test the hardware, and report this if it is sound.", b.Name(), err))
		} else if err == nil {
			entrants = append(entrants, setup{backend: b, threads: c.defaultThreads()})
		}
	}
	if len(entrants) == 0 {
		return fmt.Errorf("no %s backend works on this host: see sievebench backends", c.Hash)
	}
	rates, err := c.race(ctx, "Comparing backends", entrants)
	if err != nil {
		return err
	}
	best, significant := stat.Best(rates)
	if !significant { // noise only ever slows, so the best round says more than the median
		for i := range rates {
			if slices.Max(rates[i]) > slices.Max(rates[best]) {
				best = i
			}
		}
	}
	chosen := best
	if c.Backend != "" {
		if chosen = slices.IndexFunc(entrants, func(s setup) bool { return s.backend.Name() == c.Backend }); chosen < 0 {
			return fmt.Errorf("backend %s does not compute %s on this host: see sievebench backends", c.Backend, c.Hash)
		}
	} else if !significant {
		c.warn(results.WarnBackendUnclear, nil, fmt.Sprintf("No backend was significantly the fastest; %s had the best round. A longer --duration may tell them apart.", entrants[best].backend.Name()))
	}
	c.setup, c.measured.MedianRate, c.measured.BackendFactor = entrants[chosen], stat.Median(rates[chosen]), 1
	if stat.Exceeds(rates[best], rates[chosen]) {
		c.measured.BackendFactor = stat.Median(rates[best]) / stat.Median(rates[chosen])
		c.warn(results.WarnBackendSlower, results.Values{"factor": c.measured.BackendFactor},
			fmt.Sprintf("%s is faster than %s, and an adversary would use it. Leave out --backend.", entrants[best].backend.Name(), c.Backend))
	}
	c.countIdleCores()
	return c.chooseThreads(ctx)
}

// countIdleCores counts those that --threads or GOMAXPROCS keep out. Any that measurement leaves out would add nothing.
func (c *calibration) countIdleCores() {
	threads := min(c.defaultThreads(), usableThreads(c.host))
	c.measured.IdleFactor = budget.IdleFactor(c.host, threads)
	if idle := c.measured.IdleFactor; idle > 1 {
		c.warn(results.WarnIdleHardware, results.Values{"factor": idle}, fmt.Sprintf(
			"Proving on %s leaves cores idle that an adversary would use, which multiplies S by %s. Leave out --threads, and set no GOMAXPROCS.",
			units.Plural(threads, "thread"), units.Number(idle)))
	}
}

// chooseThreads keeps the default unless another placement is significantly faster.
func (c *calibration) chooseThreads(ctx context.Context) error {
	entrants := c.placements()
	if len(entrants) == 1 {
		return nil
	}
	rates, err := c.race(ctx, "Comparing threads", entrants)
	if err != nil {
		return err
	}
	chosen := 0
	for i := range entrants {
		if stat.Exceeds(rates[i], rates[0]) && stat.Median(rates[i]) > stat.Median(rates[chosen]) {
			chosen = i
		}
	}
	c.setup, c.measured.MedianRate = entrants[chosen], stat.Median(rates[chosen])
	return nil
}

func (c *calibration) defaultThreads() int { return cmp.Or(c.Threads, usableThreads(c.host)) }

// placements lists the thread counts and pinnings worth trying, the default first.
func (c *calibration) placements() []setup {
	all := []setup{c.setup}
	add := func(threads int, cpus []int) {
		same := func(s setup) bool { return s.threads == threads && slices.Equal(s.cpus, cpus) }
		allowed := threads == c.Threads || c.Threads == 0 && threads <= cmp.Or(c.host.MaxProcs, threads)
		if threads > 0 && allowed && !slices.ContainsFunc(all, same) {
			all = append(all, setup{backend: c.setup.backend, threads: threads, cpus: cpus})
		}
	}
	for _, threads := range []int{c.host.Cores, c.host.PhysicalCores, min(int(c.host.Quota), c.host.Cores), c.setup.threads / 2} {
		add(threads, nil)
	}
	add(len(c.allowed), c.allowed)
	add(len(c.perCore), c.perCore)
	return all
}

// race measures the entrants' rates in interleaved rounds, with proofs that take each about as long.
func (c *calibration) race(ctx context.Context, stage string, entrants []setup) ([][]float64, error) {
	seconds := raceShare * c.Duration.Seconds() / float64(len(entrants)*(raceRounds+1))
	seconds = max(seconds, min(sliceSeconds, c.Duration.Seconds()/50))
	if c.host.Quota > 0 && c.host.Quota < float64(c.host.Cores) {
		seconds = max(seconds, quotaSeconds)
	}
	latest := make([]float64, len(entrants))
	for i, s := range entrants {
		// A light proof is mostly start-up, so the first guess climbs until it takes a good part of a sample.
		for took := 0.0; took < seconds/8 && c.weightFor(latest[i], seconds/4) < dpow.MaxWeight; {
			var err error
			if latest[i], took, err = c.sample(ctx, stage, s, c.weightFor(latest[i], seconds/4)); err != nil {
				return nil, err
			}
		}
	}
	rates, err := stat.Interleave(len(entrants), raceRounds, func(i int) (rate float64, err error) {
		latest[i], _, err = c.sample(ctx, stage, entrants[i], c.weightFor(latest[i], seconds))
		return latest[i], err
	})
	for i, samples := range rates {
		c.candidates = append(c.candidates, results.Candidate{Setup: entrants[i].record(), Median: stat.Median(samples), Samples: samples})
	}
	return rates, err
}

// weightFor returns the weight that takes that long at that rate.
func (c *calibration) weightFor(rate, seconds float64) uint64 {
	return uint64(min(max(rate*seconds/2, float64(c.paths)), dpow.MaxWeight))
}

// sample times one proof, however long it takes.
func (c *calibration) sample(ctx context.Context, stage string, s setup, weight uint64) (rate, seconds float64, err error) {
	c.report(stage, 0)
	if seconds, err = c.prove(ctx, s, weight, c.paths, results.MaxStepSeconds); err != nil {
		return 0, 0, err
	}
	c.elapsed += seconds
	return budget.Calls(weight, c.paths) / seconds, seconds, nil
}
