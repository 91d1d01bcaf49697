package machine

import "github.com/sievebench/sievebench/internal/protocol/wire"

// In proof format 1 a node names its weight before it starts. A pacer guesses that weight, and may order
// a lighter proof first, or another after one that it has given up.

func (m *Machine) beginPacing() {
	if o := m.work.pacer.Begin(m.now.Wall, m.sendTime(), m.lastCall()); o.Weight > 0 {
		m.order(o.Weight)
	}
}

func (m *Machine) endPacedJob(now wire.Time, finished bool) (next uint64) {
	w := &m.work
	w.report.Retries = w.pacer.Retries()
	return w.pacer.End(now.Wall, w.leaves, finished).Weight
}

// Progress says whether a job that has built so many leaves should go on. Calling it is optional.
func (m *Machine) Progress(now wire.Time, job, leaves uint64) (keepGoing bool) {
	w := &m.work
	if job == w.job {
		w.leaves = leaves
	}
	return m.Advance(now) && job == w.job && (w.pacer == nil || w.pacer.Progress(now.Wall, leaves))
}
