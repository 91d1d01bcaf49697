package peerbook

import "time"

const (
	// The wait after a failed dial doubles from firstWait to quickWait. Unless the dial is urgent, it
	// then grows with the length of the outage, up to slowWait.
	firstWait, quickWait, slowWait = 50 * time.Millisecond, 400 * time.Millisecond, 10 * time.Second
	outageOverWait                 = 16

	// A peer that answers and hangs up within lastingLink is full, or has banned us. Its wait doubles too.
	lastingLink                      = 5 * time.Second
	needyRefusedWait, maxRefusedWait = time.Second, 30 * time.Second
)

// A retry says when an address may be dialled again.
type retry struct {
	notBefore    time.Time
	failures     int
	failingSince time.Time
	briefLinks   int
}

func (r *retry) due(now time.Time) bool { return !now.Before(r.notBefore) }

func doubled(times int, most time.Duration) time.Duration {
	return min(firstWait<<min(times, 16), most)
}

func (r *retry) failed(now time.Time, urgent bool) {
	if r.failures == 0 {
		r.failingSince = now
	}
	wait := doubled(r.failures, quickWait)
	if !urgent {
		wait = max(wait, min(now.Sub(r.failingSince)/outageOverWait, slowWait))
	}
	r.notBefore, r.briefLinks = now.Add(wait), 0
	r.failures++
}

func (r *retry) reached(now time.Time, needy bool) {
	most := maxRefusedWait
	if needy {
		most = needyRefusedWait
	}
	r.briefLinks++
	r.notBefore, r.failures = now.Add(doubled(r.briefLinks, most)), 0
}

// whileLinked leaves firstWait after the end of a link, for both sides to clear it away.
func (r *retry) whileLinked(now, since time.Time) {
	r.failures = 0
	if now.Sub(since) >= lastingLink {
		r.briefLinks = 0
	}
	if soonest := now.Add(firstWait); r.briefLinks == 0 || r.notBefore.Before(soonest) {
		r.notBefore = soonest
	}
}
