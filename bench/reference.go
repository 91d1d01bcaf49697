package bench

import (
	"crypto/sha512"
	"runtime"
	"sync"
	"time"

	"github.com/sievebench/sievebench/results"
)

var referenceRate = kind{"reference", results.CallsPerSecond, ""}

// A brief timing is well under a scheduler's time slice, and well over the cost of reading the clock.
const (
	briefSeconds       = 0.0005
	longestBriefTiming = 4 * briefSeconds
)

// referenceWork is code that no change to this project touches, so its speed is the host's. Saved
// runs are compared by it: it must never change.
func referenceWork() (calls float64) {
	const blocks = 2048
	var text [1 << 14]byte
	for range blocks * sha512.BlockSize / len(text) {
		digest := sha512.Sum512(text[:])
		copy(text[:], digest[:])
	}
	return blocks
}

// A reference is the host's speed in each round of one measurement. A nil one does nothing.
type reference struct {
	r                     *runner
	figure                results.Figure
	threads               int
	calls, seconds, peaks []float64
}

func (r *runner) newReference(parallel bool) *reference {
	series, threads := "one thread", 1
	if parallel {
		series, threads = "all threads", runtime.GOMAXPROCS(0)
	}
	group := 1
	for _, f := range r.out.Figures {
		if f.Suite == r.suite && f.Metric == referenceRate.metric && f.Series == series {
			group++
		}
	}
	f := referenceRate.at(series, "group", float64(group))
	f.Suite = r.suite
	return &reference{r, f, threads, make([]float64, r.rounds), make([]float64, r.rounds), make([]float64, r.rounds)}
}

func (ref *reference) time(round int) {
	if ref == nil {
		return
	}
	const briefTimings = 12
	var mutex sync.Mutex
	work := func() {
		var done, peak float64
		for range briefTimings {
			start := ref.r.now()
			calls := referenceWork()
			done, peak = done+calls, max(peak, calls/ref.r.since(start))
		}
		mutex.Lock()
		defer mutex.Unlock()
		ref.calls[round], ref.peaks[round] = ref.calls[round]+done, max(ref.peaks[round], peak*float64(ref.threads))
	}
	start := ref.r.now()
	var others sync.WaitGroup
	for range ref.threads - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
	ref.seconds[round] += ref.r.since(start)
}

func (ref *reference) record() {
	if ref == nil {
		return
	}
	rates := make([]float64, len(ref.calls))
	for i := range rates {
		rates[i] = ref.calls[i] / ref.seconds[i]
	}
	if ref.r.coarseClock {
		ref.peaks = nil
	}
	ref.r.record(withPeaks(ref.figure, rates, ref.peaks), rates)
}

// brief times a job for a moment. It sizes by the best rate so far, so that other load cannot shrink the amount.
func (r *runner) brief(run job) func() (float64, error) {
	var best float64
	return func() (float64, error) {
		rate, err := r.rateAt(max(1, best*briefSeconds), run)
		best = max(best, rate)
		return rate, err
	}
}

// clockIsCoarse reports whether the clock's least step is over 1% of a brief timing, as on Windows.
func clockIsCoarse() bool {
	for range 5 {
		start := time.Now()
		var step time.Duration
		for step == 0 {
			step = time.Since(start)
		}
		if step.Seconds() < briefSeconds/100 {
			return false
		}
	}
	return true
}
