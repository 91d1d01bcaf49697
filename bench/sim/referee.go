package sim

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
)

// bestLatency is the steps from a proposal to its commit.
const bestLatency = 3

// The referee checks nodes against the ledger's truth, and times their commits.
type referee struct {
	seed    uint64
	result  Result
	chain   []mmr.BlockID // the first block that any node committed at each height
	waiting uint64        // the first proposal step whose latency is not yet known
	// stopsEarly ends a run with the step of its first violation.
	stopsEarly bool
	// coverage, unless nil, collects what the run has reached, for a search.
	coverage *coverage
}

func newReferee(seed uint64) *referee {
	return &referee{seed: seed, result: Result{Violations: map[Property]int{}}}
}

func (r *referee) tip() (id mmr.BlockID) {
	if len(r.chain) > 0 {
		id = r.chain[len(r.chain)-1]
	}
	return id
}

func (r *referee) report(step uint64, n *node, p Property, detail string) {
	if r.result.Violations[p]++; r.result.Violations[p] <= maxListed {
		r.result.Listed = append(r.result.Listed, Violation{r.seed, step, n.index, p, detail})
	}
}

func (w *world) checkReport(n *node, r *machine.Report) {
	w.referee.result.Filtered += r.Filtered.Messages
	if r.Bootstrapped {
		w.referee.result.Bootstraps++
	}
	w.reach(sign{kind: string(r.State), name: string(r.Cause)})
	w.checkHold(n, r)
	if len(r.Coffer) > 0 && !w.spell.ongoing {
		w.checkDelivery(n, r)
	}
}

func (w *world) checkDelivery(n *node, r *machine.Report) {
	correct, faultyWeight := 0, uint64(0)
	var antique *message
	for _, id := range r.Coffer {
		m, _ := w.ledger.find(wire.Key{Step: w.ledger.byID[id].Step, ID: id}, n.store.copyOf)
		m = cmp.Or(m, w.ledger.byID[id])
		switch {
		case m.begun+1 != r.Step:
			antique = cmp.Or(antique, m)
		case m.correct:
			correct++
		default:
			faultyWeight += m.Weight
		}
	}
	w.reachDelivery(r, faultyWeight)
	if antique != nil {
		w.report(n, TTRB1, fmt.Sprintf("delivered %s, which was begun in step %d", antique.name(), antique.begun))
	} else if work := w.oracle.spent[r.Step-1] * w.genesis.MinWeight; faultyWeight > work {
		w.report(n, TTRB1, fmt.Sprintf("delivered a faulty weight of %d, for the %d of work that was done in step %d", faultyWeight, work, r.Step-1))
	}
	if correct == w.ledger.correctIn(r.Step-1) {
		return
	}
	for _, m := range w.ledger.stamped[r.Step-1] {
		if _, found := slices.BinarySearchFunc(r.Coffer, m.ID, compareIDs); m.correct && !found {
			w.report(n, TTRB2, "dropped the correct message "+m.name())
			break
		}
	}
}

func (l *ledger) correctIn(step uint64) (count int) {
	for _, m := range l.stamped[step] {
		if m.correct {
			count++
		}
	}
	return count
}

func (w *world) checkCommits(n *node) {
	r, l, breach := w.referee, w.ledger, ""
	for _, c := range n.store.unchecked {
		if int(c.Height) > len(r.chain) {
			r.chain = append(r.chain, c.ID)
		}
		if first := r.chain[c.Height-1]; first != c.ID && breach == "" {
			breach = fmt.Sprintf("committed the block of %s at height %d, where another node has that of %s",
				l.carriers[c.ID][0].name(), c.Height, l.carriers[first][0].name())
		}
		if slices.ContainsFunc(l.carriers[c.ID], func(m *message) bool { return m.correct }) {
			n.settled = c.Step + 1
		}
	}
	if n.store.repeated != nil && breach == "" {
		breach = fmt.Sprintf("committed the transaction %q twice", n.store.repeated)
	}
	if breach != "" {
		w.report(n, Consistency, breach)
	}
	n.store.unchecked, n.store.repeated = nil, nil
}

func (r *referee) endStep(step uint64, active []*node) {
	settled := r.waiting
	if len(active) > 0 {
		settled = math.MaxUint64
	}
	for _, n := range active {
		settled = min(settled, n.settled)
	}
	for ; r.waiting < settled; r.waiting += 2 {
		r.result.Latencies = append(r.result.Latencies, int(step-r.waiting))
	}
	r.result.Steps, r.result.Height, r.result.Unfinished = int(step)+1, len(r.chain), 0
	if step >= r.waiting+bestLatency {
		r.result.Unfinished = int(step-r.waiting-bestLatency)/2 + 1
	}
}
