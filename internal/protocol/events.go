package protocol

import (
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
)

// Tick tells the node the time. It must be called when [Actions.Wake] says.
func (n *Node) Tick(now wire.Time) {
	n.advance(now)
	n.machine.Tick(now)
}

// LinkUp tells of a new link. One to a banned peer is ordered closed.
func (n *Node) LinkUp(now wire.Time, l wire.Link) {
	n.advance(now)
	if n.Banned(now, l.Peer) {
		n.out.Bans = append(n.out.Bans, Ban{l.Peer, "it is banned"})
		return
	}
	n.links[l.ID] = l
	n.machine.LinkUp(now, l)
	if !l.Legacy {
		n.relay.LinkUp(l)
	}
}

// LinkDown tells of the end of a link. It may be one that the node has dropped already.
func (n *Node) LinkDown(now wire.Time, id wire.LinkID) {
	n.advance(now)
	ended, known := n.links[id]
	if !known {
		return
	}
	delete(n.links, id)
	n.relay.LinkDown(id)
	for _, l := range n.links {
		if l.Peer == ended.Peer {
			return
		}
	}
	n.machine.LinkDown(now, ended.Peer)
}

// Receive takes frames of the relay from one link, and keeps their Data.
func (n *Node) Receive(now wire.Time, from wire.LinkID, frames ...relay.Frame) {
	n.advance(now)
	for i := range frames {
		f := &frames[i]
		n.relay.Receive(from, f)
		if (f.Kind == relay.Announce || f.Kind == relay.Push) && n.machine.AwaitsBlocks() {
			n.machine.Announced(n.links[from].Peer, f.Claim.Key)
		}
	}
}

// Verified answers one of [Actions.Verify], with nil if the bytes are no valid message.
func (n *Node) Verified(now wire.Time, a relay.Arrival, m *wire.Message) {
	n.advance(now)
	if m == nil {
		n.relay.Judged(a, nil)
		n.ban(a.Peer, "it relayed an invalid message")
		return
	}
	n.take(a.Peer, m, a.Claim.Fresh)
	claim := claimOf(m, a.Claim.Fresh)
	n.relay.Judged(a, &claim)
}

// Unannounced takes a valid message that came whole: from a peer of the first release, or with no peer
// from the node's own program.
func (n *Node) Unannounced(now wire.Time, from wire.Peer, m *wire.Message) wire.Verdict {
	n.advance(now)
	return n.take(from, m, true)
}

// take charges a message to the budget that its own coffer earns it. An inactive node cannot tell, and
// takes each peer's word within budgets of that peer's own: a hoard could otherwise hide the network from it.
func (n *Node) take(from wire.Peer, m *wire.Message, calledFresh bool) wire.Verdict {
	claim := claimOf(m, n.machine.Fresh(&m.Record))
	verdict := n.relay.Admits(claim)
	if (verdict == wire.Taken || verdict == wire.OverBudget) && calledFresh && !n.machine.Active() {
		verdict = wire.OverBudget
		if n.relay.Believe(from, claim) {
			verdict = wire.Taken
		}
	}
	if verdict == wire.Taken {
		verdict = n.machine.Receive(n.now, from, *m)
	}
	n.nameAnnouncers(claim.Key)
	if verdict == wire.Taken || verdict == wire.Duplicate {
		n.relay.Hold(claim)
	}
	if verdict != wire.Taken {
		n.out.Dropped = append(n.out.Dropped, relay.Refusal{Key: claim.Key, Verdict: verdict})
	}
	return verdict
}

// nameAnnouncers tells the machine who can serve the blocks of a message that it has just taken, however that came.
func (n *Node) nameAnnouncers(key wire.Key) {
	if n.machine.AwaitsBlocks() {
		for _, peer := range n.relay.Announcers(key) {
			n.machine.Announced(peer, key)
		}
	}
}

// claimOf leaves out the ticket in proof format 2, where no copy replaces another.
func claimOf(m *wire.Message, fresh bool) relay.Claim {
	c := relay.Claim{Key: m.WorkKey(), Weight: m.Weight, Size: len(m.Data), Fresh: fresh}
	if c.ID == m.ID {
		c.Ticket = m.Ticket
	}
	return c
}

// Pace lets the node order proofs. In proof format 2 it needs no pacer, and most caps the weight unless it is 0.
func (n *Node) Pace(now wire.Time, p *pace.Pacer, most uint64) {
	n.advance(now)
	n.machine.Pace(now, p, most)
}

// Progress says whether a job of proof format 1 that has built so many leaves should go on. Calling it is optional.
func (n *Node) Progress(now wire.Time, job, leaves uint64) (keepGoing bool) {
	keepGoing = n.machine.Progress(now, job, leaves)
	n.advance(now)
	return keepGoing
}

// Proved answers one of [Actions.Prove], with its message or, if it was given up, with nil.
func (n *Node) Proved(now wire.Time, job, leaves uint64, proved *wire.Message) {
	n.machine.Proved(now, job, leaves, proved) // first, so that a proof that is ready at the send time is the one sent
	n.advance(now)
}

// Surveyed answers [Actions.Survey].
func (n *Node) Surveyed(now wire.Time, f machine.Finding) {
	n.advance(now)
	n.machine.Surveyed(now, f)
}

// Listed brings the reply to an AskKeys, whose keys rise. The request then needs no [Node.Ended].
func (n *Node) Listed(now wire.Time, request uint64, keys []wire.Key) {
	n.advance(now)
	n.machine.Listed(now, request, keys)
}

// Fetched brings a valid message in reply to an AskMessages. It reports whether the message is new.
func (n *Node) Fetched(now wire.Time, request uint64, m wire.Message) bool {
	n.advance(now)
	isNew := n.machine.Fetched(now, request, m)
	n.nameAnnouncers(m.WorkKey())
	return isNew
}

// BlockAsked reports whether to serve a peer's request for one block, at once. If not, the reply is empty.
func (n *Node) BlockAsked(now wire.Time, peer wire.Peer, id mmr.BlockID) bool {
	n.advance(now)
	return n.machine.BlockAsked(peer, id)
}

// FetchedBlock brings a block that matches its ID, in reply to an AskBlocks. It reports whether the parent is wanted.
func (n *Node) FetchedBlock(now wire.Time, request uint64, id mmr.BlockID, b mmr.Block) (more bool) {
	n.advance(now)
	return n.machine.FetchedBlock(now, request, id, b)
}

// Ended tells that a request is over: served, or else timed out or cut off, as a correct peer's can be.
func (n *Node) Ended(now wire.Time, request uint64, served bool) {
	n.advance(now)
	n.machine.Ended(now, request, served)
}
