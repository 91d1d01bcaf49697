package lines

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// A name comes with the weight of the messages that use it.
type name struct {
	id     *core.ID
	weight uint64
}

// heavyNames lists what over a third of a line names. Inside the model a correct node has then
// delivered it, and every correct message of the step before is among those.
func (l Line) heavyNames() []core.ID {
	first := l.Records[0].Coffer
	if !slices.ContainsFunc(l.Records[1:], func(r core.Record) bool { return !slices.Equal(r.Coffer, first) }) {
		return first
	}
	byWeight := make([]*core.Record, len(l.Records))
	for i := range l.Records {
		byWeight[i] = &l.Records[i]
	}
	slices.SortStableFunc(byWeight, func(a, b *core.Record) int { return cmp.Compare(b.Weight, a.Weight) })
	// A name that only the lightest third uses is not heavy. So a flood's padding is never tallied.
	split := len(byWeight)
	for light := byWeight[split-1].Weight; light <= l.Weight/3; light += byWeight[split-1].Weight {
		split--
	}
	names := tally(byWeight[:split])
	for _, r := range byWeight[split:] {
		addTo(names, r)
	}
	heavy := make([]core.ID, 0, len(first))
	for _, n := range names {
		if n.weight > l.Weight/3 {
			heavy = append(heavy, *n.id)
		}
	}
	if len(heavy) == 0 {
		return byWeight[0].Coffer
	}
	return heavy
}

// tally merges by halves, since coffers with no name in common would make one merge after another quadratic.
func tally(records []*core.Record) []name {
	if len(records) == 1 {
		names := make([]name, len(records[0].Coffer))
		for i := range names {
			names[i] = name{&records[0].Coffer[i], records[0].Weight}
		}
		return names
	}
	a, b := tally(records[:len(records)/2]), tally(records[len(records)/2:])
	merged := make([]name, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		switch order := compareIDs(a[0].id, b[0].id); {
		case order < 0:
			merged, a = append(merged, a[0]), a[1:]
		case order > 0:
			merged, b = append(merged, b[0]), b[1:]
		default:
			merged, a, b = append(merged, name{a[0].id, a[0].weight + b[0].weight}), a[1:], b[1:]
		}
	}
	return append(append(merged, a...), b...)
}

// addTo counts a message for the names that are in the tally already. Its cost follows its own coffer.
func addTo(names []name, r *core.Record) {
	for i := 0; i < len(r.Coffer) && len(names) > 0; i++ {
		id, at, found := &r.Coffer[i], 0, false
		if found = *id == *names[0].id; !found {
			at, found = slices.BinarySearchFunc(names, id, func(n name, id *core.ID) int { return compareIDs(n.id, id) })
		}
		if found {
			names[at].weight += r.Weight
			at++
		}
		names = names[at:]
	}
}
