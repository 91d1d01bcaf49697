package relay

import "slices"

const (
	// A link's depth is how many pulls it may have in the fast lane. Two keep it busy while an Ask travels.
	leastDepth, firstDepth = 2, 3
	// maxInFlight is shared among the links, and bounds each one's depth.
	maxInFlight = 48
	// manyLinks is from where a node spreads its pulls thinly, since most messages have several announcers.
	manyLinks = 8
	// maxStalledBytes is shared among the links, for the parts of messages that are overdue.
	maxStalledBytes = 64 << 20
)

// schedule asks for whatever there is room for. Each link has room of its own, so none can take another's.
func (r *Relay) schedule() {
	for _, l := range r.links {
		if len(l.queues[fast]) > 0 {
			r.scheduleFast(l)
		}
	}
	for _, l := range r.links {
		if len(l.queues[slow])+len(l.pulls) > 0 {
			r.scheduleSlow(l)
		}
	}
}

// load counts a link's pulls in the fast lane, and says whether any is keeping pace.
func (l *link) load() (pulls int, live bool) {
	for _, o := range l.pulls {
		if o.lane == fast {
			pulls++
			live = live || o.state == pulling && !o.overdue
		}
	}
	return pulls, live
}

func (r *Relay) scheduleFast(l *link) {
	depth := min(l.depth, max(leastDepth, maxInFlight/len(r.links)))
	if len(r.links) >= manyLinks && r.norm.count > 0 {
		depth = min(depth, 1+max(l.pulled[0], l.pulled[1])/3)
	}
	for pulls, _ := l.load(); pulls < depth; pulls++ {
		o := r.next(l, fast)
		if o == nil {
			return
		}
		r.start(o)
		r.ask(o, o.claim.Size)
	}
}

func (r *Relay) start(o *offer) {
	if o.message.failures > 0 && o.message.copies == 0 {
		r.counters.Retries++
	}
	o.move(pulling)
	o.pull = &pull{began: r.now, due: r.now + r.config.replyTime()}
	o.latest = o.due + r.allowance(o, false)
	if o.rank.urgent() && !r.pace.known() {
		// That allowance is most of the reserve. It must leave the time to ask the others.
		cutOff := r.sendTime(o.claim.Step) + r.config.reserve()
		lastCall := r.now + max(cutOff-r.config.replyTime()-r.wall, 1)
		o.due, o.latest = min(o.due, lastCall), min(o.latest, lastCall)
	}
	r.wakeBy(o.due)
}

// ask asks for more bytes, in whole pieces. The slow lane times each.
func (r *Relay) ask(o *offer, more int) {
	pieces := (min(more, o.claim.Size-o.asked) + PieceSize - 1) / PieceSize
	o.asked = min(o.asked+pieces*PieceSize, o.claim.Size)
	for ; o.lane == slow && pieces > 0; pieces-- {
		o.askedAt = append(o.askedAt, r.now)
	}
	r.send(o.link, Frame{Kind: Ask, Ref: o.ref, Bytes: o.asked})
}

func (l *link) pullOf(ref uint64) int {
	return slices.IndexFunc(l.pulls, func(o *offer) bool { return o.ref == ref })
}

func (r *Relay) gotPiece(l *link, f *Frame) {
	r.counters.Received += uint64(len(f.Data))
	at := l.pullOf(f.Ref)
	if at < 0 || len(f.Data) != min(PieceSize, l.pulls[at].asked-l.pulls[at].got) {
		r.blame(l, "it sent bytes that were not asked for")
		return
	}
	o := l.pulls[at]
	o.got += len(f.Data)
	if len(o.askedAt) > 0 {
		r.timed(l, r.now-o.askedAt[0])
		o.askedAt = o.askedAt[1:]
	}
	if o.state == pulling {
		o.pieces = append(o.pieces, f.Data)
	}
	whole := o.got == o.claim.Size
	if !whole || at+1 < len(l.pulls) {
		r.extend(l, at, len(f.Data))
	}
	if whole && o.pushed {
		r.pace.note(o, r.now-o.began)
	}
	switch {
	case whole && o.state == pulling:
		o.move(checking)
		r.adjustDepth(o)
		r.out.Arrivals = append(r.out.Arrivals, Arrival{Peer: l.Peer, Claim: o.claim, Pieces: o.pieces, offer: o})
		o.pieces = nil
	case whole:
		o.withdraw()
	case o.lane == fast:
		return
	}
	r.scheduleFast(l)
	r.scheduleSlow(l)
}

// adjustDepth takes a finished pull. A link gets enough pulls to cover its round trip, and no more: one
// that waits in a queue could have gone to another announcer.
func (r *Relay) adjustDepth(o *offer) {
	if o.lane != fast || o.pushed {
		return
	}
	l := o.link
	switch pulls, _ := l.load(); {
	case r.now-o.began > 2*l.roundTrip+r.config.replyTime()/2:
		l.depth = max(l.depth-1, leastDepth)
	case pulls+1 >= l.depth:
		l.depth++
	}
}

func (r *Relay) gone(l *link, ref uint64) {
	at := l.pullOf(ref)
	if at < 0 {
		return
	}
	// A correct peer forgets a message only when it is old.
	o := l.pulls[at]
	if o.state == pulling && r.timely(o.claim.Step) {
		r.distrust(l)
	}
	o.withdraw()
	r.schedule()
}
