package lines

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// maxRivals bounds the coffers that are tried as the start of a line. Each costs a pass over the step.
const maxRivals = 8

// Rules say how a node judges rival lines.
type Rules struct {
	// Full is the least weight at which the node would commit on a line.
	Full uint64
	// Since is the first step of arrival at which a dropped message still counts as evidence.
	Since uint64
	// Reach is how many steps with messages are looked through.
	Reach int
}

// Switch returns a better line than the node's own, if there is one and history proves that the model is
// broken. Otherwise its result is empty.
func (r *Reader) Switch(own Line, rules Rules) Line {
	start := own.Stamp
	for range rules.Reach {
		earlier, found := r.stepBefore(start)
		if !found {
			break
		}
		start = earlier
	}
	// A hoard from before the lines parted descends from neither, and so has no say.
	eligible := r.descendants(own, start, rules.Since, rules.Reach, reachesHalf)
	if best := r.best(eligible, rules.Full, rules.Reach); !best.Within(own) {
		return best
	}
	return Line{}
}

// best returns the best of the lines that Online-Sieve keeps under the candidates' own coffers. A full line
// beats a thin one, since it may have commits; then the heavier history wins, and then the least ID.
// Nodes that hold the same messages thus choose alike, whichever line they are on.
func (r *Reader) best(candidates Line, full uint64, reach int) (best Line) {
	for _, group := range heaviestGroups(candidates) {
		l := group
		if named := r.named(group.Records[0].Coffer, group.Stamp, reach); !named.Empty() {
			l = r.under(named.For(group.Stamp), candidates)
		}
		if best.Empty() || r.beats(l, best, full, reach) {
			best = l
		}
	}
	return best
}

// heaviestGroups divides messages by their coffers.
func heaviestGroups(l Line) (groups []Line) {
	byCoffer := slices.Clone(l.Records)
	slices.SortStableFunc(byCoffer, func(a, b core.Record) int { return slices.CompareFunc(a.Coffer, b.Coffer, byValue) })
	for i, m := range byCoffer {
		if i == 0 || !slices.Equal(m.Coffer, byCoffer[i-1].Coffer) {
			groups = append(groups, Line{Stamp: l.Stamp})
		}
		g := &groups[len(groups)-1]
		g.Records, g.Weight = append(g.Records, m), g.Weight+m.Weight
	}
	slices.SortStableFunc(groups, func(a, b Line) int { return cmp.Compare(b.Weight, a.Weight) })
	return groups[:min(len(groups), maxRivals)]
}

func (r *Reader) beats(a, b Line, full uint64, reach int) bool {
	if aFull, bFull := a.Weight >= full, b.Weight >= full; aFull != bFull {
		return aFull
	}
	if lead := r.lead(a, b, reach); lead != 0 {
		return lead > 0
	}
	return byValue(a.Records[0].ID, b.Records[0].ID) < 0
}

// lead returns how much more a's history weighs than b's, from where they part.
func (r *Reader) lead(a, b Line, reach int) (lead float64) {
	for range reach {
		if a.Stamp == b.Stamp && a.Weight == b.Weight && a.Within(b) || a.Empty() && lead < 0 || b.Empty() && lead > 0 {
			break
		}
		stamp := max(a.Stamp, b.Stamp)
		if a.Stamp == stamp && !a.Empty() {
			lead, a = lead+float64(a.Weight), r.parents(a, reach)
		}
		if b.Stamp == stamp && !b.Empty() {
			lead, b = lead-float64(b.Weight), r.parents(b, reach)
		}
	}
	return lead
}
