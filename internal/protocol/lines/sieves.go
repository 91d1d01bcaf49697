package lines

import (
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/sieve"
)

// Online runs Online-Sieve on the messages that follow a delivery.
func (r *Reader) Online(last Delivery) Line { return r.under(last, r.All(last.Step)) }

// Follow runs Online-Sieve from a line on, up to the messages of a stamp.
func (r *Reader) Follow(l Line, stamp uint64) Line {
	for !l.Empty() && l.Stamp < stamp {
		l = r.Online(l.For(l.Stamp + 1))
	}
	return l
}

// under returns the candidates that name enough of a delivery. With nothing to name, as in step 0, all stay.
func (r *Reader) under(last Delivery, candidates Line) Line {
	if len(last.Kept) == 0 {
		return candidates
	}
	d, err := sieve.Online(rho, last, candidates.messages())
	r.note(err)
	return candidates.keptIn(d)
}

// Widen adds to a line what Bootstrap-Sieve keeps from an earlier delivery of the same node.
// Inside the model both have every correct message and no antique one, and so has their union.
func (r *Reader) Widen(l Line, from Delivery) Line {
	wider := r.bootstrap(from, l.Stamp)
	return r.All(l.Stamp).where(func(m *core.Record) bool { return l.Has(m.ID) || wider.Has(m.ID) })
}

func (r *Reader) bootstrap(from Delivery, stamp uint64) Line {
	d, err := sieve.Bootstrap(rho, from, stamp+1, func(stamp uint64) ([]sieve.Message[core.ID], error) {
		return r.All(stamp).messages(), r.err
	})
	r.note(err)
	return r.All(stamp).keptIn(d)
}

// Settle finds the line to join among the messages of a stamp, from.Step or later, which must have some.
// Inside the model that is what Bootstrap-Sieve keeps, and intact is set.
//
// A gap or a ragged step can lose the bootstrap its line. It then starts again from all the messages of
// the step half way to the present, and so on, so that a hoard must outweigh half the work since the break.
func (r *Reader) Settle(from Delivery, stamp uint64, reach int) (l Line, intact bool) {
	all := r.All(stamp)
	stands := func(l Line, start uint64) bool {
		return !l.Empty() && (l.Weight == all.Weight || r.descendants(l, start, 0, reach, outweighs).Empty())
	}
	if l = r.bootstrap(from, stamp); stands(l, max(from.Step, 1)-1) {
		return l, true
	}
	for span := (stamp - from.Step) / 2; span >= 2; span /= 2 {
		start := r.All(stamp - span)
		if start.Empty() {
			continue
		}
		if l = r.bootstrap(start.For(start.Stamp+1), stamp); stands(l, start.Stamp) {
			return l, false
		}
	}
	return r.best(all, 0, reach), false
}
