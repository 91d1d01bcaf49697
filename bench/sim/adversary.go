package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// An adversary controls all Byzantine work. In each step it works without seeing the
// correct messages of that step, and then, having seen them, sends what it likes to whom
// it likes. It is also a peer of every node: see [rogue] and [server].
type adversary interface {
	work(*arena)
	release(*arena)
}

// A watcher is an adversary that hears whenever a correct node takes a correct message, its maker first.
type watcher interface {
	spreading(a *arena, holder *node, m *message)
}

// A crowd is an adversary that has other links than one to each node.
type crowd interface{ presence() presence }

func presenceOf(a adversary) presence {
	if c, is := a.(crowd); is {
		return c.presence()
	}
	return presence{names: 1}
}

type adversaryKind struct {
	name     string
	messages int // in a step, on average and rounded up
	start    func() adversary
}

var adversaries = []adversaryKind{
	{"none", 0, func() adversary { return none{} }},
	{"silent", 1, func() adversary { return new(silent) }},
	{"time-travel", 2, func() adversary { return new(timeTravel) }},
	{"split", 2, func() adversary { return new(split) }},
	{"fork", 2, func() adversary { return new(fork) }},
	{"backdate", 5, func() adversary { return new(backdate) }},
	{"grind", 1, func() adversary { return new(grind) }},
	{"flood", floodMessages, func() adversary { return new(flood) }},
	{"stall", stallMessages, func() adversary { return new(stall) }},
	{"boundary", 1, func() adversary { return new(boundary) }},
}

// Adversaries lists the scripted adversaries. [Config] takes their names, and [Search].
func Adversaries() []string {
	var names []string
	for _, a := range adversaries {
		names = append(names, a.name)
	}
	return names
}

func findAdversary(name string) adversaryKind {
	if name == Search {
		return adversaryKind{name: name, messages: searchMessages}
	}
	return adversaries[slices.Index(Adversaries(), name)]
}

type none struct{}

func (none) work(*arena)        {}
func (none) release(*arena)     {}
func (none) presence() presence { return presence{} }

// The arena is what an adversary can see and do.
type arena struct {
	*oracle
	world   *world
	network core.ID
	random  *rand.Rand

	committed mmr.BlockID
	votes     []mmr.Ballot // the weights and votes of this step's correct messages
	audience  []*node      // at release: the nodes of the next step
}

// header votes for a chain. In an even step it proposes a block on that chain, with a new
// transaction and with the chain's last ones again.
func (a *arena) header(stamp, units uint64, coffer []core.ID, chain mmr.BlockID) core.Header {
	h := core.Header{Network: a.network, Step: stamp, Weight: units * a.genesis.MinWeight, Nonce: randomBytes(a.random), Coffer: coffer, Vote: chain}
	if a.genesis.ProofFormat == dpow.Format2 {
		h.ProofFormat = dpow.Format2
	}
	if stamp%2 == 0 {
		h.Proposal = &mmr.Block{Parent: chain, Step: stamp, Txs: [][]byte{fmt.Appendf(nil, "%x", h.Nonce[:8])}}
		if parent := a.ledger.carriers[chain]; len(parent) > 0 && len(parent[0].block.Txs) > 0 {
			h.Proposal.Txs = append(h.Proposal.Txs, parent[0].block.Txs[0])
		}
	}
	return h
}

// plausible names every message of the step before that exists yet: the best chance of
// passing Sieve.
func (a *arena) plausible(stamp, units uint64, chain mmr.BlockID) core.Header {
	coffer := slices.Grow([]core.ID(nil), len(a.ledger.stamped[stamp-1]))
	for _, m := range a.ledger.stamped[stamp-1] {
		coffer = append(coffer, m.ID)
	}
	return a.header(stamp, units, slices.Compact(coffer), chain)
}

// chain is the longest chain that m backs.
func (m *message) chain() mmr.BlockID {
	if m.block != nil {
		return m.Proposal
	}
	return m.Vote
}

// longestVote is the correct vote with the newest block. In an even step, every node can
// accept a proposal on it.
func (a *arena) longestVote() (longest mmr.BlockID) {
	var newest uint64
	for _, v := range a.votes {
		if carriers := a.ledger.carriers[v.Vote]; len(carriers) > 0 && carriers[0].Step >= newest {
			longest, newest = v.Vote, carriers[0].Step
		}
	}
	return longest
}

// send reaches some nodes just before the cut-off, and the others just after.
func (a *arena) send(m *message, to recipients) { a.sendCopy(m, m.Ticket, to) }

func (a *arena) sendCopy(m *message, ticket hashers.Node, to recipients) {
	a.sendAt(m, ticket, to, a.cutOff()-time.Millisecond-a.world.transferTime(m.size))
}

// cutOff is when the next step begins, by any node's own clock.
func (a *arena) cutOff() time.Duration { return a.world.startOf(a.step + 1) }

// sendAt hands a copy to some nodes at one moment of their clocks, and calls it fresh. They relay it, unless it is
// too old or too new for that. From then on the adversary serves it to any node that asks.
func (a *arena) sendAt(m *message, ticket hashers.Node, to recipients, at time.Duration) {
	a.ledger.publish(m)
	chosen := false
	for _, n := range a.world.nodes {
		if to(n.index) && n.running() && !n.leaving {
			chosen = true
			a.world.at(at-n.offset, func() { a.world.hand(n, m, ticket, true, 0) })
		}
	}
	if !chosen && len(a.audience) > 0 {
		a.sendAt(m, ticket, only(a.audience), at+a.genesis.SendAt/8)
	}
}

// someNodes picks each node with a chance of one half.
func (a *arena) someNodes() recipients {
	mask := a.random.Uint64()
	return func(node int) bool { return mask>>(node%64)&1 == 1 }
}

func only(nodes []*node) recipients {
	chosen := map[int]bool{}
	for _, n := range nodes {
		chosen[n.index] = true
	}
	return func(node int) bool { return chosen[node] }
}
