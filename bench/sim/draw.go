package sim

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/sievebench/sievebench/dpow"
)

// searchBandwidth carries the small messages of a scenario in time, beside all that its adversary can send.
const searchBandwidth = 1e9

// A drawer makes up scenarios. It knows what each field may be, and nothing of what a node does with it.
type drawer struct {
	*rand.Rand
	config Config
}

func pick[T string | int](d drawer, choices []T) T { return choices[d.IntN(len(choices))] }

func (d drawer) oneOf(choices ...int) int { return pick(d, choices) }
func (d drawer) chance(in int) bool       { return d.IntN(in) == 0 }

func (d drawer) scenario() *scenario {
	c := d.config
	s := &scenario{
		Format: scenarioFormat, Seed: uint64(d.Uint32()), Steps: c.Steps, Share: c.Share, ProofFormat: cmp.Or(c.ProofFormat, dpow.Format1),
		Bandwidth: c.Bandwidth, Retain: cmp.Or(c.Retain, d.oneOf(0, 0, 5, 10)),
		Shape: pick(d, slices.Sorted(maps.Keys(shapes))), Patience: d.oneOf(0, 4, 8, 30),
		TightBudget: !d.chance(4), Skewed: d.chance(2), SlowSurveys: d.chance(4), Names: d.oneOf(1, 1, 1, 2, 3),
	}
	if d.chance(24) {
		s.Names = 12
	}
	if c.Bandwidth == 0 && d.chance(16) {
		s.Bandwidth = searchBandwidth
	}
	s.Dialled = d.oneOf(0, 0, 1)
	// Most faults need few nodes, which run faster.
	nodes := leastSearched
	for nodes < c.Nodes && d.chance(3) {
		nodes++
	}
	if d.chance(32) {
		nodes += d.IntN(c.Nodes - nodes + 1)
	}
	spread := d.oneOf(2, 4, mostUnits)
	for range nodes {
		s.Weights = append(s.Weights, uint64(1+d.IntN(spread)))
	}
	if d.chance(3) {
		s.Weights[d.IntN(nodes)] = uint64(min(spread*d.oneOf(2, 4), mostUnits))
	}
	step := d.step(s)
	kinds, at := d.kinds(s), d.stretch(spot{step, step})
	for range 2 + d.IntN(10) {
		m := d.move(pick(d, kinds), s)
		if d.chance(2) {
			d.aim(&m, s, at)
		}
		s.Moves = append(s.Moves, m)
	}
	return s
}

// kinds turns on some kinds of move only, since a mix of all of them at once dilutes each.
func (d drawer) kinds(s *scenario) []string {
	kinds := slices.DeleteFunc(slices.Clone(moveKinds), func(kind string) bool {
		return d.chance(2) || kind == continuing && s.ProofFormat != dpow.Format2
	})
	return append(kinds, sending, sending, leaving)
}

func (d drawer) step(s *scenario) int { return d.IntN(s.Steps) / d.oneOf(1, 3) }

// stretch has a later step meet a spot that only its own has met.
func (d drawer) stretch(at spot) spot {
	if at.met == at.about {
		at.met += d.oneOf(3, 6, 12, 25, 50)
	}
	return at
}

// aim has a move bear on a spot, since faults mostly take several moves that bear on the same steps. A node
// is away for those. Work is done in them, or is saved and spent on them just before they are met.
func (d drawer) aim(m *move, s *scenario, at spot) {
	lasts := m.Until - m.Step
	about := max(at.about+d.IntN(3)-1, 0)
	late := max(at.met-2, about+1)
	switch {
	case m.Kind == leaving && d.chance(2):
		m.Step = max(about-2, 0)
		m.Count, lasts = late-m.Step, 0
	case m.Kind == continuing || m.Kind == sending && d.chance(2):
		m.Step, lasts = late, 0
		d.reachBack(m, late-about)
		if m.Kind == sending && m.Coffer != "own" {
			m.Stamp = -m.Back
		}
	default:
		m.Step = d.oneOf(about, about, late)
	}
	m.Step = min(m.Step, s.Steps)
	m.Until, m.Count, m.Back = min(m.Step+lasts, s.Steps), min(m.Count, s.Steps), min(m.Back, s.Steps)
}

// reachBack has a move spend a part of the work of so many steps.
func (d drawer) reachBack(m *move, steps int) {
	m.Back, m.Work = steps, steps*d.oneOf(10, 30, 50, 100)
}

