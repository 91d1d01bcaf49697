package relay

import (
	"bytes"
	"container/heap"
	"math"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// The offers of one link that may wait in each lane. Both limits grow with the network.
const fastOffers, slowOffers = 2048, 1024

type state int

const (
	idle      state = iota // new or ended
	queued                 // in its link's queue
	parked                 // behind a pull from another link
	pulling                // among its link's pulls
	cancelled              // still among them, since pieces may be on their way
	checking               // with the driver
)

// An offer is one link's announcement of a message, and then the pull of it.
type offer struct {
	link    *link
	message *message // nil once cancelled
	ref     uint64
	claim   Claim
	state   state
	lane    lane
	rank    rank
	index   int // in its queue, or among the parked
	*pull
}

// A pull is the progress of a transfer.
type pull struct {
	began      time.Duration
	pushed     bool
	asked, got int // bytes
	pieces     [][]byte
	// askedAt has the time of the Ask for each piece that is timed and has not come.
	askedAt []time.Duration
	// due is when others may be asked too. Pieces put it off, but for an urgent pull not past latest.
	due, latest     time.Duration
	overdue, failed bool
}

func (r *Relay) announced(l *link, f *Frame) {
	c := &f.Claim
	if c.Size == 0 || c.Size > r.config.MaxMessageSize || c.Weight < r.config.MinWeight || c.Weight > r.config.MaxWeight {
		r.blame(l, "it announced a message that the genesis rules out")
		return
	}
	if f.Kind == Push {
		r.pushed(l, f)
		return
	}
	o := r.newOffer(l, f)
	if o == nil {
		return
	}
	if r.covered(o) {
		o.move(parked)
	} else {
		o.move(queued)
	}
	r.shed(l, o.lane)
	if o.state == queued && o.index == 0 {
		r.schedule()
	}
}

// shed keeps a link's lane within its limit, at the cost of its worst offer.
func (r *Relay) shed(l *link, in lane) {
	q := l.queues[in]
	if len(q)+len(l.parked[in]) <= max([lanes]int{fastOffers, slowOffers}[in], 2*r.norm.names) {
		return
	}
	var worst *offer
	for _, list := range [...][]*offer{q[len(q)/2:], l.parked[in]} { // the heap's leaves
		for _, o := range list {
			if worst == nil || worst.rank.above(o.rank) {
				worst = o
			}
		}
	}
	r.refuse(&worst.claim, wire.OverBudget)
	worst.withdraw()
}

// newOffer returns nil if the message is not wanted.
func (r *Relay) newOffer(l *link, f *Frame) *offer {
	c := &f.Claim
	if v := r.Admits(*c); v != wire.Taken {
		if v != wire.Duplicate {
			r.refuse(c, v)
		}
		return nil
	}
	m, repeats := r.message(c.Key), 0
	for _, o := range m.offers {
		if o.link == l {
			repeats++
		}
	}
	if repeats >= wire.MaxCopies {
		return nil
	}
	p := r.place(c, m.copies > 0)
	o := &offer{link: l, message: m, ref: f.Ref, claim: *c, lane: p.lane, rank: r.rankOf(c, p)}
	m.offers = append(m.offers, o)
	return o
}

func (r *Relay) rankOf(c *Claim, p placement) rank {
	_, density := math.Frexp(float64(c.Weight) / float64(c.Size))
	return rank{timely: r.timely(c.Step), fresh: p.level > 0, density: density, lot: r.random.Uint32()}
}

func (r *Relay) pushed(l *link, f *Frame) {
	if f.Claim.Size > l.invited {
		r.blame(l, "it pushed a message uninvited")
		return
	}
	l.invited, l.pushesReceived = 0, l.pushesReceived+1
	o := r.newOffer(l, f)
	if o == nil {
		l.pulls = append(l.pulls, &offer{link: l, ref: f.Ref, claim: f.Claim, state: cancelled, pull: &pull{began: r.now, pushed: true, asked: f.Claim.Size}})
		return
	}
	r.start(o)
	// The maker sends to all its peers, and this one may be the last. So it gets in advance what pieces would earn,
	// but from the send time: a later push may be of another's message, and meant to hold it up.
	sinceSendTime := (r.wall - r.sendTime(o.claim.Step)).Abs()
	o.asked, o.pushed, o.due = o.claim.Size, true, max(o.due, o.latest-sinceSendTime)
}

// move takes an offer out of the list of its link that its state names, and puts it into another.
func (o *offer) move(to state) {
	l := o.link
	switch o.state {
	case queued:
		heap.Remove(&l.queues[o.lane], o.index)
	case parked:
		list := queue(l.parked[o.lane])
		list.Swap(o.index, len(list)-1)
		list.Pop()
		l.parked[o.lane] = list
	case pulling, cancelled:
		l.pulls = slices.DeleteFunc(l.pulls, func(other *offer) bool { return other == o })
	}
	o.state = to
	switch to {
	case queued:
		heap.Push(&l.queues[o.lane], o)
	case parked:
		o.index, l.parked[o.lane] = len(l.parked[o.lane]), append(l.parked[o.lane], o)
	case pulling, cancelled:
		l.pulls = append(l.pulls, o)
	}
}

// fail counts a pull that is overdue or has ended, and lets the other announcers of its message be asked.
func (o *offer) fail(m *message) {
	if !o.failed {
		o.failed = true
		m.failures++
	}
	for _, other := range m.offers {
		if other.state == parked {
			other.move(queued)
		}
	}
}

// withdraw ends an offer in any state. Only the offers after it in its message's list move.
func (o *offer) withdraw() {
	begun := o.state == pulling || o.state == checking
	o.move(idle)
	o.detach(begun)
}

func (o *offer) detach(begun bool) {
	m := o.message
	if m == nil {
		return
	}
	o.message, m.offers = nil, slices.DeleteFunc(m.offers, func(other *offer) bool { return other == o })
	if len(m.offers) == 0 {
		m.offers = nil
	}
	if begun {
		o.fail(m)
	}
	m.forgetIfEmpty()
}

func (r *Relay) cancel(o *offer) {
	o.state, o.pieces = cancelled, nil
	r.send(o.link, Frame{Kind: Cancel, Ref: o.ref})
	o.detach(true)
}

// settle ends the offers that a held copy has made needless.
func (r *Relay) settle(m *message) {
	for _, o := range slices.Backward(m.offers) {
		if bytes.Compare(o.claim.Ticket[:], m.ticket[:]) <= 0 {
			m.holders = append(m.holders, o.link)
		}
		switch {
		case m.wants(o.claim.Ticket) || o.state == checking:
		case o.state == pulling:
			if o.overdue && o.lane == fast {
				r.distrust(o.link)
			}
			r.cancel(o)
		default:
			o.withdraw()
		}
	}
}

// covered reports whether another pull makes an offer needless for now. After two failures none covers an
// urgent one, so liars hold a message for two rounds at most, under any number of names. A false claim of a
// great size, or of less urgency, would buy time, and so covers nothing.
func (r *Relay) covered(o *offer) bool {
	if o.rank.urgent() && o.message.failures >= 2 {
		return false
	}
	return slices.ContainsFunc(o.message.offers, func(p *offer) bool {
		if p.state != pulling {
			return p.state == checking
		}
		asUrgent := p.lane <= o.lane && (p.rank.urgent() || !o.rank.urgent())
		return !p.overdue && asUrgent && p.claim.Size <= o.claim.Size+o.claim.Size/4 && (!r.suspect(p.link) || r.suspect(o.link))
	})
}

// next returns a link's best offer in a lane that is worth a pull now.
func (r *Relay) next(l *link, in lane) *offer {
	for len(l.queues[in]) > 0 {
		o := l.queues[in][0]
		if r.covered(o) {
			o.move(parked)
			continue
		}
		switch p := r.place(&o.claim, o.message.copies > 0); {
		case !r.hasRoom(o.claim.Step, p):
			r.refuse(&o.claim, wire.OverBudget)
			o.withdraw()
		case p.lane > in || o.rank.timely && !r.timely(o.claim.Step):
			o.move(idle)
			o.lane, o.rank = slow, r.rankOf(&o.claim, p)
			o.move(queued)
			r.shed(l, slow)
		default:
			return o
		}
	}
	return nil
}
