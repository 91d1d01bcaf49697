package node

import (
	"time"

	"github.com/sievebench/sievebench/node/core"
)

// Report is what a node did in one step.
type Report struct {
	Step uint64
	// Doubtful is set if the node was inactive or held its commits.
	Doubtful bool

	// Delivered and Filtered divide up the messages of the step before. Coffer and FilteredIDs name them.
	Delivered, Filtered core.Tally
	Coffer, FilteredIDs []core.ID
	// Late counts the messages that came too late during the step before, and Verifying is the time
	// that all proofs took to verify since the last report, summed over threads.
	Late      core.Tally
	Verifying time.Duration
	// LastArrival is how far into the step before the last timely message of another node had been verified.
	LastArrival time.Duration

	// Sent, Weight and MessageBytes describe the node's message. They are zero if it sent none.
	Sent         core.ID
	Weight       uint64
	MessageBytes int
	// Leaves were built in the time Proving from ProofStart on. They include proofs that were not sent.
	Leaves     uint64
	ProofStart time.Time
	Proving    time.Duration

	// Height counts the committed blocks that are on disk.
	Height uint64
	Peers  int
	// ReceivedBytes counts all traffic from peers since the node started. StoreBytes is the data in use on disk.
	ReceivedBytes uint64
	StoreBytes    int64
	// MessageBytesReceived counts the messages that peers have relayed since the node started, duplicates
	// included, and MessageBytesDistinct the distinct ones among them.
	MessageBytesReceived, MessageBytesDistinct uint64
}
