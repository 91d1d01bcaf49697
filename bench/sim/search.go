package sim

import (
	"context"
	"math/bits"

	"github.com/sievebench/sievebench/internal/protocol/machine"
)

// Search names the adversary that searches for a violation, with all that a faulty participant can do.
const Search = "search"

const (
	// searchMessages is about the most that a search makes in a step.
	searchMessages = 32
	// maxKept bounds the scenarios that a search keeps to build on.
	maxKept = 512
)

// A sign is something that an execution has reached: a state, an event, or a level of some figure.
type sign struct {
	kind, name string
	level      int
}

func (w *world) reach(s sign) {
	if signs := w.referee.signs; signs != nil {
		signs[s] = true
	}
}

// reachDelivery notes how near a delivery has come to the protocol's thresholds.
func (w *world) reachDelivery(r *machine.Report, faultyWeight uint64) {
	if w.referee.signs == nil {
		return
	}
	how := string(r.State)
	if r.Bootstrapped {
		how = "bootstrap"
	}
	w.reach(sign{"faulty share", how, int(24 * faultyWeight / r.Delivered.Weight)})
	w.reach(sign{"dropped weight", how, bits.Len64(8 * r.Filtered.Weight / r.Delivered.Weight)})
	w.reach(sign{"late weight", how, bits.Len64(8 * r.Late.Weight / r.Delivered.Weight)})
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
	w.reach(sign{"agreement", string(rune('0' + r.Step%2 + 2*min(behind, 3))), int(6 * agreeing / max(total, 1))})
}

// search plays so many scenarios, or fewer if one has a violation. Half are drawn afresh, and the rest
// are mutations of those that were the first to reach some sign.
func search(ctx context.Context, c Config, executions int, progress func(done int)) (Result, error) {
	d, total := drawer{stream(c.Seed, 7), c}, Result{Violations: map[Property]int{}}
	var kept []*scenario
	reached := map[sign]bool{}
	for done := 1; done <= executions; done++ {
		var s *scenario
		if len(kept) > 0 && d.chance(2) {
			s = d.mutate(pick(d, kept))
		} else {
			s = d.scenario()
		}
		before := len(reached)
		r, err := s.play(ctx, c.Transcript, reached)
		if err != nil {
			return Result{}, err
		}
		if len(r.Listed) > 0 {
			return conclude(ctx, s, r, total)
		}
		total.add(&r)
		switch {
		case len(reached) == before:
		case len(kept) < maxKept:
			kept = append(kept, s)
		default:
			kept[d.IntN(maxKept)] = s
		}
		if progress != nil {
			progress(done)
		}
	}
	return total, nil
}

func conclude(ctx context.Context, s *scenario, r, total Result) (Result, error) {
	s, r, err := shrink(ctx, s, r)
	if err != nil {
		return Result{}, err
	}
	total.add(&r)
	total.Scenario = s.encode()
	return total, nil
}
