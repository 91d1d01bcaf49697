package bench

import (
	"context"
	"math/bits"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

// A job does at least that much work, and returns how much it did.
type job func(amount float64) (done float64, err error)

// rate samples a job's work a second.
func (r *runner) rate(run job) func() (float64, error) { return r.rateOver(r.seconds, run) }

// rateOver's first sample finds an amount of work that takes about that long.
func (r *runner) rateOver(seconds float64, run job) func() (float64, error) {
	sized := sync.OnceValues(func() (float64, error) { return r.amountFor(seconds, run) })
	return func() (float64, error) {
		amount, err := sized()
		if err != nil {
			return 0, err
		}
		return r.rateAt(amount, run)
	}
}

func (r *runner) rateAt(amount float64, run job) (float64, error) {
	start := r.now()
	done, err := run(amount)
	return done / r.since(start), err
}

// since never returns 0, which a coarse clock would for light work.
func (r *runner) since(start time.Time) float64 {
	return max(r.now().Sub(start), time.Microsecond).Seconds()
}

// amountFor ends on a try of nearly the full length, since a light proof is a poor guide to a heavy one.
// It goes by the best of several tries, or one stall would leave every sample too light.
func (r *runner) amountFor(seconds float64, run job) (float64, error) {
	const leastTries = 4
	var best float64
	for amount, try := 1.0, 1; ; try++ {
		start := r.now()
		done, err := run(amount)
		best = max(best, done/r.since(start))
		if amount = min(best*seconds, 16*done); err != nil || try >= leastTries && done > best*seconds*2/3 {
			return amount, err
		}
	}
}

// fairRates samples jobs that are to be ranked. A heavier proof is a little faster for each call,
// so jobs that are close enough in speed for that to matter all get the same amount.
func (r *runner) fairRates(jobs []job) ([]func() (float64, error), error) {
	const closeFactor = 2
	amounts := make([]float64, len(jobs))
	for i, run := range jobs {
		var err error
		if amounts[i], err = r.amountFor(r.seconds, run); err != nil {
			return nil, err
		}
	}
	ascending := slices.Sorted(slices.Values(amounts))
	samplers := make([]func() (float64, error), len(jobs))
	for i, amount := range amounts {
		for _, other := range ascending {
			if other > amount && other < closeFactor*amount {
				amount = other
			}
		}
		samplers[i] = func() (float64, error) { return r.rateAt(amount, jobs[i]) }
	}
	return samplers, nil
}

// repeated is the job of calling run, which does that much work, over and over.
func repeated(each float64, run func() error) job {
	return func(amount float64) (done float64, err error) {
		for ; done < amount && err == nil; done += each {
			err = run()
		}
		return done, err
	}
}

// rateOf is the subject whose figure is a job's work a second.
func (r *runner) rateOf(f results.Figure, run job) subject {
	return subject{figure: f, sample: r.rate(run), briefTiming: r.brief(run)}
}

// timeOf is the subject whose figure is the mean time of one unit of a job's work.
func (r *runner) timeOf(f results.Figure, run job) subject {
	rate := r.rateOver(r.seconds/4, run)
	return subject{figure: f, briefTiming: r.brief(run), sample: func() (float64, error) {
		perSecond, err := rate()
		return 1 / perSecond, err
	}}
}

// A task is a figure of time, with what it times.
type task struct {
	figure results.Figure
	run    func() error
	// parallel is set for work on several threads.
	parallel bool
}

// measureFromCold records each task's time, and from the same runs the bytes that it allocates, which bound its peak.
func (r *runner) measureFromCold(ctx context.Context, tasks []task, bytes kind) (times, memory []results.Figure, err error) {
	allocated := make([][]float64, len(tasks))
	var subjects []subject
	for i, t := range tasks {
		subjects = append(subjects, subject{figure: t.figure, parallel: t.parallel, sample: func() (float64, error) {
			took, bytes, err := r.timeFromCold(t.run)
			allocated[i] = append(allocated[i], bytes)
			return took, err
		}})
	}
	times, err = r.measure(ctx, subjects)
	for i, f := range times {
		const warmUp = 1
		m := bytes.at(f.Series, f.Axis, f.X)
		if tasks[i].parallel { // what threads allocate depends on how the host schedules them
			m.Reference = f.Reference
		}
		memory = append(memory, r.record(m, allocated[i][warmUp:]))
	}
	return times, memory, err
}

func (r *runner) timeFromCold(run func() error) (seconds, allocated float64, err error) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.GC() // the second one empties the pools
	runtime.ReadMemStats(&before)
	start := r.now()
	err = run()
	seconds = r.since(start)
	runtime.ReadMemStats(&after)
	return seconds, float64(after.TotalAlloc - before.TotalAlloc), err
}

// prove makes a proof of a fresh challenge.
func prove(ctx context.Context, b *hashers.Backend, threads int, weight uint64, paths int) (verifier.Claim, error) {
	return proofKind{b, dpow.Format1, weight, paths}.prove(ctx, threads)
}

// wholeProofs is the job of making one proof, which counts as 2w calls.
func wholeProofs(ctx context.Context, b *hashers.Backend, threads int) job {
	return func(calls float64) (float64, error) {
		weight := uint64(min(max(calls/2, defaultPaths), dpow.MaxWeight))
		_, err := prove(ctx, b, threads, weight, defaultPaths)
		return 2 * float64(weight), err
	}
}

// lightProofs is wholeProofs for a brief timing. It opens few paths, so that building the tree is most of
// the work, as it is in a heavy proof.
func lightProofs(ctx context.Context, b *hashers.Backend) job {
	const paths, leastWeight = 16, 256
	return func(calls float64) (float64, error) {
		// A ragged tree is slower for each call, so the weight keeps only its three highest bits.
		weight := uint64(min(max(calls/2, leastWeight), dpow.MaxWeight))
		weight &^= 1<<(bits.Len64(weight)-3) - 1
		_, err := prove(ctx, b, 1, weight, paths)
		return 2 * float64(weight), err
	}
}

// counted is the job of a loop that makes at least that many calls, and returns how many it made.
func counted(run func(calls int) (made int)) job {
	return func(calls float64) (float64, error) { return float64(run(max(1, int(calls)))), nil }
}
