package lines

import (
	"math"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// named finds sorted names among the messages before a stamp. They lie in the step before, unless
// their namer resumed after a gap: it then looks through at most reach steps that have messages.
func (r *Reader) named(names []core.ID, stamp uint64, reach int) Line {
	for i := 0; i < reach && len(names) > 0; i++ {
		earlier, found := r.stepBefore(stamp)
		if !found {
			break
		}
		if l := r.among(names, earlier); !l.Empty() {
			return l
		}
		stamp = earlier
	}
	return Line{}
}

// parents returns the line that l builds on. Inside the model it is as good as a delivery.
func (r *Reader) parents(l Line, reach int) Line { return r.named(l.heavyNames(), l.Stamp, reach) }

// Ancestor follows a line back to the first step of its lineage that is stamped before a step.
func (r *Reader) Ancestor(l Line, step uint64, reach int) Line {
	for !l.Empty() && l.Stamp >= step {
		l = r.parents(l, reach)
	}
	return l
}

// A Trace is what following a line back through history shows.
type Trace struct {
	// Rooted is set if the line leads back to the step that was asked for.
	Rooted bool
	// Weights are those of the line's latest proposal steps, oldest first.
	Weights []uint64
	// LeastMean is the least mean weight of a step, over the times from each of its steps, and from that
	// which was asked for, to the present. Last is the weight of its last two, the latest first.
	LeastMean float64
	Last      [2]uint64
}

// Trace follows a line back to a stamp.
func (r *Reader) Trace(l Line, to uint64, reach int) Trace {
	t, work := Trace{LeastMean: math.Inf(1)}, 0.0
	for steps := 0; !l.Empty(); steps++ {
		work += float64(l.Weight)
		t.LeastMean = min(t.LeastMean, work/float64(r.step-l.Stamp))
		if steps < len(t.Last) {
			t.Last[steps] = l.Weight
		}
		if l.Stamp%2 == 0 && len(t.Weights) < reach/2 {
			t.Weights = append(t.Weights, l.Weight)
		}
		names := l.heavyNames()
		t.Rooted = l.Stamp <= to || len(names) == 0
		if t.Rooted {
			break
		}
		l = r.named(names, l.Stamp, reach)
	}
	t.LeastMean = min(t.LeastMean, work/float64(r.step-to))
	slices.Reverse(t.Weights)
	return t
}

// Unexplained weighs the messages of a line that have some ancestor, stamped from a step on, which is not held.
// If the bootstrap drops a correct message, it is one of those.
func (r *Reader) Unexplained(l Line, from uint64) uint64 {
	if l.Empty() || l.Stamp <= from {
		return 0
	}
	var stamps []uint64
	for stamp, found := r.stepBefore(l.Stamp); found && stamp >= from; stamp, found = r.stepBefore(stamp) {
		stamps = append(stamps, stamp)
	}
	var explained Line
	namesExplained := func(m *core.Record) bool {
		return m.Step == from || !slices.ContainsFunc(m.Coffer, func(id core.ID) bool { return !explained.Has(id) })
	}
	for _, stamp := range slices.Backward(stamps) {
		explained = r.All(stamp).where(namesExplained)
	}
	return l.Weight - l.where(namesExplained).Weight
}

// Lacks reports whether messages are missing from a rival's history, between it and where it parts from own.
func (r *Reader) Lacks(rival, own Line, reach int) bool {
	for i := 0; i < reach && !rival.Empty(); i++ {
		for own.Stamp > rival.Stamp {
			own = r.parents(own, reach)
		}
		if own.Stamp == rival.Stamp && rival.Without(own).Weight <= rival.Weight/3 {
			return false
		}
		names := rival.heavyNames()
		if rival = r.named(names, rival.Stamp, reach); len(rival.Records) < len(names) {
			return true
		}
	}
	return false
}

// Missing lists the messages of the step before that over a third of a line names, and that are not held.
func (r *Reader) Missing(l Line, last Delivery) []core.ID {
	// As a rule every message names just what this node delivered.
	if l.Empty() || !slices.ContainsFunc(l.Records, func(m core.Record) bool { return !namesOnly(m.Coffer, last) }) {
		return nil
	}
	held := r.All(l.Stamp - 1)
	return slices.DeleteFunc(slices.Clone(l.heavyNames()), held.Has)
}

func namesOnly(coffer []core.ID, d Delivery) bool {
	for i := range d.Kept {
		if len(coffer) > 0 && coffer[0] == d.Kept[i].ID {
			coffer = coffer[1:]
		}
	}
	return len(coffer) == 0
}
