package machine

import (
	"cmp"

	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// work is the proving and sending of one step.
type work struct {
	// most is the greatest weight to prove, and 0 until the driver can prove.
	most uint64
	// pacer is nil unless the network has proof format 1: see legacy_pace.go.
	pacer *pace.Pacer
	// ongoing lasts from the start of a step until its report.
	ongoing   bool
	report    Report
	header    core.Header
	hasHeader bool
	// job is the proof under way, or 0. best is the heaviest that is ready, and secret even from the store.
	job, leaves uint64
	best        *wire.Message

	// sent is the node's last message. Steps from due on count as missed if it sends none.
	sent    core.Record
	due     uint64
	counted bool
}

func (w *work) open(r Report) {
	w.ongoing, w.report, w.hasHeader = true, r, false
	w.counted = w.counted || r.Step == 0
}

// Pace lets the machine order proofs. If the step's header is waiting for that, proving starts at once.
func (m *Machine) Pace(now wire.Time, p *pace.Pacer, most uint64) {
	if m.Advance(now) {
		g := &m.genesis
		m.work.pacer, m.work.most = p, min(max(cmp.Or(most, g.MaxWeight), g.MinWeight), g.MaxWeight)
		m.beginProving()
	}
}

func (m *Machine) beginProving() {
	w := &m.work
	if w.most == 0 || !w.ongoing || !w.hasHeader || w.job != 0 || w.best != nil {
		return
	}
	w.report.ProofStart = m.now.Wall
	if w.pacer != nil {
		m.beginPacing()
		return
	}
	m.order(w.most)
}

// order gives every job a nonce of its own.
func (m *Machine) order(weight uint64) {
	h, err := m.genesis.Reissue(m.work.header, weight, m.config.Nonce())
	if !m.failed(err) {
		m.work.job = m.nextSerial()
		m.out.Prove = append(m.out.Prove, Job{m.work.job, h, m.sendTime()})
	}
}

// Proved ends a job, with its message or, if it was given up, with nil.
func (m *Machine) Proved(now wire.Time, job, leaves uint64, proved *wire.Message) {
	w, step := &m.work, m.step
	// This comes first, so that a proof that is ready as the send time comes is the one sent.
	var next uint64
	if job == w.job {
		w.leaves, w.best = leaves, cmp.Or(proved, w.best)
		next = m.endJob(now, proved != nil)
	}
	if m.Advance(now) && next > 0 && w.ongoing && step == m.step {
		m.order(next)
	}
}

// endJob returns the weight of another proof to make in this step, or 0.
func (m *Machine) endJob(now wire.Time, finished bool) (next uint64) {
	w := &m.work
	w.report.Leaves, w.report.ProofEnd = w.report.Leaves+w.leaves, now.Wall
	if w.pacer != nil {
		next = m.endPacedJob(now, finished)
	}
	w.job, w.leaves = 0, 0
	return next
}

// sendIfDue holds a message until the send time, since an earlier one gives adversaries a head start.
func (m *Machine) sendIfDue() {
	if !m.begun || m.now.Wall < m.sendTime() {
		return
	}
	w := &m.work
	if w.ongoing && len(m.peers.links) == 0 {
		m.peers.lostInReserve = true
	}
	switch {
	case !w.ongoing:
	case m.now.Wall >= m.lastCall():
		m.endWork()
	case w.best != nil:
		m.send(*w.best)
		m.endWork()
	}
}

func (m *Machine) send(own wire.Message) {
	if m.add(&own); m.err != nil {
		return
	}
	m.work.sent, m.work.report.Sent = own.Record, own
	m.noteArrival("", &own)
	m.lackingBlock(own.Vote) // it lacks none, and must serve them
	m.outgoing = append(m.outgoing, Outgoing{Message: own, Fresh: true, Own: true})
	m.flush()
}

// endWork reports the step, unless that has been done.
func (m *Machine) endWork() {
	w := &m.work
	if !w.ongoing {
		return
	}
	if w.job != 0 {
		m.endJob(m.now, false)
	}
	r := w.report
	r.State, r.Cause = m.state()
	if w.counted {
		r.Missed = back(r.Step, w.due)
		if r.Sent.Weight == 0 {
			r.Missed++
		}
	}
	w.counted, w.due = w.counted || r.Sent.Weight > 0, r.Step+1
	w.ongoing, w.hasHeader, w.best = false, false, nil
	m.out.Reports = append(m.out.Reports, r)
}
