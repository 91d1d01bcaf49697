package relay

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// recordSteps is for how many steps a link's merit or failure counts.
const recordSteps = 8

type link struct {
	wire.Link
	down bool

	// Each of these holds before the step that it names. They order the links, and shut none out.
	provenUntil  uint64 // it was first with a message of the fast lane
	suspectUntil uint64 // it failed to deliver what it announced

	queues [lanes]queue
	parked [lanes][]*offer
	pulls  []*offer
	// roundTrip is the least time from a Probe to its Echo. timer is the Probe that is being timed, or 0.
	roundTrip, timedFrom time.Duration
	timer                uint64
	depth                int
	window               window
	// pulled counts the first copies that were pulled from it in the fast lane: in this step, and in the last.
	pulled [2]int

	invited        int // the bytes that the peer may push
	pushesReceived uint64
	mayPush        int
	pushesSent     uint64

	service
}

// A stranger dialled this node and has shown no work. Anyone can be any number of them.
func (r *Relay) stranger(l *link) bool { return !l.Chosen() && r.step >= l.provenUntil }

func (r *Relay) suspect(l *link) bool { return r.step < l.suspectUntil }

// sortLinks puts first those that get a message when several could.
func (r *Relay) sortLinks() {
	distrust := func(l *link) int {
		switch {
		case r.suspect(l):
			return 3
		case r.stranger(l):
			return 2
		case !l.Chosen():
			return 1
		}
		return 0
	}
	slices.SortStableFunc(r.links, func(a, b *link) int { return cmp.Compare(distrust(a), distrust(b)) })
}

// LinkUp adds a link, and tells it of every message held, the newest steps first.
func (r *Relay) LinkUp(up wire.Link) {
	l := &link{
		Link: up, depth: firstDepth, window: window{size: firstWindow}, roundTrip: r.config.replyTime(),
		service: service{transfers: map[uint64]transfer{}},
	}
	r.links, r.byID[l.ID] = append(r.links, l), l
	r.sortLinks()
	r.invite(l)
	r.timeRoundTrip(l)
	for _, step := range slices.Backward(slices.Sorted(maps.Keys(r.ledgers))) {
		for _, c := range r.ledgers[step].held {
			if !c.replaced {
				r.send(l, Frame{Kind: Announce, Ref: c.ref, Claim: c.claim})
			}
		}
	}
}

// LinkDown removes a link, and turns to others for what it owed.
func (r *Relay) LinkDown(id wire.LinkID) {
	l := r.byID[id]
	if l == nil {
		return
	}
	l.down = true
	delete(r.byID, id)
	is := func(other *link) bool { return other == l }
	r.links, r.turns = slices.DeleteFunc(r.links, is), slices.DeleteFunc(r.turns, is)
	for _, o := range slices.Concat(l.pulls, l.queues[fast], l.queues[slow], l.parked[fast], l.parked[slow]) {
		o.withdraw()
	}
	r.schedule()
	r.serveStrangers()
}

// timeRoundTrip is called when a link should be idle. Pieces would show the round trip with the queues that they make.
func (r *Relay) timeRoundTrip(l *link) {
	if l.timer == 0 {
		l.timer, l.timedFrom = r.random.Uint64()|1, r.now
		r.send(l, Frame{Kind: Probe, Ref: l.timer})
	}
}

// invite lets a peer push what the reserve allows each node: one message a step, with a full block.
// No other peer can then hold up a message between its maker and this node.
func (r *Relay) invite(l *link) {
	size := min(r.fullSize(0, r.config.MaxWeight), r.config.MaxMessageSize)
	if l.invited < size {
		l.invited = size
		r.send(l, Frame{Kind: Invite, Ref: l.pushesReceived, Bytes: l.invited})
	}
}

// credit rewards the link behind the first copy of a message of the fast lane.
func (r *Relay) credit(o *offer) {
	l := o.link
	if !o.pushed {
		l.pulled[0]++
	}
	promoted := r.stranger(l) || r.suspect(l)
	l.provenUntil, l.suspectUntil = r.step+recordSteps, 0
	if promoted {
		r.sortLinks()
		r.serveStrangers()
	}
}

func (r *Relay) distrust(l *link) {
	l.suspectUntil = r.step + recordSteps
	r.sortLinks()
}
