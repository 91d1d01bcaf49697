package sim

import (
	"fmt"
	"math"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// This file checks the contracts of docs/protocol.md that the paper's properties do not already cover.

const (
	// cutOffSteps is how far back a cut-off may read.
	cutOffSteps = 4
	// silentForkSteps is for how long a node may be ready beside a fork.
	silentForkSteps = 20
)

// conduct is what the referee remembers of a node.
type conduct struct {
	// settled is one more than the step of the newest correct block that it has committed.
	settled uint64
	// heldSteps counts the steps of its present hold, across restarts, and besideFork those in which it has been ready beside one.
	heldSteps, besideFork int
	// announced is the last claim of its that was checked.
	announced relay.Claim
}

func (w *world) checkNotice(n *node, notice machine.Notice) {
	w.tellOfNotice(n, notice)
	w.reach(sign{kind: string(notice.Kind), name: string(notice.Cause)})
	broken := notice.Kind == machine.Switched || notice.Kind == machine.Resumed || notice.Cause == machine.Opposed
	if broken && !w.spell.ongoing && w.spell.count == 0 {
		w.report(n, Steadiness, "concluded that the model is broken")
	}
}

// checkAnnouncement keeps a hoard out of the fast lane of a correct link.
func (w *world) checkAnnouncement(n *node, f *relay.Frame) {
	if f.Kind != relay.Announce || !f.Claim.Fresh || f.Claim == n.announced || w.spell.count > 0 {
		return
	}
	n.announced = f.Claim
	if m := w.ledger.byWork[f.Claim.ID]; m.begun < m.Step {
		w.report(n, Relay, fmt.Sprintf("announced %s as fresh, though it is stamped %d", m.name(), m.Step))
	}
}

// checkVotes follows the cut-off of a node that was active before it: it must hold every chain that a correct message votes for.
func (w *world) checkVotes(n *node, h *core.Header) {
	if n.headerFor != h.Step || w.spell.ongoing {
		return
	}
	var checked mmr.BlockID
	for _, id := range h.Coffer {
		m := w.ledger.byID[id]
		if m == nil || !m.correct || m.Vote == checked {
			continue
		}
		if lacking := n.store.lacking(m.Vote); lacking != (mmr.BlockID{}) {
			w.report(n, Votes, fmt.Sprintf("cannot count the vote of %s, since it lacks the block of %s", m.name(), w.chainName(lacking)))
			return
		}
		checked = m.Vote
	}
}

// lacking returns a block of a chain that the store needs and does not hold, or zero.
func (s *store) lacking(id mmr.BlockID) mmr.BlockID {
	for id != s.root.ID && id != (mmr.BlockID{}) {
		if _, committed := s.chain[id]; committed {
			break
		}
		b, held, _ := s.Block(id) // it never fails
		if !held {
			return id
		}
		id = b.Parent
	}
	return mmr.BlockID{}
}

// checkReading follows a tick, which may have been a cut-off.
func (w *world) checkReading(n *node) {
	if read := n.store.oldestRead; read != math.MaxUint64 && w.startOf(read+cutOffSteps+1) <= n.time().Wall && w.spell.count == 0 {
		w.report(n, CutOff, fmt.Sprintf("read the messages of step %d at a cut-off", read))
	}
}

// checkHold bounds a hold by twice the patience, unless a rival outweighs the node's line.
func (w *world) checkHold(n *node, r *machine.Report) {
	switch {
	case len(r.Coffer) == 0:
	case r.State != machine.InDoubt || r.Filtered.Weight >= r.Delivered.Weight:
		n.heldSteps = 0
	default:
		// A node that restarts in every commit step cannot end a hold, so only those count.
		n.heldSteps += 2 * int(r.Step%2)
		w.reachLevel(sign{kind: "held"}, 4*n.heldSteps/max(w.config.Patience, 1))
		if n.heldSteps > 4*w.config.Patience+4 {
			w.report(n, Recovery, fmt.Sprintf("has held its commits for %d steps", n.heldSteps))
			n.heldSteps = 0
		}
	}
}

// checkForks wants no node to stay ready while half of the weight on its side has committed against it.
func (w *world) checkForks(active []*node) {
	if w.referee.result.Violations[Consistency] == 0 {
		return
	}
	for _, n := range active {
		var total, against uint64
		for _, other := range active {
			if other.side != n.side {
				continue
			}
			total += other.weight
			if conflicts(n.store, other.store) {
				against += other.weight
			}
		}
		n.besideFork++
		if 2*against < total || n.protocol.Status().State != machine.Active {
			n.besideFork = 0
		}
		if n.besideFork == silentForkSteps {
			w.report(n, SilentFork, "is ready, though half of the weight has committed against its chain")
		}
	}
}

func conflicts(a, b *store) bool {
	if a.tip.Height > b.tip.Height {
		a, b = b, a
	}
	_, shared := b.chain[a.tip.ID]
	return a.tip.Height > 0 && !shared
}