func (d drawer) move(kind string, s *scenario) move {
	m := move{Kind: kind, Way: pick(d, ways[kind]), Step: d.step(s), Nodes: 1<<len(s.Weights) - 1, Node: d.IntN(len(s.Weights))}
	// One move often starts with another, or is aimed at the same node.
	if len(s.Moves) > 0 && d.chance(2) {
		other := &s.Moves[d.IntN(len(s.Moves))]
		m.Step = min(max(other.Step+d.IntN(5)-2, 0), s.Steps)
		if d.chance(2) {
			m.Node = other.Node
		}
	}
	m.Until = min(m.Step+d.oneOf(0, 3, 10, 40, s.Steps), s.Steps)
	m.Every = d.oneOf(1, 1, 1, 2, 2, 3, 5, 8)
	switch d.IntN(6) {
	case 0:
		m.Nodes = 1 << m.Node
	case 1:
		m.Nodes &^= 1 << m.Node
	case 2:
		m.Nodes &= uint16(d.Uint32() | 1<<m.Node)
	}
	m.At = d.oneOf(100, 300, 500, 520, 900, 990, 1000, 1000, 1001, 1500)
	switch kind {
	case sending, continuing:
		d.work(&m, s)
	case leaving:
		m.Count = d.oneOf(0, 1, 2, 4, 10, 25, 50)
	case serving, relaying:
		m.Count, m.Every = d.oneOf(0, 1, 2, 6), 1
	}
	return m
}

func (d drawer) work(m *move, s *scenario) {
	m.Work, m.Back, m.Twins = d.oneOf(0, 1, 20, 50, 100, 100, 110, 250, 1000), d.oneOf(0, 1, 4, 20, s.Steps), d.chance(4)
	if m.Kind == continuing {
		d.reachBack(m, d.oneOf(1, 2, 4, 8, 20))
		return
	}
	m.Coffer, m.Vote, m.Lucky = pick(d, coffers), pick(d, votes), d.chance(2)
	if d.chance(3) {
		m.Coffer = "node"
	}
	// A message divides the nodes only if some get it too late to pass it on.
	if d.chance(4) {
		m.Nodes, m.At = uint16(1+d.IntN(1<<len(s.Weights)-2)), 1000
	}
	if d.chance(6) {
		m.Count = d.oneOf(2, 3, 8)
	}
	if d.chance(6) {
		m.Stamp = d.oneOf(-8, -2, -1, 1)
	}
	if d.chance(6) {
		m.Bytes = d.oneOf(20_000, 100_000, 400_000)
	}
}

// mutate adds a few moves at the lead's spot to a copy of its scenario, or removes or changes some.
func (d drawer) mutate(parent *lead) *scenario {
	s := parent.clone()
	if d.chance(4) {
		s.Seed = uint64(d.Uint32())
	}
	if d.chance(2) {
		kinds, at := d.kinds(s), d.stretch(parent.spot)
		for range 1 + d.IntN(3) {
			m := d.move(pick(d, kinds), s)
			d.aim(&m, s, at)
			s.Moves = append(s.Moves, m)
		}
		for len(s.Moves) > maxMoves/4 {
			at := d.IntN(len(s.Moves))
			s.Moves = slices.Delete(s.Moves, at, at+1)
		}
		return s
	}
	for range 1 + d.IntN(3) {
		at := d.IntN(len(s.Moves))
		switch m, fresh := &s.Moves[at], d.move(s.Moves[at].Kind, s); d.IntN(7) {
		case 0, 1:
			if len(s.Moves) > 1 {
				s.Moves = slices.Delete(s.Moves, at, at+1)
			}
		case 2:
			m.Step, m.Until, m.Every = fresh.Step, fresh.Until, fresh.Every
		case 3:
			m.Nodes, m.Node, m.At = fresh.Nodes, fresh.Node, fresh.At
		case 4:
			m.Way, m.Count, m.Bytes = fresh.Way, fresh.Count, fresh.Bytes
		case 5:
			m.Work, m.Back, m.Stamp = fresh.Work, fresh.Back, fresh.Stamp
		default:
			m.Coffer, m.Vote, m.Lucky, m.Twins = fresh.Coffer, fresh.Vote, fresh.Lucky, fresh.Twins
		}
	}
	return s
}

func (s *scenario) clone() *scenario {
	c := *s
	c.Weights, c.Moves = slices.Clone(s.Weights), slices.Clone(s.Moves)
	return &c
}
