package sim

import (
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// This file has the moves that spend work.

var (
	// A coffer names what a node has delivered, most or half of that, every message of the step before or
	// only the faulty ones, nothing that exists, nothing at all, or a line of the adversary's own.
	coffers = []string{"node", "most", "half", "all", "faulty", "junk", "empty", "own"}
	// A vote is a node's, or for the parent of that, the committed chain, the adversary's last block, or no chain.
	votes = []string{"node", "parent", "committed", "own", "junk"}
)

func (p *player) send(a *arena, index int, m *move) {
	stamp, since := uint64(max(int(a.step)+m.Stamp, 0)), a.step-min(a.step, uint64(m.Back))
	coffer := p.coffer(a, index, m, stamp, since)
	begun := earliestStart(a, coffer, since)
	count := uint64(min(max(m.Count, 1), maxCount))
	units := min(max(a.allowed[a.step]*uint64(m.Work)/100, count), a.saved(begun)) / count
	if units == 0 {
		return
	}
	vote := p.vote(a, index, m, stamp, begun)
	p.made[index] = nil
	for range count {
		made := a.proveSince(begun, a.header(stamp, units, coffer, vote))
		made.size = max(made.size, m.Bytes)
		if m.Lucky {
			made.Ticket = hashers.Node{15: byte(len(p.made[index]))}
		}
		if made.block != nil {
			p.block = made.Proposal
		}
		p.made[index] = append(p.made[index], made)
		p.show(a, m, made)
	}
}

// earliestStart is the first step, from since on, in which the adversary knew all of a coffer's names.
func earliestStart(a *arena, coffer []core.ID, since uint64) uint64 {
	for _, id := range coffer {
		if named := a.ledger.byID[id]; named != nil {
			since = max(since, named.known())
		}
	}
	return since
}

func (p *player) coffer(a *arena, index int, m *move, stamp, since uint64) (names []core.ID) {
	if stamp == 0 {
		return nil
	}
	switch like := &a.world.nodes[m.Node%len(a.world.nodes)].header; {
	case m.Coffer == "empty":
	case m.Coffer == "junk":
		names = []core.ID{randomBytes(a.random)}
	case m.Coffer == "own":
		for _, own := range p.ownLine(a, index, m, stamp-1, since) {
			names = append(names, own.ID)
		}
		slices.SortFunc(names, compareIDs)
	case m.Coffer == "faulty":
		names = slices.DeleteFunc(a.plausible(stamp, 1, a.committed).Coffer, func(id core.ID) bool { return a.ledger.byID[id].correct })
	case m.Coffer == "all" || like.Step != stamp:
		names = a.plausible(stamp, 1, a.committed).Coffer
	default:
		kept := map[string]float64{"node": 1, "most": 0.75, "half": 0.5}[m.Coffer]
		names = slices.DeleteFunc(slices.Clone(like.Coffer), func(core.ID) bool { return a.random.Float64() >= kept })
	}
	return names
}

// ownLine returns the move's messages of a stamp. If it has none, it makes a line that leads up to there from
// the step since, where it leaves the true history. Each step of that gets as much of the saved work as the move's Work.
func (p *player) ownLine(a *arena, index int, m *move, stamp, since uint64) []*message {
	line := p.made[index]
	if len(line) > 0 && line[0].Step > stamp {
		return nil
	}
	next, coffer, chain := min(since, stamp), []core.ID(nil), a.chainBefore(min(since, stamp))
	if len(line) > 0 {
		next, coffer, chain = line[0].Step+1, []core.ID{line[0].ID}, line[0].chain()
	} else if next > 0 {
		coffer = a.plausible(next, 1, chain).Coffer
	}
	for ; next <= stamp; next++ {
		begun := earliestStart(a, coffer, since)
		units := min(max(a.allowed[a.step]*uint64(m.Work)/100, 1), a.saved(begun)/(stamp+2-next))
		if units == 0 {
			return nil
		}
		line = []*message{a.proveSince(begun, a.header(next, units, coffer, chain))}
		coffer, chain = []core.ID{line[0].ID}, line[0].chain()
		p.show(a, m, line[0])
	}
	p.made[index] = line
	return line
}

func (p *player) vote(a *arena, index int, m *move, stamp, begun uint64) mmr.BlockID {
	like := a.world.nodes[m.Node%len(a.world.nodes)].header.Vote
	switch {
	case m.Vote == "junk":
		return randomBytes(a.random)
	case m.Vote == "own" && m.Coffer == "own" && len(p.made[index]) > 0:
		return p.made[index][0].chain()
	case m.Vote == "own":
		return p.block
	case m.Vote == "committed" || begun < a.step:
		return a.chainBefore(min(stamp, begun))
	case m.Vote == "parent":
		b, _, _ := a.ledger.Block(like) // it never fails
		return b.Parent
	}
	return like
}

// continueTree makes a heavier twin of the heaviest message that the adversary has sent with an old stamp, or else with the last before that.
func (p *player) continueTree(a *arena, m *move) {
	var old *message
	for stamp := max(int(a.step)-m.Back, 0); stamp >= 0 && old == nil; stamp-- {
		for _, sent := range a.ledger.stamped[uint64(stamp)] {
			if byzantineAndSent(sent) && (old == nil || sent.Weight > old.Weight) {
				old = sent
			}
		}
	}
	if old == nil || old.original != nil && old.original.correct {
		return
	}
	more := min(a.allowed[a.step]*uint64(m.Work)/100, a.saved(old.finished))
	if twin := a.twin(old, old.Weight+more); twin != nil && more > 0 {
		p.show(a, m, twin)
	}
}

// show offers a message to the move's nodes, at its time by their clocks.
func (p *player) show(a *arena, m *move, made *message) {
	w := a.world
	a.ledger.publish(made)
	w.tell(fmt.Sprintf("the adversary makes %s: stamp %d, weight %d, for %s", made.name(), made.Step, made.Weight, w.chainName(made.Vote)))
	for _, n := range w.nodes {
		if !m.aimsAt(n) {
			continue
		}
		shown, ticket := made, made.Ticket
		if m.Twins && n.index%3 > 0 {
			// In proof format 1 a rival copy has another ticket, and a worse one is free.
			ticket[0] += byte(n.index % 3)
			if twin := a.twin(made, made.Weight-made.Weight*uint64(n.index%3)/8); twin != nil {
				shown, ticket = twin, twin.Ticket
			}
		}
		if m.Way == "history" {
			p.shown[shown] |= 1 << n.index
			continue
		}
		w.at(p.moment(w, m)-n.offset-1, func() {
			p.shown[shown] |= 1 << n.index
			if len(n.rogues) > 0 {
				r := n.rogues[shown.serial%len(n.rogues)]
				r.announce(claimOf(shown, ticket, m.Way != "stale"), offer{data: a.ledger.dataOf(shown, ticket), push: m.Way == "push"})
			}
		})
	}
}
