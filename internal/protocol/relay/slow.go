package relay

import (
	"cmp"
	"time"
)

const (
	firstWindow, leastWindow, greatestWindow = 128 << 10, PieceSize, 16 << 20
	// queueShare: the window aims at a queue of this part of the reserve.
	queueShare = 16
)

// A window bounds the bytes that a link's slow lane has asked for and not received. It follows the delay that
// they meet, as LEDBAT does, so it gives way to whatever really fills the node's link, and to nothing else.
type window struct {
	size int
	// full is set if the window last held back an Ask.
	full bool
}

// timed takes the time from an Ask to one of its pieces.
func (r *Relay) timed(l *link, took time.Duration) {
	w, target := &l.window, float64(r.config.reserve())/queueShare
	if room := 1 - float64(took-l.roundTrip)/target; room < 0 || w.full {
		w.size = min(max(w.size+int(PieceSize*max(room, -1)), leastWindow), greatestWindow)
	}
}

func (r *Relay) scheduleSlow(l *link) {
	room := l.window.size
	for _, o := range l.pulls {
		if o.lane == slow && !o.pushed && o.asked > o.got {
			room -= max(o.asked-o.got, PieceSize/4)
		}
	}
	for {
		o := r.nextSlow(l)
		l.window.full = o != nil
		if o == nil || room <= 0 {
			return
		}
		if o.state == queued {
			r.start(o)
		}
		before := o.asked
		r.ask(o, room)
		room -= max(o.asked-before, PieceSize/4)
	}
}

// nextSlow returns what a link should be asked for next: more of a pull, or a better one.
func (r *Relay) nextSlow(l *link) (best *offer) {
	for _, o := range l.pulls {
		if o.lane == slow && o.state == pulling && o.asked < o.claim.Size {
			o.rank.timely = r.timely(o.claim.Step)
			if best == nil || o.rank.above(best.rank) {
				best = o
			}
		}
	}
	o := r.next(l, slow)
	if best == nil || o == nil {
		return cmp.Or(best, o)
	}
	begun := best.rank
	begun.lot = ^uint32(0) // among equals, finish what is begun
	if o.rank.above(begun) {
		return o
	}
	return best
}
