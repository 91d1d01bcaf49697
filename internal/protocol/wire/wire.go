// Package wire has the types and the limits that the parts of a node, its drivers and its peers all share.
package wire

import (
	"bytes"
	"cmp"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// Time is a reading of two clocks.
type Time struct {
	// Wall counts from the start of step 0, and may jump. Steady counts from any moment, and never does.
	Wall, Steady time.Duration
}

// Peer names a peer.
type Peer string

// LinkID names a link. A driver never uses one twice.
type LinkID uint64

// Link is a connection on which messages flow. A peer has two for a moment, while one replaces the other.
type Link struct {
	ID   LinkID
	Peer Peer
	// Dialled is set if this node made the connection, and Given if the operator named the peer.
	Dialled, Given bool
	// Legacy is set for a peer of the first release, which sends whole messages and no frames.
	Legacy bool
}

// Chosen reports whether this node or its operator picked the peer. Anyone can dial in, under many names.
func (l Link) Chosen() bool { return l.Dialled || l.Given }

// Key finds a message. History is in the order of keys.
type Key struct {
	Step uint64
	ID   core.ID
}

// Compare orders keys by step, and then by ID.
func (k Key) Compare(other Key) int {
	return cmp.Or(cmp.Compare(k.Step, other.Step), bytes.Compare(k.ID[:], other.ID[:]))
}

// Message is a message whose proof the driver has verified. The node sets Arrived.
type Message struct {
	core.Record
	Block *mmr.Block
	// Data is the encoding, which the node only passes on.
	Data []byte
}

// WorkKey names the work behind a message: all copies and twins of it have the same.
func (m *Message) WorkKey() Key { return Key{m.Step, cmp.Or(m.Challenge, m.ID)} }

// Novelty says how a valid copy of a message relates to what a store held.
type Novelty int

// The kinds of Novelty.
const (
	Redundant Novelty = iota // a copy was held, and stays
	First                    // no copy was held
	Better                   // it has replaced the held copy, for its ticket
	Unstored                 // the disk is too far behind to take it
)

// Verdict is what became of a valid message, or of its announcement. None is held against the peer: a correct
// one relays rival proofs and late messages, and may have another clock.
type Verdict int

// Only a message that is Taken is stored and relayed.
const (
	Taken Verdict = iota
	Duplicate
	Future
	Old
	OverBudget
	DiskBehind
)

// The limits on the relay.
const (
	// LateSteps is how far behind the node's step a relayed stamp may be.
	LateSteps = 3
	// EarlySteps is how far ahead.
	EarlySteps = 1
	// MaxCopies is a message and three replacements. In proof format 1 its maker has any number of
	// valid proofs, and could send them from the worst ticket to the best.
	MaxCopies = 4
)

// CheckStamp returns Taken if the relay carries a stamp during a step, and otherwise why not.
func CheckStamp(stamp, step uint64) Verdict {
	switch {
	case stamp > step+EarlySteps:
		return Future
	case stamp+LateSteps < step:
		return Old
	}
	return Taken
}

// The limits on one request for history, which every release's peers enforce.
const (
	PageKeys  = 1024
	MaxAsked  = 32
	MaxBlocks = 256
)

// RequestTimeout is how long a driver waits for the next part of a reply.
const RequestTimeout = 3 * time.Second
