package machine

import (
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// In each step, so many of the missing chains are asked for, each from so many peers. A false vote costs its maker nothing.
const chainsRepaired, peersAsked = 2, 2

// repairs are requests by name. Peers need not have what is asked for, since it may not exist.
type repairs struct {
	open []repair
	fill fill
}

type purpose int

const (
	forDelivery purpose = iota // what the last delivery shows to be missing
	forVote                    // a block of an awaitedVote
	forRoot                    // the chain of a fill
)

type repair struct {
	Request
	purpose purpose
	// A voted chain's next block must have a step under ceiling.
	ceiling uint64
	// weight is that of the message whose vote it is for.
	weight uint64
}

func (r *repairs) find(request uint64) int {
	return slices.IndexFunc(r.open, func(o repair) bool { return o.ID == request })
}

func (r *repairs) wants(request uint64, key wire.Key) (from wire.Peer, wanted bool) {
	at := r.find(request)
	if at < 0 {
		return "", false
	}
	return r.open[at].Peer, slices.Contains(r.open[at].Keys, key)
}

func (m *Machine) openRepair(l *link, r repair) {
	r.ID, r.Peer = m.ask(l, r.Request), l.Peer
	m.repairs.open = append(m.repairs.open, r)
}

// askAround puts a request to peers in turn. A peer has one of each kind at a time, so a slow one holds up only itself.
func (m *Machine) askAround(r repair, peers int) {
	busy := func(l *link) bool {
		return slices.ContainsFunc(m.repairs.open, func(o repair) bool { return o.Peer == l.Peer && o.Kind == r.Kind && o.purpose != forVote })
	}
	for i := range peers {
		if l := m.peers.next(i%2 == 1 || r.purpose == forRoot, busy); l != nil {
			m.openRepair(l, r)
		}
	}
}

func (m *Machine) endRepair(request uint64) wire.Peer {
	at := m.repairs.find(request)
	if at < 0 {
		return ""
	}
	ended := m.repairs.open[at]
	m.repairs.open = slices.Delete(m.repairs.open, at, at+1)
	if ended.purpose == forVote {
		m.reviewVotes(ended.Peer, ended.Block)
	}
	return ended.Peer
}

// repairMessages asks for messages of the step before last, so that the node can serve a whole history.
func (m *Machine) repairMessages(ids []core.ID) {
	var keys []wire.Key
	for _, id := range ids[:min(len(ids), wire.MaxAsked)] {
		keys = append(keys, wire.Key{Step: m.step - 2, ID: id})
	}
	if len(keys) > 0 {
		m.askAround(repair{Request: Request{Kind: AskMessages, Keys: keys}}, peersAsked)
	}
}

// repairBlocks asks for the most wanted blocks at the start of the window, when the links are idle.
func (m *Machine) repairBlocks(ids []mmr.BlockID) {
	for _, id := range ids[:min(len(ids), chainsRepaired)] {
		m.askAround(repair{Request: Request{Kind: AskBlocks, Block: id, Blocks: wire.MaxBlocks}, ceiling: m.step}, peersAsked)
	}
}

// FetchedBlock brings a block that matches its ID, in reply to an AskBlocks. It reports whether the parent is wanted.
//
// Blocks take no work. So a voted chain is taken only while it could count: its steps must fall, and stay
// above that of the last committed block.
func (m *Machine) FetchedBlock(now wire.Time, request uint64, id mmr.BlockID, b mmr.Block) (more bool) {
	if !m.Advance(now) {
		return false
	}
	at := m.repairs.find(request)
	if at < 0 {
		return false
	}
	r := &m.repairs.open[at]
	if id != r.Block || r.purpose != forRoot && (b.Step >= r.ceiling || b.Size() > m.genesis.BlockSize) {
		return false
	}
	if r.purpose == forVote && m.lacksBlock(id) {
		m.votes.fetched[bits.Len64(r.weight)]++
	}
	if m.failed(m.store.AddBlock(id, b)) || r.purpose == forVote {
		return false
	}
	r.Block, r.ceiling = b.Parent, b.Step
	if r.purpose == forRoot {
		m.repairs.fill.heard = now.Steady
		return m.lacksBlock(b.Parent)
	}
	return m.lacksBlock(b.Parent) && b.Step > max(m.stepOf(m.core.Tip()), m.stepOf(m.repairs.fill.root))
}

func (m *Machine) lacksBlock(id mmr.BlockID) bool {
	_, held, err := m.store.Block(id)
	return !m.failed(err) && !held && id != mmr.BlockID{}
}
