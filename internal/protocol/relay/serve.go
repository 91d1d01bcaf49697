package relay

import (
	"math"
	"slices"
	"time"
)

const (
	// When there are more than maxStrangers, so many are served at a time. More are before the first
	// delivery, when nobody has had the chance to show work.
	maxStrangers, firstStrangers = 8, 32
	// turnBytes is what a stranger is sent before it must show that it has read it.
	turnBytes = 128 << 10
)

// PushDelay is the most that a maker waits between so many Push frames and their pieces. It lets them all leave first: behind
// the pieces for other peers, one would come after their announcements, and its peer would pull a second copy.
// Sending to a few peers at a time would do that too, but would let peers that hold their turns delay the rest.
func PushDelay(pushes int) time.Duration {
	const least, few, eachMore, most = 3 * time.Millisecond, 7, 1500 * time.Microsecond, 40 * time.Millisecond
	return min(least+time.Duration(max(pushes-few, 0))*eachMore, most)
}

type push struct {
	to  *link
	ref uint64
}

// A heldCopy is a message that peers have been offered.
type heldCopy struct {
	ref      uint64
	claim    Claim
	data     []byte
	replaced bool
}

// A transfer counts the bytes of a copy that a peer has asked for and been sent. No byte is sent twice.
type transfer struct{ asked, sent int }

// A service is the sending half of a link.
type service struct {
	transfers map[uint64]transfer // by Ref
	owed      []uint64
	// probe is the Ref that the peer has yet to echo, or 0. Until turnEnds it holds one of the strangers' places.
	probe    uint64
	turnEnds time.Duration
}

func (r *Relay) announce(m *message, c Claim, data []byte, own bool) {
	if m.served != nil {
		m.served.replaced = true
	}
	r.lastRef++
	held := &heldCopy{ref: r.lastRef, claim: c, data: data}
	m.served, m.ledger.held, r.held[held.ref] = held, append(m.ledger.held, held), held
	for _, l := range r.links {
		kind := Announce
		if own && c.Size <= l.mayPush {
			kind, l.mayPush, l.pushesSent = Push, 0, l.pushesSent+1
			r.pushes = append(r.pushes, push{l, held.ref})
			r.pushAt = r.now + min(PushDelay(len(r.pushes)), r.config.reserve()/32)
			r.wakeBy(r.pushAt)
		} else if slices.Contains(m.holders, l) {
			continue
		}
		r.send(l, Frame{Kind: kind, Ref: held.ref, Claim: c})
	}
	m.holders = nil
}

// finishPushes sends the pieces of the messages that were pushed a moment ago.
func (r *Relay) finishPushes() {
	if len(r.pushes) > 0 && r.pushAt > r.now {
		r.wakeBy(r.pushAt)
		return
	}
	// In one order everywhere, all pushes would meet at the same receiver.
	r.random.Shuffle(len(r.pushes), func(i, j int) { r.pushes[i], r.pushes[j] = r.pushes[j], r.pushes[i] })
	for _, p := range r.pushes {
		if !p.to.down {
			r.asked(p.to, p.ref, math.MaxInt)
		}
	}
	r.pushes = nil
}

func (r *Relay) asked(l *link, ref uint64, upTo int) {
	held := r.held[ref]
	if held == nil {
		r.send(l, Frame{Kind: Gone, Ref: ref})
		return
	}
	t := l.transfers[ref]
	if upTo = min(upTo, len(held.data)); upTo <= t.asked {
		return
	}
	if t.sent >= t.asked {
		l.owed = append(l.owed, ref)
	}
	l.transfers[ref] = transfer{upTo, t.sent}
	if !r.rationed(l) {
		r.serve(l, math.MaxInt)
		return
	}
	if !slices.Contains(r.turns, l) {
		r.turns = append(r.turns, l)
	}
	r.serveStrangers()
}

// rationed reports whether a link must take turns, so that the peers which this node chose keep a share.
func (r *Relay) rationed(l *link) bool {
	crowd := maxStrangers
	if r.norm.count == 0 {
		crowd = firstStrangers
	}
	if len(r.links) <= crowd || !r.stranger(l) {
		return false
	}
	strangers, chosen := 0, false
	for _, other := range r.links {
		chosen = chosen || other.Chosen()
		if r.stranger(other) {
			strangers++
		}
	}
	return chosen && strangers > crowd
}

// serve sends what a link has asked for, until it has sent so many bytes, and returns how many it has.
func (r *Relay) serve(l *link, most int) (sent int) {
	for len(l.owed) > 0 {
		ref := l.owed[0]
		if held := r.held[ref]; held == nil {
			r.send(l, Frame{Kind: Gone, Ref: ref})
		} else {
			t := l.transfers[ref]
			for t.sent < t.asked && sent < most {
				piece := held.data[t.sent:min(t.sent+PieceSize, len(held.data))]
				r.send(l, Frame{Kind: Piece, Ref: ref, Data: piece})
				t.sent, sent = t.sent+len(piece), sent+len(piece)
			}
			l.transfers[ref] = t
			if t.sent < t.asked {
				break
			}
		}
		l.owed = l.owed[1:]
	}
	return sent
}

func (r *Relay) serveStrangers() {
	if len(r.turns) == 0 {
		return
	}
	places := maxStrangers
	for _, l := range r.links {
		if l.probe != 0 && l.turnEnds > r.now {
			places--
			r.wakeBy(l.turnEnds)
		}
	}
	var waiting, served []*link
	for _, l := range r.turns {
		switch {
		case !r.rationed(l):
			r.serve(l, math.MaxInt)
		case len(l.owed) == 0:
		case l.probe != 0 || places <= 0:
			waiting = append(waiting, l)
		default:
			places--
			// A turn lasts no longer than its bytes should take, so a stranger gains nothing by not reading.
			turn := r.pace.atMost(r.serve(l, turnBytes), r.config.reserve())
			l.probe, l.turnEnds = r.random.Uint64()|1, r.now+turn+1
			r.send(l, Frame{Kind: Probe, Ref: l.probe})
			r.wakeBy(l.turnEnds)
			served = append(served, l)
		}
	}
	r.turns = slices.Concat(waiting, served)
}

func (r *Relay) echoed(l *link, ref uint64) {
	switch ref {
	case 0:
	case l.timer:
		l.timer, l.roundTrip = 0, min(l.roundTrip, r.now-l.timedFrom)
	case l.probe:
		l.probe = 0
		r.serveStrangers()
	}
}

func (r *Relay) cancelled(l *link, ref uint64) {
	if held := r.held[ref]; held != nil {
		l.transfers[ref] = transfer{len(held.data), len(held.data)}
	}
	r.send(l, Frame{Kind: Gone, Ref: ref})
}
