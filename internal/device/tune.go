package device

import (
	"context"
	"errors"
	"time"

	"github.com/sievebench/sievebench/internal/device/pipe"
)

const (
	// usualLaunch is the length at which the layout is tuned.
	usualLaunch = 20 * time.Millisecond
	// worthChanging is how much faster than an earlier candidate a later one must be.
	worthChanging = 1.01
	// timings is how often each candidate is timed, in turns. The best counts, since noise only slows.
	timings = 3

	leastLaunchLeaves = 1 << 6
	// mostLanes keeps a launch's rows at 64 MiB of the device's memory.
	mostLanes = 1 << 22
)

// tuned is how to launch work on a device.
type tuned struct {
	pipe.Tuning
	LaunchLeaves   uint64  `json:"launch_leaves"`
	CallsPerSecond float64 `json:"calls_per_second"`
}

func (t tuned) launchTime() time.Duration {
	return time.Duration(2 * float64(t.LaunchLeaves) / t.CallsPerSecond * float64(time.Second))
}

// lasting returns t with launches of that length.
func (t tuned) lasting(length time.Duration) tuned {
	t.LaunchLeaves = uint64(t.CallsPerSecond / 2 * length.Seconds())
	return t.bounded()
}

func (t tuned) bounded() tuned {
	t.LaunchLeaves = min(max(t.LaunchLeaves, leastLaunchLeaves), mostLanes<<t.Height)
	return t
}

// tune searches one parameter after another: vector width, group size, subtree height and launch length.
func (e examiner) tune(ctx context.Context, info pipe.Info) (tuned, error) {
	// Each width is a build of its own, so only the two likely ones are tried: the native width, and twice that for
	// a second stream of instructions.
	width := 1
	for 2*width <= min(info.NativeWidth, pipe.MaxWidth/2) {
		width *= 2
	}
	groups := []int{1, 4, 16}
	if info.GPU {
		groups = []int{128, 64, 256}
	}
	best, err := e.firstGuess(ctx, pipe.Tuning{Width: width, Group: groups[0], Height: 8})
	for _, parameter := range []struct {
		values []int
		set    func(t *tuned, value int)
	}{
		{[]int{width, 2 * width}, func(t *tuned, width int) { t.Width = width }},
		{groups, func(t *tuned, group int) { t.Group = group }},
		{[]int{8, 6, 10, pipe.MaxHeight}, func(t *tuned, height int) { t.Height = height }},
		{[]int{5, 10, 20, 40}, func(t *tuned, ms int) { *t = t.lasting(time.Duration(ms) * time.Millisecond) }},
	} {
		if err != nil {
			return tuned{}, err
		}
		candidates := make([]tuned, len(parameter.values))
		for i, value := range parameter.values {
			candidates[i] = best.lasting(usualLaunch)
			parameter.set(&candidates[i], value)
		}
		best, err = e.race(ctx, candidates)
	}
	return best, err
}

// firstGuess lengthens launches until they are long enough to be timed, and their overhead no longer sets the rate.
func (e examiner) firstGuess(ctx context.Context, layout pipe.Tuning) (t tuned, err error) {
	t = tuned{Tuning: layout, LaunchLeaves: leastLaunchLeaves}
	if err := e.warmUp(ctx, t); err != nil {
		return t, err
	}
	for {
		before := t.CallsPerSecond
		if t.CallsPerSecond, err = e.rate(ctx, t, 1); err != nil {
			return t, err
		}
		if t.launchTime() > usualLaunch/2 && t.CallsPerSecond < 2*before || 4*t.LaunchLeaves > mostLanes<<t.Height {
			return t, nil
		}
		t.LaunchLeaves *= 4
	}
}

// warmUp configures the device and tests each kernel. That comes before any timing, since
// a driver may put off compiling a kernel until it is run.
func (e examiner) warmUp(ctx context.Context, t tuned) error {
	if err := e.configure(ctx, t.Tuning); err != nil {
		return err
	}
	if err := e.testTree(ctx); err != nil {
		return err
	}
	return e.testToll(ctx)
}

// race returns the fastest candidate. One that ever gives a wrong answer is out.
func (e examiner) race(ctx context.Context, candidates []tuned) (best tuned, err error) {
	faults := make([]error, len(candidates))
	for i := range candidates {
		candidates[i] = candidates[i].bounded()
		candidates[i].CallsPerSecond = 0
	}
	for range timings {
		for i := range candidates {
			if faults[i] != nil {
				continue
			}
			var rate float64
			if faults[i] = e.warmUp(ctx, candidates[i]); faults[i] == nil {
				rate, faults[i] = e.rate(ctx, candidates[i], 2)
			}
			if err := errors.Join(ctx.Err(), e.client.Err()); err != nil {
				return tuned{}, err
			}
			candidates[i].CallsPerSecond = max(candidates[i].CallsPerSecond, rate)
		}
	}
	for i, c := range candidates {
		if faults[i] == nil && c.CallsPerSecond > worthChanging*best.CallsPerSecond {
			best = c
		}
	}
	if best.CallsPerSecond == 0 {
		return tuned{}, faults[0]
	}
	return best, nil
}
