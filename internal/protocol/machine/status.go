package machine

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// State is how a node is doing, as the API and the log name it.
type State string

// The states. docs/recovery.md has their table.
const (
	Starting   State = "starting"
	CatchingUp State = "catching_up"
	Active     State = "active"
	InDoubt    State = "in_doubt"
	Stalled    State = "stalled"
	Forked     State = "forked"
)

// Cause is why a node is not active, as the log and the metrics name it.
type Cause string

// The causes of CatchingUp.
const (
	Started   Cause = "start"
	Paused    Cause = "pause"
	ClockJump Cause = "clock_jump"
	NoPeers   Cause = "no_peers"
	NoLine    Cause = "no_line"
)

// The causes of InDoubt.
const (
	Thin    Cause = "missing_messages"
	Alone   Cause = "alone"
	Unheard Cause = "unheard_peers"
)

// The causes of Stalled.
const (
	Silence    Cause = "silence"
	Pruned     Cause = "pruned"
	ClockAhead Cause = "clock_ahead"
	// ClockBehind: the node has committed blocks of steps that its clock has yet to reach.
	ClockBehind Cause = "clock_behind"
	// Outweighed: more work is arriving against the best line that the node has found than on it.
	Outweighed Cause = "outweighed"
	// Unanswered: the peers that the node or its operator chose have not finished serving their history.
	Unanswered Cause = "unanswered"
)

// The causes of Forked.
const (
	// Opposed: over a third of the delivered weight votes against the committed chain.
	Opposed Cause = "conflicting_votes"
	// RivalLine: for many steps the node has dropped as much weight as it has delivered.
	RivalLine Cause = "rival_line"
)

// Status is a node's state, and the figures behind it.
type Status struct {
	State State
	// Cause is empty if the state is Starting or Active.
	Cause Cause
	// Delivered and Dropped weigh the messages of the last delivery's step. A commit needs Needed, which
	// is just over two thirds of Usual.
	Delivered, Dropped, Usual, Needed uint64
	// PatienceLeft is for how many more steps commits are held, at least. It counts only while they are.
	PatienceLeft uint64
	// Unstarted is set after step 0 for a new node whose peers have shown it no message at all.
	Unstarted bool
}

// Status says how the node is doing.
func (m *Machine) Status() Status {
	s := Status{
		Delivered: m.hold.delivered, Dropped: m.hold.dropped, Usual: m.hold.usual, Needed: m.hold.full(),
		PatienceLeft: back(m.hold.patience, m.hold.steps), Unstarted: m.absence.unstarted,
	}
	s.State, s.Cause = m.state()
	return s
}

func (m *Machine) state() (State, Cause) {
	switch {
	case !m.begun:
		return Starting, ""
	case !m.Active() && m.absence.stall != "":
		return Stalled, m.absence.stall
	case !m.Active():
		return CatchingUp, m.absence.cause
	case m.fork.cause() != "":
		return Forked, m.fork.cause()
	case m.hold.cause != "":
		return InDoubt, m.hold.cause
	}
	return Active, ""
}

// A Notice is something that an operator should hear of.
type Notice struct {
	Kind  NoticeKind
	Cause Cause
	// Step is the step that the notice is about, if it is not the current one.
	Step uint64
	Peer wire.Peer
}

// NoticeKind says what a Notice is about.
type NoticeKind string

// The kinds of notice.
const (
	Left          NoticeKind = "left"     // the node is inactive, for Cause, and fetches from Step
	Joined        NoticeKind = "joined"   // it is active again
	Resumed       NoticeKind = "resumed"  // it has gone on from the messages of Step
	Switched      NoticeKind = "switched" // it has left its line for a better one
	Holding       NoticeKind = "holding"  // it holds its commits, for Cause
	Released      NoticeKind = "released"
	OutOfPatience NoticeKind = "out of patience"
	SawFork       NoticeKind = "saw a fork" // its state has become Forked, for Cause
	BadReply      NoticeKind = "bad reply"  // Peer failed a request
	ChainLacking  NoticeKind = "chain lacking"
)

func (m *Machine) notify(n Notice) { m.out.Notices = append(m.out.Notices, n) }

// A Report is what the node did in one step. It comes once the node has sent, or no longer can.
type Report struct {
	Step  uint64
	State State
	Cause Cause
	// Delivered and Filtered divide up the messages of the step before. Coffer and FilteredIDs name them.
	Delivered, Filtered core.Tally
	Coffer, FilteredIDs []core.ID
	Bootstrapped        bool
	// Arrivals are the first messages of the step before that came in time, the node's own among them.
	Arrivals []Arrival
	// Late counts the messages that came too late during the step before, and LastArrival is how far into
	// that step its last timely one came.
	Late        core.Tally
	LastArrival time.Duration
	// Sent is the node's message, and has no weight if it sent none. Missed counts this step if so, and
	// those since the last report. A joiner's count starts with its first message.
	Sent   wire.Message
	Missed uint64
	// Leaves were built from ProofStart to ProofEnd, by the wall clock, in proofs that were sent or not.
	Leaves               uint64
	ProofStart, ProofEnd time.Duration
	Retries              int
}

// An Arrival is a message as the node met it. It was delivered if the report's Coffer names it.
type Arrival struct {
	ID     core.ID
	Weight uint64
	Vote   mmr.BlockID
	// Peer brought it, so far into its step. The node's own message has no peer.
	Peer wire.Peer
	At   time.Duration
}
