package machine

import (
	"maps"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/lines"
)

const (
	// maxSamples bounds the commit steps that the usual weight is taken from.
	maxSamples = 256
	medianOf   = 5
	// evidenceSteps is how long a dropped message counts as evidence while deliveries are full.
	evidenceSteps = 16
)

// A hold knows the usual weight, and so whether a delivery may be only one side of a partition.
type hold struct {
	patience uint64
	// samples are the weights of recent commit steps that were not held, oldest first.
	samples []uint64
	usual   uint64
	// delivered and dropped are the weights of the last cut-off.
	delivered, dropped uint64
	// dominant is set while the node's own message is over two thirds of what it delivers, and hadOthers
	// if it was not the only one.
	dominant, hadOthers bool
	// heardGiven is set unless the node is new, and has been linked to no more than half of its given peers.
	heardGiven bool

	// cause is empty unless commits are held, which they have been for steps.
	cause Cause
	steps uint64
	// lastFull is the last step with a full delivery. Evidence that arrived before since has expired.
	lastFull, since uint64
}

func newHold(patience uint64) hold { return hold{patience: patience, dominant: true, heardGiven: true} }

// full is the least weight that is over two thirds of the usual.
func (h *hold) full() uint64 { return h.usual/3*2 + h.usual%3*2/3 + 1 }

// sample takes the weight of a commit step. The usual weight is the greatest lower median of five in a row,
// over a time of patience: one heavy step does not raise it, and a fault within patience does not lower it.
func (h *hold) sample(weight uint64) {
	keep := int(min(max(h.patience, DefaultPatience)/2+medianOf, maxSamples))
	h.samples = append(slices.Delete(h.samples, 0, max(0, len(h.samples)+1-keep)), weight)
	h.usual = 0
	for from := range max(1, len(h.samples)-medianOf+1) {
		var buffer [medianOf]uint64
		run := buffer[:copy(buffer[:], h.samples[from:])]
		slices.Sort(run)
		h.usual = max(h.usual, run[(len(run)-1)/2])
	}
}

// learn gives a new node the usual weight of the line that it joins.
func (h *hold) learn(weights []uint64, step uint64) {
	h.samples = nil
	for _, weight := range weights {
		h.sample(weight)
	}
	h.dominant, h.heardGiven, h.lastFull = false, false, step
}

func (h *hold) noteFull(step uint64) {
	h.since = max(h.since, back(step, evidenceSteps))
	if h.lastFull+1 != step {
		h.since = step
	}
	h.lastFull = step
}

// updateHold takes a step's delivery. In a commit step it decides whether the node holds its commits.
func (m *Machine) updateHold(c choice) {
	h := &m.hold
	h.delivered, h.dropped = c.Weight, c.dropped.Weight
	if c.Empty() {
		return
	}
	var own uint64
	if sent := &m.work.sent; c.Has(sent.ID) {
		own = sent.Weight
	}
	dominant := 3*own > 2*c.Weight
	// A node that is most of its network only slows down, and leaves no other side that could commit.
	slowedDown := h.dominant && dominant
	full := c.Weight >= h.full() || slowedDown
	// Just after a thin step, a full delivery may be two lines that only this node has joined, each with its own votes.
	sound := full && (h.lastFull+1 == m.step || slowedDown || commonestVote(c.Line) >= h.full())
	if full {
		h.noteFull(m.step)
	}
	if h.cause != "" {
		h.steps++
	}
	if m.step%2 == 0 {
		return
	}
	h.heardGiven = h.heardGiven || m.config.Given == 0 || 2*m.peers.given() > m.config.Given
	m.setHold(m.causeToHold(sound))
	if h.cause != "" {
		return
	}
	h.sample(c.Weight)
	h.steps, h.hadOthers = 0, len(c.Records) > 1
	if own > 0 || !h.dominant || len(m.peers.links) > 0 { // after a restart it does not know its own message
		h.dominant = dominant
	}
}

func (m *Machine) setHold(cause Cause) {
	h := &m.hold
	switch {
	case cause != "" && m.outOfPatience():
		if h.patience > 0 {
			m.notify(Notice{Kind: OutOfPatience, Cause: cause})
			h.samples = nil
		}
		cause, h.heardGiven, h.hadOthers = "", true, false
	case cause != "" && h.cause == "":
		m.notify(Notice{Kind: Holding, Cause: cause})
	case cause == "" && h.cause != "":
		m.notify(Notice{Kind: Released})
	}
	h.cause = cause
}

// outOfPatience is late beside a rival line, since a fault that ends just in time needs a few more steps to
// heal. It is never true while a rival outweighs the node's own line.
func (m *Machine) outOfPatience() bool {
	h := &m.hold
	switch {
	case h.patience == 0:
		return true
	case m.fork.outweighed > 1:
		return false
	case h.dropped >= h.delivered/2:
		return h.steps >= 2*h.patience
	}
	return h.steps >= h.patience
}

// commonestVote returns the most weight that votes for one chain.
func commonestVote(line lines.Line) uint64 {
	return slices.Max(slices.Collect(maps.Values(line.Votes())))
}

func (m *Machine) causeToHold(full bool) Cause {
	h := &m.hold
	switch {
	case !full:
		return Thin
	case h.hadOthers && h.dominant && len(m.peers.links) == 0:
		return Alone
	case !h.heardGiven:
		return Unheard
	}
	return ""
}
