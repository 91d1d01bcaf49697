package sim

import (
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// This file has the adversaries that attack the lottery and the handling of messages.

// grind proves the least weight and spends the rest on tickets. Only proposal steps have a
// leader, so it uses each odd step to grind ahead for the next. Everyone gets its proposal,
// but only some get the copy with the good ticket, so that nodes disagree on the leader.
type grind struct{ entries []entry }

type entry struct {
	message *message
	ticket  hashers.Node
}

func (g *grind) work(a *arena) {
	if a.left >= 2 {
		m := a.prove(a.plausible(a.step+a.step%2, 1, a.longestVote()))
		g.entries = append(g.entries, entry{m, a.grind(a.left)})
	}
}

func (g *grind) release(a *arena) {
	if a.step%2 == 1 {
		return
	}
	majority, _ := bareMajority(a.audience)
	for _, e := range g.entries {
		a.send(e.message, everyone)
		a.sendCopy(e.message, e.ticket, only(majority))
	}
	g.entries = nil
}

// flood divides its work among many light messages, each sent several times and to other
// nodes, so that no two coffers agree. They name messages that do not exist, leave out
// some that do, and vote for and build on blocks that nobody holds.
type flood struct{ entries []entry }

const floodMessages = 32

func (f *flood) work(a *arena) {
	for n := uint64(floodMessages); n > 0; n-- {
		units := a.left / n
		if units < 2 {
			continue
		}
		chain := a.longestVote()
		if a.random.IntN(2) == 0 {
			chain = mmr.BlockID(randomBytes(a.random))
		}
		h := a.plausible(a.step, units-1, chain)
		if a.step > 0 {
			omitted := a.random.Float64() / 2
			h.Coffer = slices.DeleteFunc(h.Coffer, func(id core.ID) bool {
				return (n%4 == 0 || !a.ledger.byID[id].correct) && a.random.Float64() < omitted
			})
			for range a.random.IntN(4) {
				h.Coffer = append(h.Coffer, randomBytes(a.random))
			}
			slices.SortFunc(h.Coffer, compareIDs)
		}
		f.entries = append(f.entries, entry{a.prove(h), a.grind(1)})
	}
}

func (f *flood) release(a *arena) {
	for i, e := range f.entries {
		if i == 0 {
			continue // others will name it, but it is never sent
		}
		a.sendCopy(e.message, e.ticket, a.someNodes())
		a.send(e.message, a.someNodes())
		a.send(e.message, a.someNodes())
	}
	f.entries = nil
}
