package machine

import (
	"bytes"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// maxArrivals bounds the messages that one report lists.
const maxArrivals = 4096

// An intake sums up the messages that arrive in one step.
type intake struct {
	replacements map[core.ID]int
	arrivals     []Arrival
	late         core.Tally
	lastArrival  time.Duration
	// fetchedBytes came from peers that were not given.
	fetchedBytes int
}

// close starts the report of the next step.
func (in *intake) close(step uint64) Report {
	r := Report{Step: step, Arrivals: in.arrivals, Late: in.late, LastArrival: in.lastArrival}
	*in = intake{arrivals: make([]Arrival, 0, len(in.arrivals))}
	return r
}

// Receive takes a message from the relay.
func (m *Machine) Receive(now wire.Time, from wire.Peer, message wire.Message) wire.Verdict {
	if !m.Advance(now) {
		return wire.Duplicate
	}
	if v := wire.CheckStamp(message.Step, m.step); v != wire.Taken {
		return v
	}
	switch m.add(&message) {
	case wire.Redundant:
		return wire.Duplicate
	case wire.Unstored:
		return wire.DiskBehind
	case wire.First:
		if message.Late() {
			m.intake.late.Messages++
			m.intake.late.Weight += message.Weight
		} else if message.Step == m.step {
			m.intake.lastArrival = now.Wall - m.startOf(m.step)
		}
		m.noteArrival(from, &message)
	}
	m.passOn(from, &message)
	return wire.Taken
}

func (m *Machine) noteArrival(from wire.Peer, message *wire.Message) {
	if in := &m.intake; message.Step == m.step && len(in.arrivals) < maxArrivals {
		in.arrivals = append(in.arrivals, Arrival{message.ID, message.Weight, message.Vote, from, m.now.Wall - m.startOf(m.step)})
	}
}

// add is the one way by which a message reaches the store.
func (m *Machine) add(message *wire.Message) wire.Novelty {
	message.Arrived = m.step
	if message.Challenge != (core.ID{}) {
		return m.addUnlessTwin(message)
	}
	in := &m.intake
	novelty, err := m.store.Add(*message, !message.Late() && in.replacements[message.ID] < wire.MaxCopies-1)
	if m.failed(err) {
		return wire.Redundant
	}
	if novelty == wire.Better {
		if in.replacements == nil {
			in.replacements = map[core.ID]int{}
		}
		in.replacements[message.ID]++
	}
	return novelty
}

// Fresh reports whether the node knows that Online-Sieve keeps a message, which a hoard cannot pass.
// Every correct message is fresh at every active node. An inactive one knows nothing.
func (m *Machine) Fresh(r *core.Record) bool {
	for _, d := range m.recent {
		if d.Step != r.Step {
			continue
		}
		var named, total uint64
		names := r.Coffer
		for _, e := range d.Kept {
			for len(names) > 0 && bytes.Compare(names[0][:], e.ID[:]) < 0 {
				names = names[1:]
			}
			total += e.Weight
			if len(names) > 0 && names[0] == e.ID {
				named += e.Weight
			}
		}
		return total == 0 || named > 2*(total-named)
	}
	return false
}
