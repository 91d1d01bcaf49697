package sim

import (
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/machine"
)

// A sign is something that an execution can reach: a state, an event, or a figure in some case.
type sign struct {
	kind, name string
	variant    int
}

// A spot is where a sign was reached: the step that it is about, and that in which a node met it.
type spot struct{ about, met int }

// A lead is the smallest scenario that has brought a sign to its highest level so far.
type lead struct {
	*scenario
	spot
	level int
	// executions counts those that have reached the level, of which last is the latest, and those made from the lead.
	executions int
	last       *scenario
}

// coverage is what the executions of a search have reached.
type coverage struct {
	playing *scenario
	bySign  map[sign]*lead
	leads   []*lead
}

func (c *coverage) note(s sign, level int, at spot) {
	l := c.bySign[s]
	if l == nil {
		l = &lead{level: level}
		c.bySign[s], c.leads = l, append(c.leads, l)
	}
	if level > l.level {
		*l = lead{level: level}
	}
	if level < l.level || l.last == c.playing {
		return
	}
	l.last, l.executions = c.playing, l.executions+1
	if l.scenario == nil || c.playing.size() <= l.size() {
		l.scenario, l.spot = c.playing, at
	}
}

// size follows the time that a scenario takes, and how much of it a mutation may spend on what does not matter.
func (s *scenario) size() int { return len(s.Weights) * (len(s.Weights) + s.Names + len(s.Moves)) }

// rare draws a lead, and mostly one with few executions.
func (c *coverage) rare(d drawer) (chosen *lead) {
	total := 0.0
	for _, l := range c.leads {
		rarity := 1 / float64(l.executions*l.executions)
		if total += rarity; d.Float64()*total <= rarity {
			chosen = l
		}
	}
	chosen.executions++
	return chosen
}

func (w *world) reach(s sign) { w.reachLevel(s, 0) }

// reachLevel is for a figure, which is the nearer to a threshold the higher it is.
func (w *world) reachLevel(s sign, level int) {
	if c := w.referee.coverage; c != nil {
		c.note(s, level, spot{int(w.step), int(w.step)})
	}
}

// reachDelivery notes how near a delivery has come to the protocol's thresholds.
func (w *world) reachDelivery(r *machine.Report, faultyWeight uint64) {
	if w.referee.coverage == nil {
		return
	}
	how := string(r.State)
	if r.Bootstrapped {
		how = "bootstrap"
	}
	w.reachLevel(sign{kind: "faulty share", name: how}, int(24*faultyWeight/r.Delivered.Weight))
	w.reachLevel(sign{kind: "dropped weight", name: how}, bits.Len64(8*r.Filtered.Weight/r.Delivered.Weight))
	w.reachLevel(sign{kind: "late weight", name: how}, bits.Len64(8*r.Late.Weight/r.Delivered.Weight))
	var agreeing, total, behind uint64
	for _, v := range w.arena.votes {
		total += v.Weight
		if v.Vote == w.arena.votes[0].Vote {
			agreeing += v.Weight
		}
	}
	for _, n := range w.nodes {
		if n.delivers {
			behind = max(behind, uint64(len(w.referee.chain))-n.store.tip.Height)
		}
	}
	w.reachLevel(sign{kind: "dissent", variant: int(r.Step%2 + 2*min(behind, 3))}, int(6*(total-agreeing)/max(total, 1)))
}

// reachHistory notes how near each step that a joiner is about to read is to the bootstrap's thresholds. A message's
// support rests on three figures together: the weight that shares its coffer, the faulty part of that, and its rivals.
func (n *node) reachHistory() {
	c := n.referee.coverage
	if c == nil || n.delivers {
		return
	}
	how := "returning"
	if n.store.state.Step() == 0 {
		how = "new"
	}
	for step := max(n.store.state.Step(), n.store.pruned, 1); step < n.step; step++ {
		var correct, faulty, agreeing, faultyThirds uint64
		for _, m := range n.ledger.stamped[step] {
			if m.correct {
				correct += m.Weight
				agreeing, faultyThirds = max(agreeing, n.ledger.weightWithCofferOf(m)), max(faultyThirds, n.faultyThirdsOfCoffer(m))
			} else if n.store.holds(m) {
				faulty += m.Weight
			}
		}
		if correct > 0 {
			divided, rivals := min(3*(correct-agreeing)/correct, 1), min(3*faulty/correct, 2)
			c.note(sign{"history", how, int(divided + 2*rivals)}, int(min(faultyThirds, 2)), spot{int(step), int(n.step)})
		}
	}
}

func (l *ledger) weightWithCofferOf(m *message) (weight uint64) {
	for _, other := range l.stamped[m.Step] {
		if other.correct && slices.Equal(other.Coffer, m.Coffer) {
			weight += other.Weight
		}
	}
	return weight
}

// faultyThirdsOfCoffer goes by the faulty messages that the node holds under a coffer's names.
func (n *node) faultyThirdsOfCoffer(m *message) uint64 {
	var correct, faulty uint64
	for _, named := range n.ledger.stamped[m.Step-1] {
		switch {
		case !slices.Contains(m.Coffer, named.ID):
		case named.correct:
			correct += named.Weight
		case n.store.holds(named):
			faulty += named.Weight
		}
	}
	return 3 * faulty / max(correct+faulty, 1)
}
