package prover

import (
	"time"

	"github.com/sievebench/sievebench/dpow"
)

const (
	// One toll in 20,000 takes over 10 times the mean, and its calls are slower than a tree's.
	tollAllowance = 12
	// Openings are small tasks, which leave lanes and threads idle.
	openingAllowance = 1.25
	// timePerPath covers drawing, listing and copying a path.
	timePerPath = time.Microsecond

	// The allowance for stalls lies between two bounds. Each is a time, or a share of the window if that is more.
	leastStall, leastStallShare = 3 * time.Millisecond, 400
	mostStall, mostStallShare   = 4 * time.Millisecond, 200
)

// delays is what recent proofs have shown of the host.
type delays struct {
	// stall is the longest that a thread was kept from its core.
	stall time.Duration
	// late is the sum of the times by which proofs missed their deadlines, beyond one stall each.
	late time.Duration
}

// fade forgets an eighth, so that one bad moment does not cost every later step.
func (d *delays) fade() { d.stall, d.late = d.stall-d.stall/8, d.late-d.late/8 }

// finished excuses a proof that is late by one stall, since keeping time for each would cost every step as much.
func (d *delays) finished(pastDeadline time.Duration) {
	d.late += max(0, pastDeadline-min(d.stall, mostStall))
}

// allowance returns the time to keep for what the work of a close does not explain. A thread may be stalled
// as the tree is to stop, and again while it closes.
func (d *delays) allowance(window time.Duration) time.Duration {
	stalls := min(2*d.stall, max(mostStall, window/mostStallShare))
	stalls = max(stalls, leastStall, window/leastStallShare)
	return min(stalls, window/4) + min(d.late, window/10)
}

// closingTime returns how long the work of a close takes, at a rate in leaves a second.
func closingTime(weight uint64, paths, floor int, rate float64) time.Duration {
	const callsOfLeaf = 2
	opening := openingAllowance * float64(min(weight, uint64(paths)<<floor))
	toll := tollAllowance * float64(dpow.MeanTollCalls(weight)) / callsOfLeaf
	return timeAt(rate, opening+toll) + time.Duration(paths)*timePerPath
}

func timeAt(rate, leaves float64) time.Duration {
	const longest = 1e9 // seconds, which a Duration holds
	return time.Duration(min(leaves/max(rate, 1), longest) * float64(time.Second))
}

// A meter follows the rate of a whole crew, in leaves a second.
type meter struct {
	began, lapBegan   time.Time
	leaves, lapLeaves uint64
	// lastLap is the rate of the last whole lap, if laps is above 0.
	lastLap float64
	laps    int
}

// read returns the mean rate so far, and that or the last lap's, whichever is lower.
func (m *meter) read(now time.Time, lap time.Duration) (mean, cautious float64) {
	if took := now.Sub(m.lapBegan); took >= lap {
		m.lastLap = float64(m.leaves-m.lapLeaves) / took.Seconds()
		m.lapBegan, m.lapLeaves = now, m.leaves
		m.laps++
	}
	mean = float64(m.leaves) / max(now.Sub(m.began), time.Microsecond).Seconds()
	if m.laps == 0 {
		return mean, mean
	}
	return mean, min(mean, m.lastLap)
}
