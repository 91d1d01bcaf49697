package sim

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
)

const (
	// returnChance keeps a node away for about three steps.
	returnChance = 0.3
	// newcomerSteps is how long newcomers stay frequent. Each reads the whole history, so
	// they must then thin out for a run to take linear time.
	newcomerSteps = 50
)

// The ways in which a node comes back.
const (
	byWaking     = "wake"
	bySuspending = "suspend" // as a laptop does, whose steady clock stops
	byRestart    = "restart"
	asNewcomer   = "new"
	byCheckpoint = "checkpoint"
)

// absence is why a node is not running.
type absence struct {
	// leaving is set for the last moments of its step. away is set once it has left, as the model allows, at leftAt.
	leaving, away bool
	leftAt        time.Duration
	// planned is set if its return is the adversary's to choose.
	planned bool
	// These count the faults that hold it.
	pauses, outages int
}

// mayLeave keeps to the model. A node with no link is inactive, so two always stay, one of them active.
func (n *node) mayLeave() bool {
	running, active := 0, 0
	for _, other := range n.nodes {
		if other != n && other.running() && !other.leaving {
			running++
			if other.delivers {
				active++
			}
		}
	}
	return n.running() && !n.leaving && running >= 2 && active >= 1 && !n.spell.ongoing
}

// leave takes a node away in the last instant of the step.
func (n *node) leave() {
	n.leaving = true
	n.rewire()
	n.at(n.startOf(n.step+1)-1, func() {
		n.tell(n.label() + " leaves")
		n.leaving, n.away, n.leftAt = false, true, n.now
		n.sleep()
		n.disconnect()
	})
}

func (w *world) planDepartures() {
	for _, n := range w.nodes {
		if w.churn.Float64() < w.config.Churn && n.delivers && n.mayLeave() {
			n.leave()
		}
	}
}

// planReturns brings nodes back early in the step, in the ways that real ones come back.
func (w *world) planReturns() {
	for _, n := range w.nodes {
		draw, way, age := w.churn.Float64(), [...]string{asNewcomer, byRestart, bySuspending, byWaking}[w.churn.IntN(4)], w.churn.Uint64N(w.step+1)
		if !n.away || n.planned || draw >= returnChance || w.spell.ongoing {
			continue
		}
		switch retain := uint64(w.config.Retain); {
		case retain > 0 && (way == asNewcomer || w.now-n.leftAt >= w.startOf(retain)/2):
			way = byCheckpoint
		case way == asNewcomer && age >= newcomerSteps:
			way = byRestart
		}
		w.after(between(w.delays, time.Millisecond, w.genesis.SendAt/2), func() { n.comeBack(way) })
	}
}

func (n *node) comeBack(way string) {
	n.away, n.planned = false, false
	switch way {
	case bySuspending:
		n.slept += n.now - n.leftAt
		fallthrough
	case byWaking:
		n.tell(n.label() + " wakes")
		n.wake()
		return
	case asNewcomer:
		n.tell(n.label() + " comes back as a newcomer")
		n.kill()
		n.store.wipe()
		n.conduct = conduct{}
	case byCheckpoint:
		n.tell(n.label() + " restarts with a checkpoint")
		n.kill()
		n.takeCheckpoint()
	default:
		n.tell(n.label() + " restarts")
		n.kill()
	}
	n.start()
}

// takeCheckpoint does what an operator does with one from the first node that is active, if there is such.
func (n *node) takeCheckpoint() {
	for _, other := range n.nodes {
		if !other.running() || other.protocol.Status().State != machine.Active {
			continue
		}
		s, from := n.store, other.store
		if machine.TakesCheckpoint(from.state.Step(), s.state.Step(), uint64(n.time().Wall/n.genesis.Step)) {
			var err error
			s.memory, err = machine.Borrow(from.memory)
			n.fail(err)
			s.state, s.root, s.checkpointed, n.heldSteps = from.state, from.tip, true, 0
			if from.root.Height > from.tip.Height {
				s.root = from.root
			}
		}
		return
	}
}
