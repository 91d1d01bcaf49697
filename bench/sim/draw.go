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

func pick[T string | int | *scenario](d drawer, choices []T) T { return choices[d.IntN(len(choices))] }

func (d drawer) oneOf(choices ...int) int { return pick(d, choices) }
func (d drawer) chance(in int) bool       { return d.IntN(in) == 0 }

// scenario turns on some kinds of move only, since a mix of all of them at once dilutes each.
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
	kinds := slices.DeleteFunc(slices.Clone(moveKinds), func(kind string) bool {
		return d.chance(2) || kind == continuing && s.ProofFormat != dpow.Format2
	})
	kinds = append(kinds, sending, sending, leaving)
	for range 2 + d.IntN(10) {
		s.Moves = append(s.Moves, d.move(pick(d, kinds), s))
	}
	return s
}

func (d drawer) move(kind string, s *scenario) move {
	m := move{Kind: kind, Way: pick(d, ways[kind]), Step: d.IntN(s.Steps), Nodes: 1<<len(s.Weights) - 1, Node: d.IntN(len(s.Weights))}
	if d.chance(2) {
		m.Step /= 3
	}
	// Faults mostly take several moves, so one often starts with another, or is aimed at the same node.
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
		m.Back = d.oneOf(1, 2, 4, 20)
		return
	}
	m.Coffer, m.Vote, m.Lucky = pick(d, coffers), pick(d, votes), d.chance(2)
	if d.chance(3) {
		m.Coffer = "node"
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

// mutate adds, removes or changes a few moves of a copy.
func (d drawer) mutate(parent *scenario) *scenario {
	s := parent.clone()
	if d.chance(4) {
		s.Seed = uint64(d.Uint32())
	}
	for range 1 + d.IntN(3) {
		at := d.IntN(len(s.Moves))
		switch m, fresh := &s.Moves[at], d.move(s.Moves[at].Kind, s); d.IntN(8) {
		case 0, 1:
			if len(s.Moves) < maxMoves/4 {
				s.Moves = append(s.Moves, d.move(pick(d, moveKinds), s))
			}
		case 2:
			if len(s.Moves) > 1 {
				s.Moves = slices.Delete(s.Moves, at, at+1)
			}
		case 3:
			m.Step, m.Until, m.Every = fresh.Step, fresh.Until, fresh.Every
		case 4:
			m.Nodes, m.Node, m.At = fresh.Nodes, fresh.Node, fresh.At
		case 5:
			m.Way, m.Count, m.Bytes = fresh.Way, fresh.Count, fresh.Bytes
		case 6:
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
