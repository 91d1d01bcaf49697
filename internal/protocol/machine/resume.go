package machine

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/lines"
)

// A growth is what an inactive node has seen of the last step that has messages.
type growth struct {
	// tip is the step after that one, as known since the steady time grew. It has moved on so many times.
	tip   uint64
	grew  time.Duration
	moves int
}

// resumeOwn goes on from the node's own last delivery, or from nothing if that was for step 0.
func (m *Machine) resumeOwn(f *Finding) (choice, Cause, bool) {
	if m.trusted.Step > 0 && f.last.Empty() { // a checkpoint's messages, which no peer has
		return choice{}, Pruned, false
	}
	if m.config.StartLate && m.absence.unstarted && m.peers.given() >= m.config.Given && m.allFinished() {
		return choice{broken: true}, "", m.step%2 == 0
	}
	return m.resume(choice{Line: f.last}, 0)
}

func (m *Machine) allFinished() bool {
	if m.fetch != nil {
		for _, s := range m.fetch.sources {
			if !s.finished && s.Chosen() {
				return false
			}
		}
	}
	return true
}

// resume cuts the empty steps after a line out of time. Its last steps had up to so much weight.
func (m *Machine) resume(c choice, weight uint64) (choice, Cause, bool) {
	tip := c.Stamp + 1
	if c.Empty() {
		tip = 0
	}
	c.broken = true
	if !m.tookPart { // a history that nobody continues costs a liar nothing
		return c, Silence, false
	}
	if cause := m.absence.cause; cause == Started || cause == ClockJump {
		m.watchGrowth(tip, weight)
		if m.mayBeGrowing() || m.jumpedAheadLately() {
			return c, ClockAhead, false
		}
	}
	return c, "", (m.step-tip)%2 == 0
}

func (m *Machine) watchGrowth(tip, weight uint64) {
	g := &m.absence.growth
	if m.fetch != nil && (g.moves == 0 || tip > g.tip && weight >= m.hold.usual/junkShare) {
		*g = growth{tip, m.fetch.listed, g.moves + 1}
	}
}

// mayBeGrowing is for a node whose clock may be ahead, so that a living network lies in what looks like the past.
// It is false once peers have listed nothing past the tip in over a step's time, or in many steps if the tip
// has kept moving. It moves once or twice after an outage too, as peers come back.
func (m *Machine) mayBeGrowing() bool {
	g, quiet := &m.absence.growth, m.genesis.Step*5/4
	if g.moves > 3 {
		quiet = DefaultPatience * m.genesis.Step
	}
	unanswered := m.fetch == nil || m.fetch.current == 0 && m.runsAlone()
	return !unanswered && m.fetch.current-g.grew < quiet
}

// jumpedAheadLately keeps a node from resuming until a jump of its clock has lasted for its own length, or for
// the patience. Blocks that were committed in the future would stop the chain until then.
func (m *Machine) jumpedAheadLately() bool {
	ahead := m.clock.offset - m.clock.deliveryOffset
	return m.now.Steady-m.absence.since < min(ahead, time.Duration(m.config.Patience)*m.genesis.Step)
}

// meetEarlierClock is for a node whose last delivery lies in the future. Either clock may have been the wrong one.
// If it has committed nothing there and the wait would be long, it goes back along its own line.
func (m *Machine) meetEarlierClock() {
	switch {
	case m.trusted.Step <= m.step+2*overlap:
	case m.stepOf(m.core.Tip()) >= m.step:
		m.absence.stall = ClockBehind
	case m.survey == nil:
		m.beginSurvey(Survey{kind: rewinding})
	}
}

// rewind takes a step of the node's lineage for its last delivery, or starts afresh if there is none.
func (m *Machine) rewind(line lines.Line) {
	m.trusted = lines.Delivery{}
	if !line.Empty() {
		m.trusted = line.For(line.Stamp + 1)
	}
	h := &m.hold
	h.lastFull, h.since, m.absence.stall = min(h.lastFull, m.trusted.Step), min(h.since, m.trusted.Step), ""
	if locked, _, err := m.store.Block(m.lock.chain); !m.failed(err) && locked.Step >= m.step {
		m.lock = lock{}
	}
	m.endFetch()
}
