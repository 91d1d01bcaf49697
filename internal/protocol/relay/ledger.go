package relay

import (
	"bytes"
	"maps"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// A message is all that is known under one key.
type message struct {
	ledger *ledger
	id     core.ID
	offers []*offer
	// copies counts the valid ones taken. ticket is the best of theirs, and served the last that peers were offered.
	copies int
	ticket [16]byte
	served *heldCopy
	// holders have announced the held copy or a better one, and need not be told of it.
	holders []*link
	// failures counts the pulls that have been slow or have come to nothing.
	failures int
	// judged is set once an arrival has brought it.
	judged bool
}

func (m *message) wants(ticket [16]byte) bool {
	return m.copies == 0 || m.copies < wire.MaxCopies && bytes.Compare(ticket[:], m.ticket[:]) < 0
}

// A ledger is one step's messages, and what they have cost.
type ledger struct {
	messages map[core.ID]*message
	held     []*heldCopy
	spent    spending
	// believed has what each peer has spent on its word alone, while the node was inactive.
	believed map[wire.Peer]*spending
}

func (r *Relay) carries(step uint64) bool { return wire.CheckStamp(step, r.step) == wire.Taken }

func (r *Relay) known(key wire.Key) *message {
	if l := r.ledgers[key.Step]; l != nil {
		return l.messages[key.ID]
	}
	return nil
}

func (r *Relay) ledger(step uint64) *ledger {
	l := r.ledgers[step]
	if l == nil {
		l = &ledger{messages: map[core.ID]*message{}, believed: map[wire.Peer]*spending{}}
		r.ledgers[step] = l
	}
	return l
}

func (r *Relay) message(key wire.Key) *message {
	l := r.ledger(key.Step)
	m := l.messages[key.ID]
	if m == nil {
		m = &message{ledger: l, id: key.ID}
		l.messages[key.ID] = m
	}
	return m
}

func (m *message) forgetIfEmpty() {
	if m.copies == 0 && len(m.offers) == 0 {
		delete(m.ledger.messages, m.id)
	}
}

func (r *Relay) beginStep(step uint64) {
	r.step = step
	for _, stamp := range slices.Sorted(maps.Keys(r.ledgers)) {
		if !r.carries(stamp) {
			r.expire(r.ledgers[stamp])
			delete(r.ledgers, stamp)
		}
	}
	r.pace.update()
	for _, l := range r.links {
		r.invite(l)
		r.timeRoundTrip(l)
		l.pulled = [2]int{0, l.pulled[0]}
		// The clock may have gone back.
		l.provenUntil, l.suspectUntil = min(l.provenUntil, step+recordSteps), min(l.suspectUntil, step+recordSteps)
		maps.DeleteFunc(l.transfers, func(ref uint64, _ transfer) bool { return r.held[ref] == nil })
	}
	r.sortLinks()
}

func (r *Relay) expire(l *ledger) {
	for _, c := range l.held {
		delete(r.held, c.ref)
	}
	// Pulls go first and by link, so that the frames do not follow a map's order.
	for _, link := range r.links {
		for _, o := range link.pulls {
			if o.state == pulling && o.message.ledger == l {
				r.cancel(o)
			}
		}
	}
	for _, m := range l.messages {
		for _, o := range slices.Backward(m.offers) {
			o.withdraw()
		}
	}
}

// Announcers lists the peers whose announcements of a key are still open.
func (r *Relay) Announcers(key wire.Key) (peers []wire.Peer) {
	if m := r.known(key); m != nil {
		for _, o := range m.offers {
			peers = append(peers, o.link.Peer)
		}
	}
	return peers
}

// Hold notes that the node has a copy, and charges the budget for it.
func (r *Relay) Hold(c Claim) {
	if !r.carries(c.Step) {
		return
	}
	m := r.message(c.Key)
	if !m.wants(c.Ticket) {
		return
	}
	r.charge(&m.ledger.spent, r.place(&c, m.copies > 0), c.Size)
	m.copies, m.ticket, m.holders = m.copies+1, c.Ticket, nil
	if len(m.offers) > 0 {
		r.settle(m)
		r.schedule()
	}
}

// Offer tells peers of a copy that the node has, and reports whether they had not been told of it. The node's
// own message is pushed to those that have invited that. One that is not fresh needs room in its budget.
func (r *Relay) Offer(c Claim, data []byte, own bool) bool {
	r.Hold(c)
	m := r.known(c.Key)
	if m == nil || c.Ticket != m.ticket || m.served != nil && m.served.claim.Ticket == c.Ticket {
		return false
	}
	if !c.Fresh && !r.hasRoom(c.Step, placement{slow, 0}) {
		return false
	}
	r.announce(m, c, data, own)
	return true
}
