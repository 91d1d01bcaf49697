package machine

import (
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A lock carries a chain that someone may have committed across a change of line, on which the votes
// for it are left behind. It is engaged only by evidence that the model is broken.
type lock struct {
	// chain had grade 1 in the node's last full delivery.
	chain   mmr.BlockID
	engaged bool
}

// floor is the chain that the node does not vote below.
func (l *lock) floor() (chain mmr.BlockID) {
	if l.engaged {
		chain = l.chain
	}
	return chain
}

// update lets go once a full delivery follows the chain, or so much weight opposes it that nobody can have committed it.
func (l *lock) update(out core.Outcome, h *hold) {
	full := out.Delivered.Weight >= h.full()
	if out.Opposed > h.usual/3 || full && 3*out.Opposed < out.Delivered.Weight {
		l.engaged = false
	}
	if full && !l.engaged {
		l.chain = out.Graded
	}
}
