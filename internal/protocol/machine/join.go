package machine

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/lines"
)

const (
	// overlap is how many steps before its last delivery a node fetches, for the blocks of late messages.
	overlap = 4
	// firstContact is how long a new node with no peers waits to be dialled before it gives up.
	firstContact = 3 * time.Second
	// A try to join takes up to readTime for each record, and the next waits so that tries take a quarter of the time.
	readTime = 20 * time.Microsecond
	// An inactive node is called stalled after this many tries to join, or steps in which its fetch gets nowhere.
	stallAfter = 4
	// junkShare: work under this part of the usual weight may be anybody's, and is no sign of a network.
	junkShare = 16
)

// An absence is a time in which a node is inactive.
type absence struct {
	cause Cause
	since time.Duration // steady
	// tries counts the surveys after which the node could not join, and stall says why.
	tries int
	stall Cause
	// nextTry is a step.
	nextTry uint64
	// broken is set if the node has taken for its last delivery a line that the bootstrap did not give.
	broken    bool
	unstarted bool
	growth    growth
}

// leave makes the node inactive. Only its own evidence may call for that.
func (m *Machine) leave(why Cause) {
	m.recent, m.work.best, m.better = m.recent[:0], nil, lines.Line{}
	m.changes++
	m.endWork()
	if m.absence.cause == "" {
		m.notify(Notice{Kind: Left, Cause: why, Step: m.trusted.Step})
	}
	m.absence = absence{cause: why, since: m.now.Steady, broken: m.absence.broken}
	m.cancelSurvey()
	m.endFetch()
}

// arrive ends an absence.
func (m *Machine) arrive(c choice) {
	switch {
	case c.Empty() || c.Stamp+1 < m.step:
		m.notify(Notice{Kind: Resumed, Step: c.Stamp})
	case c.broken && m.tookPart:
		m.notify(Notice{Kind: Switched})
	}
	m.notify(Notice{Kind: Joined})
	m.absence, m.config.Checkpointed = absence{}, false
	m.endFetch()
	// The line may have parted from the node's own before its last delivery, and its peers may need all of it to follow.
	if c.broken && len(m.peers.links) > 0 {
		m.beginFetch(m.reachBefore(m.step))
	}
}

// runsAlone reports whether the node goes on without a link: nobody was named to it, and it
// has so much of the weight that no one else could commit.
func (m *Machine) runsAlone() bool {
	return m.config.Given == 0 && (m.tookPart || m.config.StartLate) && (m.hold.dominant || m.config.Patience == 0)
}

// tryToJoin is the cut-off of an inactive node. It orders a survey once its peers have served their history.
func (m *Machine) tryToJoin() {
	a := &m.absence
	switch {
	case m.step < m.trusted.Step:
		m.meetEarlierClock()
	case m.survey != nil || m.step == m.trusted.Step || m.step < a.nextTry || m.now.Wall > m.sendTime():
	case !m.tookPart && !m.config.StartLate && m.config.Given == 0 && !m.peers.everLinked && m.now.Steady-a.since >= firstContact:
		m.failed(errNoNetwork)
	default:
		if h := m.hear(); h.enough {
			m.beginSurvey(Survey{kind: bootstrapping, hearing: h})
			return // the step's report waits for the finding
		}
		if m.fetch != nil && m.now.Steady-m.fetch.brought > stallAfter*m.genesis.Step+fetchGrace {
			a.stall = Unanswered
		}
	}
	m.endWork()
}

// bootstrapped joins the line that a survey has found, if it may and the step has room left.
func (m *Machine) bootstrapped(f *Finding) {
	a, inTime := &m.absence, f.survey.step == m.step && m.work.ongoing && m.now.Wall < m.sendTime()
	a.unstarted = !m.tookPart && f.latest.Empty()
	c, stall, found := m.choose(f)
	if found && f.live() && c.bootstrapped {
		m.trust(c, f)
	}
	if found && inTime {
		m.deliver(c)
	}
	if m.Active() {
		return
	}
	a.tries, a.stall = a.tries+1, ""
	if !found {
		a.nextTry = m.step + 1 + uint64(4*readTime*time.Duration(f.cost)/m.genesis.Step)
		m.listAgain()
	}
	if a.tries >= stallAfter {
		a.stall = stall
	}
	m.endWork()
}

// trust makes a line the last delivery, so that the next survey is short if the node cannot join in this step.
func (m *Machine) trust(c choice, f *Finding) {
	if m.trusted.Step == 0 {
		m.hold.learn(f.trace.Weights, f.survey.step)
	}
	m.trusted, m.absence.broken = c.For(c.Stamp+1), c.broken
}

// live reports whether the latest messages are of the step before the survey's.
func (f *Finding) live() bool { return !f.latest.Empty() && f.latest.Stamp+1 == f.survey.step }

// choose gives a cause if it finds no line and expects none. No answer of it depends on how long the node has
// waited: while the arriving work speaks against a line, only a checkpoint makes the node take it.
func (m *Machine) choose(f *Finding) (c choice, stall Cause, found bool) {
	junk := m.hold.usual / junkShare
	c = choice{Line: f.line, bootstrapped: true, broken: !f.intact || m.absence.broken}
	switch {
	case f.latest.Empty():
		return m.resumeOwn(f)
	case f.unproven && f.pruned:
		return c, Pruned, false
	case f.unproven:
		return c, Unanswered, false
	case !f.trace.Rooted && (!m.tookPart || f.live() && f.latest.Weight >= junk):
		return c, Outweighed, false
	case !f.trace.Rooted && f.survey.hearing.wentOn && !m.config.StartLate: // the network may have shrunk, or stopped, since
		return c, Pruned, false
	case !f.trace.Rooted && m.absence.tries == 0: // the next listing goes further back
		return c, "", false
	case !f.trace.Rooted:
		return m.resumeOwn(f)
	case !f.live():
		return m.resume(c, max(f.trace.Last[0], f.trace.Last[1]))
	case m.outweighed(f):
		return c, Outweighed, false
	}
	c.dropped = f.latest.Without(f.line)
	return c, "", true
}

// outweighed reports whether the arriving work that the node cannot explain may be the network. It is a second
// defence, for when the peers that vouch are wrong. It makes a false line cost a hoard, and does not rule one out.
func (m *Machine) outweighed(f *Finding) bool {
	enough := f.trace.LeastMean
	switch {
	case m.config.Checkpointed && f.intact && enough >= float64(m.hold.full()):
		return false
	case !f.intact && m.trusted.Step > 0: // the line may be a hoard from before the node left
		enough = min(enough, float64(m.hold.usual)) / junkShare
	}
	return f.unexplained > 0 && float64(f.unexplained) >= enough
}
