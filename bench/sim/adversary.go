package sim

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// An adversary controls all Byzantine work. In each step it works without seeing the
// correct messages of that step, and then, having seen them, sends what it likes to whom
// it likes.
type adversary interface {
	work(*arena)
	release(*arena)
}

type adversaryKind struct {
	name     string
	messages int // in a step, on average and rounded up
	start    func() adversary
}

var adversaries = []adversaryKind{
	{"none", 0, func() adversary { return none{} }},
	{"silent", 1, func() adversary { return silent{} }},
	{"time-travel", 2, func() adversary { return new(timeTravel) }},
	{"split", 2, func() adversary { return new(split) }},
	{"fork", 2, func() adversary { return new(fork) }},
	{"backdate", 5, func() adversary { return new(backdate) }},
	{"grind", 1, func() adversary { return new(grind) }},
	{"flood", floodMessages, func() adversary { return new(flood) }},
}

// Adversaries lists the names that [Config] takes.
func Adversaries() []string {
	var names []string
	for _, a := range adversaries {
		names = append(names, a.name)
	}
	return names
}

func findAdversary(name string) adversaryKind {
	return adversaries[slices.Index(Adversaries(), name)]
}

type none struct{}

func (none) work(*arena)    {}
func (none) release(*arena) {}

// silent does its share of the work and never sends it.
type silent struct{ none }

func (silent) work(a *arena) {
	if a.left > 0 {
		a.prove(a.plausible(a.step, a.left, a.longestVote()))
	}
}

// The arena is what an adversary can see and do.
type arena struct {
	*oracle
	ledger  *ledger
	network core.ID
	random  *rand.Rand

	step      uint64
	committed mmr.BlockID
	votes     []mmr.Ballot // the weights and votes of this step's correct messages
	audience  []*node      // at release: the nodes of the next step
}

// header votes for a chain. In an even step it proposes a block on that chain, with a new
// transaction and with the chain's last ones again.
func (a *arena) header(stamp, weight uint64, coffer []core.ID, chain mmr.BlockID) core.Header {
	h := core.Header{Network: a.network, Step: stamp, Weight: weight, Nonce: randomBytes(a.random), Coffer: coffer, Vote: chain}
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
func (a *arena) plausible(stamp, weight uint64, chain mmr.BlockID) core.Header {
	var coffer []core.ID
	for _, m := range a.ledger.stamped[stamp-1] {
		coffer = append(coffer, m.ID)
	}
	return a.header(stamp, weight, coffer, chain)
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

func (a *arena) send(m *message, to recipients) { a.sendCopy(m, m.Ticket, to) }

func (a *arena) sendCopy(m *message, ticket hashers.Node, to recipients) {
	a.ledger.send(m, ticket, a.step, to)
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
