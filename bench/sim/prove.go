package sim

import (
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// setWeight gives the node hardware that proves so much in a step, from its next proof on.
func (n *node) setWeight(weight uint64) {
	n.weight = weight
	if !n.running() {
		return
	}
	var pacer *pace.Pacer
	if n.genesis.ProofFormat != dpow.Format2 {
		// A least weight this high spares the proof that a real node makes as a fallback.
		pacer = pace.New(pace.Config{Least: max(weight/8+1, n.genesis.MinWeight), Ceiling: weight})
	}
	n.protocol.Pace(n.time(), pacer, 0)
	n.act()
}

// prove stands in for the hashing. The node's weight takes it the whole window in proof format 2,
// and nine tenths of it in format 1.
func (n *node) prove(job machine.Job) {
	h, window := job.Header, n.genesis.SendAt
	if n.headerFor != h.Step+1 {
		n.checkVotes(n, &h)
		n.headerFor = h.Step + 1
	}
	// Most nodes deliver the same messages, and can share one coffer.
	if other := n.nodes[max(n.index, 1)-1]; slices.Equal(other.header.Coffer, h.Coffer) {
		h.Coffer = other.header.Coffer
	}
	n.header = h
	took := time.Duration(float64(window*9/10) * float64(h.Weight) / float64(n.weight))
	if h.ProofFormat == dpow.Format2 {
		took = job.Deadline - n.time().Wall
		h.Weight = min(h.Weight, uint64(float64(n.weight)*float64(max(took, 0))/float64(window)))
	}
	var proved *wire.Message
	if h.Weight >= n.genesis.MinWeight {
		m := n.oracle.proveCorrect(h, n.index)
		m.size += n.setting.blockBytes * int(1-h.Step%2)
		proved = new(n.ledger.wireOf(m, m.Ticket))
	}
	n.later(took, func() {
		n.protocol.Proved(n.time(), job.ID, h.Weight, proved)
		n.act()
	})
}
