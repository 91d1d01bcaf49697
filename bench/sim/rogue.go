package sim

import (
	"strconv"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// A rogue is the adversary's end of a link to a correct node. It speaks the relay's frames as it pleases.
type rogue struct {
	*world
	*end
	// place is its number among the node's rogues, which a new name keeps.
	place  int
	offers []offer // by Ref
	// invited is the bytes that it may push, and freeAt when it has dripped what it owes.
	invited int
	freeAt  time.Duration
}

// An offer is how a rogue serves what it announces.
type offer struct {
	data []byte
	// It answers an Ask no sooner than from, after wait, with pace between the pieces.
	from, wait, pace time.Duration
	// short withholds the last piece, and gone says at the end that no more follow.
	short, gone bool
	// push spends the link's invitation, if it has one.
	push  bool
	asked int
	ended bool
}

// presence is how the adversary is linked to each node.
type presence struct {
	// It has so many names at each node, which has dialled the first of them.
	names, dialled int
	// A leech asks for every message that it hears of. One that is deaf never shows that it has read.
	leech, deaf bool
}

// admitRogues gives the adversary a link to the node for each of its names, under a new one where that has ended.
func (n *node) admitRogues() {
	for place := 0; place < n.presence.names && n.running(); place++ {
		if n.rogueAt(place) == nil {
			n.lastName++
			n.admit(&host{peer: wire.Peer("b" + strconv.Itoa(n.lastName))}, place, place < n.presence.dialled, 0)
		}
	}
}

func (n *node) admit(name *host, place int, dialled bool, delay time.Duration) *rogue {
	theirs, ours := n.connect(name, &n.host, delay)
	ours.Dialled = dialled
	r := &rogue{world: n.world, end: theirs, place: place}
	theirs.rogue, n.rogues = r, append(n.rogues, r)
	n.attach(ours)
	n.act()
	return r
}

func (n *node) rogueAt(place int) *rogue {
	for _, r := range n.rogues {
		if r.place == place {
			return r
		}
	}
	return nil
}

func (r *rogue) say(f relay.Frame) {
	r.outbox = append(r.outbox, f)
	r.transmit(r.end)
}

// claimOf is the truth about a copy.
func claimOf(m *message, ticket hashers.Node, fresh bool) relay.Claim {
	c := relay.Claim{Key: (&wire.Message{Record: m.Record}).WorkKey(), Weight: m.Weight, Size: m.size, Fresh: fresh}
	if c.ID == m.ID {
		c.Ticket = ticket
	}
	return c
}

func (r *rogue) announce(c relay.Claim, o offer) {
	ref := uint64(len(r.offers))
	r.offers = append(r.offers, o)
	if !o.push || c.Size > r.invited {
		r.say(relay.Frame{Kind: relay.Announce, Ref: ref, Claim: c})
		return
	}
	r.invited = 0
	r.say(relay.Frame{Kind: relay.Push, Ref: ref, Claim: c})
	r.serve(ref, c.Size)
}

func (r *rogue) hear(frames []relay.Frame) {
	for i := range frames {
		switch f := &frames[i]; f.Kind {
		case relay.Invite:
			r.invited = f.Bytes
		case relay.Ask:
			r.serve(f.Ref, f.Bytes)
		case relay.Cancel:
			r.offers[f.Ref].ended = true
			r.say(relay.Frame{Kind: relay.Gone, Ref: f.Ref})
		case relay.Probe:
			if !r.presence.deaf {
				r.say(relay.Frame{Kind: relay.Echo, Ref: f.Ref})
			}
		case relay.Announce:
			if r.presence.leech {
				r.say(relay.Frame{Kind: relay.Ask, Ref: f.Ref, Bytes: f.Claim.Size})
			}
		}
	}
}

func (r *rogue) serve(ref uint64, upTo int) {
	o := &r.offers[ref]
	at, data := max(r.now+o.wait, o.from), o.data
	if o.pace > 0 {
		at = max(at, r.freeAt)
	}
	var burst []relay.Frame
	release := func() {
		frames := burst
		burst = nil
		r.at(at, func() {
			if !r.offers[ref].ended {
				r.outbox = append(r.outbox, frames...)
				r.transmit(r.end)
			}
		})
	}
	for o.asked < min(upTo, len(data)) {
		piece := data[o.asked:min(o.asked+relay.PieceSize, len(data))]
		o.asked += len(piece)
		if last := o.asked == len(data); last && o.gone {
			burst = append(burst, relay.Frame{Kind: relay.Gone, Ref: ref})
		} else if !last || !o.short {
			burst = append(burst, relay.Frame{Kind: relay.Piece, Ref: ref, Data: piece})
		}
		if o.pace > 0 && len(burst) > 0 {
			at += o.pace
			r.freeAt = at
			release()
		}
	}
	if len(burst) > 0 {
		release()
	}
}

// hand has the adversary give a node a copy now, through one of its names.
func (w *world) hand(n *node, m *message, ticket hashers.Node, fresh bool, place int) {
	if len(n.rogues) > 0 {
		n.rogues[place%len(n.rogues)].announce(claimOf(m, ticket, fresh), offer{data: w.ledger.dataOf(m, ticket)})
	}
}
