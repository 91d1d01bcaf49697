package machine

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// Tasks are what the driver must do for the machine, in the order of the fields.
type Tasks struct {
	// Prove lists proofs to make. Each is answered by Proved, and replaces any that is under way.
	Prove []Job
	// Cancel lists requests and surveys to abandon, which need no answer. Each of Ask is answered by Ended.
	Cancel []uint64
	Ask    []Request
	// Survey, unless nil, is to be run beside the node's events, and is answered by Surveyed.
	Survey *Survey
	// Flush asks for the store to be made durable soon. After that, the messages stamped before Prune may go.
	// Needed is the first step that the node needs, whatever the operator wants kept.
	Flush         bool
	Prune, Needed uint64
	Notices       []Notice
	Reports       []Report
	// Wake is how long after the last event to call Tick.
	Wake time.Duration
}

// Tasks returns what the events since its last call have led to.
func (m *Machine) Tasks() Tasks {
	out := m.out
	m.out, out.Wake = Tasks{}, m.nextWake()
	return out
}

// Outgoing is a message that peers should have.
type Outgoing struct {
	wire.Message
	// Fresh is set if the node knows that Online-Sieve keeps the message, and holds the blocks of its vote.
	Fresh bool
	// Own is set for the node's own message, at the send time.
	Own bool
}

// Outgoing returns the messages that have become ready for the relay since its last call.
func (m *Machine) Outgoing() []Outgoing {
	out := m.outgoing
	m.outgoing = m.outgoing[:0]
	return out
}

// A Job is a header to prove. It is secret until the machine sends its message.
//
// In proof format 2 the header's Weight is the greatest to prove, and its Nonce is the secret of the
// message's key. The proof is to be closed by Deadline, a wall time.
type Job struct {
	ID       uint64
	Header   core.Header
	Deadline time.Duration
}

// RequestKind says what a Request asks for.
type RequestKind int

// The kinds of request, and the events that bring their replies.
const (
	AskKeys     RequestKind = iota // Listed: up to wire.PageKeys keys after After
	AskMessages                    // Fetched: each of Keys that the peer holds
	AskBlocks                      // FetchedBlock: Block and its ancestors, up to Blocks in all
)

// A Request is a question for one peer.
type Request struct {
	ID     uint64
	Peer   wire.Peer
	Kind   RequestKind
	After  wire.Key
	Keys   []wire.Key
	Block  mmr.BlockID
	Blocks int
}
