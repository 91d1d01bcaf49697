package machine

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// A clock is the node's own evidence of pauses and jumps.
type clock struct {
	// offset is the wall clock less the steady one, at the last event, and deliveryOffset at the last delivery.
	offset, deliveryOffset time.Duration
	// wake is the steady time by which the machine asked to be called.
	wake time.Duration
	// stalledUntil is the wall time of the last call that came far too late.
	stalledUntil time.Duration
}

func newClock(now wire.Time) clock {
	offset := now.Wall - now.Steady
	return clock{offset: offset, deliveryOffset: offset, wake: now.Steady, stalledUntil: -1 << 62}
}

func (m *Machine) stepAt(wall time.Duration) (step uint64, started bool) {
	return uint64(max(wall, 0) / m.genesis.Step), wall >= 0
}

func (m *Machine) startOf(step uint64) time.Duration { return time.Duration(step) * m.genesis.Step }
func (m *Machine) sendTime() time.Duration           { return m.startOf(m.step) + m.genesis.SendAt }
func (m *Machine) reserve() time.Duration            { return m.genesis.Step - m.genesis.SendAt }

// After the last call a message would reach some peers in time and not others.
func (m *Machine) lastCall() time.Duration { return m.sendTime() + m.reserve()*3/4 }

// slack is the lateness that is no sign of a pause. Its floor is for the scheduler of a busy host.
func (m *Machine) slack() time.Duration { return max(m.reserve()/2, 100*time.Millisecond) }

// Advance brings the machine up to the time of an event, and reports whether it is still running.
func (m *Machine) Advance(now wire.Time) bool {
	if m.err != nil {
		return false
	}
	offset, elapsed := now.Wall-now.Steady, now.Steady-m.now.Steady
	// A clock that is being slewed drifts by up to 0.05%.
	jumped := (offset - m.clock.offset).Abs() > m.reserve()/2+elapsed/1000
	if now.Steady-m.clock.wake > m.slack() {
		m.clock.stalledUntil = now.Wall
	}
	m.now, m.clock.offset, m.clock.wake = now, offset, max(m.clock.wake, now.Steady)
	step, started := m.stepAt(now.Wall)
	if jumped && m.begun {
		m.leave(ClockJump)
		// The steps between are not missed, and the one that it lands in has begun without it.
		m.step, m.clock.stalledUntil = step, now.Wall
	}
	if started && (step > m.step || !m.begun) {
		m.beginStep(step)
	}
	m.sendIfDue()
	return m.err == nil
}

// paused reports whether the node may have slept through the arrival of messages for a step.
func (m *Machine) paused(step uint64) bool {
	return step > m.step+1 || step > 0 && (!m.begun || m.clock.stalledUntil > m.startOf(step)-m.reserve()/4)
}

// nextWake has two wakes in the reserve, so that a pause there is seen.
func (m *Machine) nextWake() time.Duration {
	wait := -m.now.Wall
	if m.begun {
		wait = m.startOf(m.step+1) - m.now.Wall
		for _, at := range [...]time.Duration{m.lastCall(), m.sendTime() + m.reserve()/4, m.sendTime()} {
			if at > m.now.Wall {
				wait = at - m.now.Wall
			}
		}
	}
	for _, steady := range [...]time.Duration{m.fetch.nextRetry(m.now.Steady), m.repairs.fill.next} {
		if steady > m.now.Steady {
			wait = min(wait, steady-m.now.Steady)
		}
	}
	m.clock.wake = m.now.Steady + wait
	return wait
}
