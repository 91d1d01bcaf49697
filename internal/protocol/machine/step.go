package machine

import (
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/lines"
	"github.com/sievebench/sievebench/node/core"
)

// widenFrom is how many steps back Widen starts.
const widenFrom = 3

// A choice is the line that a node delivers in a step, and how it came by it.
type choice struct {
	lines.Line
	// dropped has the other messages of the step before.
	dropped      lines.Line
	bootstrapped bool
	// broken is set on evidence that the model has not held.
	broken bool
}

// beginStep is the cut-off: it delivers from what is held at this instant. It reads only the last
// few steps. Whatever needs more history is a [Survey].
func (m *Machine) beginStep(step uint64) {
	m.endWork()
	switch {
	case !m.Active() && m.paused(step):
		m.absence.since = m.now.Steady
		m.listOnAfterPause()
	case !m.Active():
	case m.paused(step) && (step > m.step+1 || len(m.peers.links) > 0 || !m.runsAlone()):
		m.leave(Paused)
	case step > 0 && m.peers.lostInReserve && !m.runsAlone():
		m.leave(NoPeers)
	}
	m.peers.lostInReserve = false
	m.step, m.begun = step, true
	m.closeVotes()
	report := m.intake.close(step)

	reader := lines.Read(m.store, step)
	var c choice
	if m.Active() && step > 0 {
		c = m.follow(reader)
		if c.Empty() {
			m.leave(NoLine)
		}
	}
	if m.failed(reader.Err()) {
		return
	}
	m.work.open(report)
	if m.Active() {
		last, _ := m.Delivery()
		m.repairMessages(reader.Missing(c.Line, last))
		m.failed(reader.Err())
		m.deliver(c)
		m.compareLines(c)
	} else {
		m.tryToJoin()
	}
	m.flush()
	m.pursue()
}

// follow is the delivery of an active node: Online-Sieve and Widen, or else the line that it switches to.
func (m *Machine) follow(reader *lines.Reader) choice {
	last, _ := m.Delivery()
	all, c := reader.All(last.Step), choice{Line: reader.Online(last)}
	if c.Weight < all.Weight && len(m.recent) > 1 {
		c.Line = reader.Widen(c.Line, m.recent[0])
	}
	if !m.better.Empty() {
		// The survey is a step old at least. If the node's own line has become full since, others may commit on it now.
		moved, full := reader.Follow(m.better, last.Step), m.hold.full()
		if !moved.Within(c.Line) && (moved.Weight >= full || c.Weight < full) {
			c = choice{Line: moved, broken: true}
			m.notify(Notice{Kind: Switched})
		}
		m.better = lines.Line{}
	}
	c.dropped = all.Without(c.Line)
	return c
}

// deliver hands a line to MMR, and sets about proving the header that comes back.
func (m *Machine) deliver(c choice) {
	m.lock.engaged = m.lock.engaged || c.broken
	m.fork.weighLines(c.Weight, c.dropped.Weight)
	m.updateHold(c)
	round := core.Round{Step: m.step, Delivered: c.Records, Hold: m.hold.cause != "", Floor: m.lock.floor()}
	in := core.Input{Weight: m.genesis.MinWeight, Nonce: m.config.Nonce()} // the job sets the real weight
	if m.step%2 == 0 {
		in.Pending = m.config.Pending()
	}
	out, err := m.core.Decide(round, in)
	if m.failed(err) {
		return
	}
	m.repairBlocks(out.MissingBlocks)
	if !m.Active() {
		if mayMiscount(c.Line, out) {
			return
		}
		m.arrive(c)
	}
	m.lock.update(out, &m.hold)
	m.watchVotes(out)
	m.keep(c)

	r := &m.work.report
	r.Delivered, r.Coffer, r.Bootstrapped = out.Delivered, out.Header.Coffer, c.bootstrapped
	r.Filtered = core.Tally{Messages: len(c.dropped.Records), Weight: c.dropped.Weight}
	for i := range c.dropped.Records {
		r.FilteredIDs = append(r.FilteredIDs, c.dropped.Records[i].ID)
	}
	m.work.header, m.work.hasHeader = out.Header, true
	m.beginProving()
}

// mayMiscount keeps a joiner from voting while the votes whose chains it lacks could change its grades. They
// cannot if over two thirds vote for the very chain that has grade 1, so false votes do not keep it out.
func mayMiscount(line lines.Line, out core.Outcome) bool {
	return out.Lacking > 0 && 3*line.Votes()[out.Graded] <= 2*line.Weight
}

// keep makes a choice the node's last delivery, in memory and on disk.
func (m *Machine) keep(c choice) {
	d := c.For(m.step)
	if c.broken || m.step == 0 {
		m.recent = m.recent[:0] // Widen must not lead back to a line that the node has left
	}
	m.recent = append(slices.Delete(m.recent, 0, max(0, len(m.recent)+1-widenFrom)), d)
	m.changes++
	// What a restart begins from keeps its own step, so that it claims nothing about a gap.
	if !c.Empty() {
		m.trusted = lines.Delivery{Step: c.Stamp + 1, Kept: d.Kept}
	}
	m.tookPart, m.clock.deliveryOffset = true, m.clock.offset
	m.store.Remember(core.NewState(m.network, m.trusted), m.memory())
	m.flush()
}
