package lines

import (
	"maps"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// A proof says whether so much dropped work, beside so much that was kept, cannot be Byzantine.
// Sums over many steps can outgrow 64 bits, and are exact in a float up to 2^53.
type proof func(dropped, kept float64) bool

func reachesHalf(dropped, kept float64) bool { return 2*dropped >= kept }
func outweighs(dropped, kept float64) bool   { return dropped > kept }

// A level is one step of history, and the part of it that lies on a line's lineage.
type level struct {
	stamp        uint64
	kept         []bool // by place in the step; nil if the lineage skips it
	weight, rest uint64
}

// An origin is what the forward pass knows of a message.
type origin struct {
	level int
	// after is the number of levels that were over when the message was begun.
	after  int
	weight uint64 // 0 unless it is on the lineage
}

// descendants looks for evidence that the model is broken, from the stamp start on.
//
// A message that names over a third of a step of the lineage names a correct one, so it and all that
// name it in turn were begun after that step. Inside the model, those that are off the lineage are
// Byzantine, and weigh under half of the lineage since. If they prove otherwise, descendants returns
// the messages of the line's step that descend from the earliest such step. If not, it returns none.
func (r *Reader) descendants(own Line, start, arrivedSince uint64, reach int, proves proof) Line {
	levels, fromGenesis := r.lineage(own, start, reach)
	// As a rule too little was dropped at all, wherever it came from.
	if earliestProof(levels, fromGenesis, proves, func(at int) float64 { return float64(levels[at].rest) }) < 0 {
		return Line{}
	}
	dropped := make([]float64, len(levels)+1) // by origin.after
	origins := map[core.ID]origin{}
	for at, l := range levels {
		if at%reach == 0 {
			maps.DeleteFunc(origins, func(_ core.ID, o origin) bool { return o.level+reach < at })
		}
		for i, m := range r.All(l.stamp).Records {
			o := origin{level: at, after: begunAfter(m.Coffer, origins, levels)}
			if l.kept != nil && l.kept[i] {
				o.weight = m.Weight
			} else if m.Arrived >= arrivedSince {
				dropped[o.after] += float64(m.Weight)
			}
			origins[m.ID] = o
		}
	}
	earliest := earliestProof(levels, fromGenesis, proves, func(at int) float64 { return dropped[at] })
	if earliest < 0 {
		return Line{}
	}
	return r.All(own.Stamp).where(func(m *core.Record) bool { return own.Has(m.ID) || origins[m.ID].after >= earliest })
}

// earliestProof returns the first level from which on the dropped work proves enough, or -1.
func earliestProof(levels []level, fromGenesis bool, proves proof, droppedAt func(int) float64) int {
	earliest, dropped, kept := -1, 0.0, 0.0
	for at, l := range slices.Backward(levels) {
		dropped, kept = dropped+droppedAt(at), kept+float64(l.weight)
		// All work is begun after the genesis, but nothing bounds the age of what precedes a later start.
		if dropped > 0 && proves(dropped, kept) && (at > 0 || fromGenesis) {
			earliest = at
		}
	}
	return earliest
}

// lineage lists the steps that have messages, oldest first, from start or from the last hole in the lineage:
// what is held of such a step may be all faulty, and lead anywhere.
// fromGenesis is set if it begins with messages that name nothing.
func (r *Reader) lineage(l Line, start uint64, reach int) (levels []level, fromGenesis bool) {
	for all := r.All(l.Stamp); !all.Empty() && all.Stamp >= start && (fromGenesis || !l.Empty()); all = r.Before(all.Stamp) {
		next := level{stamp: all.Stamp}
		if l.Stamp == all.Stamp && !l.Empty() {
			next.weight, next.kept = l.Weight, make([]bool, len(all.Records))
			for i := range all.Records {
				next.kept[i] = l.Has(all.Records[i].ID)
			}
			names := l.heavyNames()
			if l, fromGenesis = r.named(names, l.Stamp, reach), len(names) == 0; len(l.Records) < len(names) {
				l = Line{}
			}
		}
		next.rest = all.Weight - next.weight
		levels = append(levels, next)
	}
	slices.Reverse(levels)
	return levels, fromGenesis
}

func begunAfter(coffer []core.ID, origins map[core.ID]origin, levels []level) (after int) {
	latest, named := -1, uint64(0)
	for _, id := range coffer {
		o := origins[id]
		after = max(after, o.after)
		switch {
		case o.weight > 0 && o.level > latest:
			latest, named = o.level, o.weight
		case o.weight > 0 && o.level == latest:
			named += o.weight
		}
	}
	if latest >= 0 && named > levels[latest].weight/3 {
		after = max(after, latest+1)
	}
	return after
}
