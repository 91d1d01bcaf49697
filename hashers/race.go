package hashers

import (
	"cmp"
	"slices"
	"time"
)

// A clock is time.Now, except in tests.
type clock func() time.Time

// Laps take some tens of microseconds, so that few are interrupted, and a busy neighbour slows all of a round alike.
const (
	setRounds     = 11
	backendRounds = 7
)

// SetRace is how a backend with two sets of kernels, narrow and wide, chose one on this host.
type SetRace struct {
	Chosen, Other string
	// Speedup is the chosen set's speed over the other's, as the median of interleaved rounds. It can be a little
	// below 1, since the wide set must win clearly. It is 0 if the clock is too coarse to tell.
	Speedup float64
}

// SetRace returns false for a backend that has one set of kernels, or cannot run.
func (b *Backend) SetRace() (race SetRace, raced bool) {
	if b.check() != nil || b.race == nil {
		return SetRace{}, false
	}
	return *b.race, true
}

// chooseSet tests b's kernels and wide's, and takes over wide's if they are over neededLead times as fast.
func (b *Backend) chooseSet(wide *Backend, neededLead float64, now clock) error {
	if err := cmp.Or(b.knownAnswerTest(), wide.knownAnswerTest()); err != nil {
		return err
	}
	times := timeLaps([]*Backend{b, wide}, setRounds, now)
	switch lead := medianRatio(times[0], times[1]); {
	case lead > neededLead:
		b.batch, b.rows = wide.batch, wide.rows
		b.race = &SetRace{"wide", "narrow", lead}
	case lead > 0:
		b.race = &SetRace{"narrow", "wide", 1 / lead}
	default:
		b.race = &SetRace{"narrow", "wide", 0}
	}
	return nil
}

// medianRatio returns 0 unless most rounds have a time for both.
func medianRatio(a, b []time.Duration) float64 {
	var ratios []float64
	for round := range a {
		if a[round] > 0 && b[round] > 0 {
			ratios = append(ratios, float64(a[round])/float64(b[round]))
		}
	}
	if 2*len(ratios) <= len(a) {
		return 0
	}
	slices.Sort(ratios)
	return ratios[len(ratios)/2]
}

// fastestOf goes by each backend's best round, since noise only ever slows one down.
func fastestOf(backends []*Backend, now clock) (winner *Backend) {
	var best time.Duration
	for i, times := range timeLaps(backends, backendRounds, now) {
		// Where the clock is too coarse to tell, a tie goes to the wider kernel.
		if b, took := backends[i], slices.Min(times); winner == nil || took < best || took == best && b.lanes() > winner.lanes() {
			winner, best = b, took
		}
	}
	return winner
}

func (b *Backend) lanes() int {
	if b.rows == nil {
		return 1
	}
	return b.rows.lanes
}

// timeLaps returns the time of each backend's lap in each round, after one round of warm-up.
// Every other round runs backwards, so that no backend always follows the same one.
func timeLaps(backends []*Backend, rounds int, now clock) [][]time.Duration {
	t := newTrack()
	times := make([][]time.Duration, len(backends))
	for round := range 1 + rounds {
		for i := range backends {
			if round%2 == 1 {
				i = len(backends) - 1 - i
			}
			took := t.lap(backends[i], now)
			if round > 0 {
				times[i] = append(times[i], took)
			}
		}
	}
	return times
}

// A track is the memory that laps run on. Its parts are allocated as a forest's are, and so aligned alike.
type track struct {
	children *[2 * rowCalls]Node
	parents  *[rowCalls]Node
	indices  *[maxLanes]Node
	seed     [1]Node
}

func newTrack() *track {
	return &track{children: new([2 * rowCalls]Node), parents: new([rowCalls]Node), indices: new([maxLanes]Node)}
}

// lap returns the time for a row of leaves and a row of parents, which a tree has in equal numbers.
func (t *track) lap(b *Backend, now clock) time.Duration {
	if b.rows == nil {
		// One call at a time is as fast in a short run as in a long one, and a whole lap would hold up the start.
		const fraction = 12
		const calls = 2 * rowCalls / fraction
		start := now()
		b.batch(t.parents[:calls], t.children[:2*calls], t.seed[:], 1)
		return fraction * now().Sub(start)
	}
	// The last lap has pushed this code out of the caches, which would count against the longer kernels.
	t.leaves(b.rows, 2*b.rows.lanes)
	t.join(b.rows, 2*b.rows.lanes)
	start := now()
	t.leaves(b.rows, rowCalls)
	t.join(b.rows, rowCalls)
	return now().Sub(start)
}

func (t *track) leaves(k *rowKernels, calls int) {
	k.leaves(&t.children[0][0], &t.indices[0][0], &t.seed[0][0], &levels[0][0], calls/k.lanes)
}

func (t *track) join(k *rowKernels, calls int) {
	k.parents(&t.parents[0][0], &t.children[0][0], &t.seed[0][0], &levels[1][0], calls/k.lanes)
}
