package machine

import (
	"maps"
	"math"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// An awaitedVote is a message that votes for a chain whose last blocks the node lacks. The node takes
// them from the peers that announce the message, and passes it on once it can serve them in turn.
type awaitedVote struct {
	message wire.Message
	lacking mmr.BlockID
	// fetched counts the blocks that have come for it.
	fetched int
	// announcers have not yet failed to serve that block.
	announcers []wire.Peer
}

// maxVoteBlocks bounds the blocks that are fetched in a step for the votes of messages of one doubling of
// weight, or more. Blocks take no work, and lighter messages must not use up what heavier ones need.
const maxVoteBlocks = 1024

// votes is what the node knows of the chains that recent messages vote for.
type votes struct {
	// awaited has the heaviest first.
	awaited []*awaitedVote
	// whole has the blocks of voted chains that are held whole, by the step after that was last seen.
	whole map[mmr.BlockID]uint64
	// served and fetched are of this step. fetched counts by the doubling of the weight that asked.
	served  map[servedBlock]bool
	fetched [65]int
}

type servedBlock struct {
	to wire.Peer
	id mmr.BlockID
}

func (v *votes) hasRoom(weight uint64) bool {
	count := 0
	for _, blocks := range v.fetched[bits.Len64(weight):] {
		count += blocks
	}
	return count < maxVoteBlocks
}

// passOn hands a message that the node has taken to the relay, now or once it has the blocks of its vote.
func (m *Machine) passOn(from wire.Peer, message *wire.Message) {
	fresh := m.Fresh(&message.Record)
	// A correct vote of an even step is for a chain that a correct node has voted for before.
	counts := message.Step%2 == 1 && (fresh && message.Step == m.step || !m.Active())
	var lacking mmr.BlockID
	if counts {
		lacking = m.lackingBlock(message.Vote)
	}
	if lacking == (mmr.BlockID{}) {
		m.outgoing = append(m.outgoing, Outgoing{Message: *message, Fresh: fresh})
		return
	}
	v := &m.votes
	at := slices.IndexFunc(v.awaited, func(a *awaitedVote) bool { return a.message.Weight < message.Weight })
	if at < 0 {
		at = len(v.awaited)
	}
	v.awaited = slices.Insert(v.awaited, at, &awaitedVote{message: *message, lacking: lacking, announcers: []wire.Peer{from}})
	m.askForVotes()
}

// lackingBlock returns the newest block of a chain that the node lacks. If it has all that could count, it
// returns zero and notes them as whole.
func (m *Machine) lackingBlock(vote mmr.BlockID) mmr.BlockID {
	v := &m.votes
	floor, ceiling := max(m.stepOf(m.core.Tip()), m.stepOf(m.repairs.fill.root)), uint64(math.MaxUint64)
	if !m.Active() { // older blocks come with its history
		floor = max(floor, back(m.step, uint64(m.reach())))
	}
	var trail []mmr.BlockID
	for id := vote; id != (mmr.BlockID{}) && id != m.repairs.fill.root.ID && v.whole[id] != m.step+1; {
		b, held, err := m.store.Block(id)
		if m.failed(err) || !held {
			return id
		}
		committed := id == m.core.Tip().ID   // it may be a base, whose step is of another network
		if b.Step >= ceiling && !committed { // the vote supports nothing, and says nothing of the rest of the chain
			return mmr.BlockID{}
		}
		trail = append(trail, id)
		if b.Step <= floor || committed {
			break
		}
		id, ceiling = b.Parent, b.Step
	}
	for _, id := range trail {
		v.whole[id] = m.step + 1
	}
	return mmr.BlockID{}
}

// BlockAsked reports whether to serve a peer that asks for one block, which is then as urgent as a message.
// That is so for the blocks of the votes that the node has lately passed on, once in a step.
func (m *Machine) BlockAsked(peer wire.Peer, id mmr.BlockID) bool {
	v, asked := &m.votes, servedBlock{peer, id}
	if v.whole[id] == 0 || v.served[asked] {
		return false
	}
	v.served[asked] = true
	return true
}

// AwaitsBlocks reports whether the machine wants to hear of announcements.
func (m *Machine) AwaitsBlocks() bool { return len(m.votes.awaited) > 0 }

// Announced tells that a peer has announced the work of a key, and so should hold the blocks of its vote.
func (m *Machine) Announced(peer wire.Peer, key wire.Key) {
	for _, a := range m.votes.awaited {
		if a.message.WorkKey() == key && !slices.Contains(a.announcers, peer) {
			a.announcers = append(a.announcers, peer)
			m.askForVotes()
		}
	}
}

// askForVotes asks each announcer for one block at a time, that of the heaviest message first. So a
// peer that stalls holds up only itself, and lighter messages delay a vote by one block at most.
func (m *Machine) askForVotes() {
	busy := map[wire.Peer]bool{}
	for i := range m.repairs.open {
		if r := &m.repairs.open[i]; r.purpose == forVote {
			busy[r.Peer] = true
		}
	}
	for _, a := range m.votes.awaited {
		if !m.mayFetchFor(a) {
			continue
		}
		for _, peer := range a.announcers {
			if busy[peer] {
				continue
			}
			if l := m.peers.find(peer); l != nil {
				busy[peer] = true
				m.openRepair(l, repair{Request: Request{Kind: AskBlocks, Block: a.lacking, Blocks: 1}, ceiling: a.message.Step, purpose: forVote, weight: a.message.Weight})
			}
		}
	}
}

// mayFetchFor allows a vote what a correct one can need. That is more at a node that missed the last odd step.
func (m *Machine) mayFetchFor(a *awaitedVote) bool {
	return (a.fetched < core.MaxNewBlocks || len(m.recent) < widenFrom) && m.votes.hasRoom(a.message.Weight)
}

// reviewVotes follows a request for a block, which the peer has served or not.
func (m *Machine) reviewVotes(asked wire.Peer, block mmr.BlockID) {
	m.votes.awaited = slices.DeleteFunc(m.votes.awaited, func(a *awaitedVote) bool {
		if a.lacking != block {
			return false
		}
		a.lacking = m.lackingBlock(a.message.Vote)
		switch a.lacking {
		case block:
			a.announcers = slices.DeleteFunc(a.announcers, func(p wire.Peer) bool { return p == asked })
		case mmr.BlockID{}:
			m.outgoing = append(m.outgoing, Outgoing{Message: a.message, Fresh: m.Fresh(&a.message.Record)})
			return true
		default:
			a.fetched++
		}
		return false
	})
	m.askForVotes()
}

// closeVotes passes on at the cut-off what still waits, since coffers may name it.
func (m *Machine) closeVotes() {
	v := &m.votes
	for _, a := range v.awaited {
		m.outgoing = append(m.outgoing, Outgoing{Message: a.message})
	}
	v.awaited, v.fetched = nil, [len(v.fetched)]int{}
	clear(v.served)
	maps.DeleteFunc(v.whole, func(_ mmr.BlockID, after uint64) bool { return wire.CheckStamp(after-1, m.step) != wire.Taken })
}
