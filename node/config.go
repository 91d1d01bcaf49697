package node

import (
	"log/slog"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/transport"
	"github.com/sievebench/sievebench/results"
)

// Config describes a node. Only Genesis and DataDir are needed.
type Config struct {
	Genesis core.Genesis
	// DataDir is made if need be. It belongs to one genesis, and to one process at a time.
	DataDir string

	// Profile, from this host, sets the backend and the threads. Threads overrides it, and also unpins.
	Profile *results.Profile
	Threads int
	// Devices are the IDs of what to prove on: "cpu", "opencl:N" or "all". By default they are the Profile's, or the processor.
	Devices []string
	// Weight is the most that the node proves in a step. In proof format 1 it is also the weight to aim for,
	// which otherwise comes from Profile, or from a measurement at start.
	Weight uint64
	// Tune lets the weight follow the speed of the host upwards too. In proof format 2 it always does.
	Tune bool

	// Patience is how long the node holds its commits after a third of the weight has gone.
	// 0 means 30 steps. If it is negative, the node never holds them, and commits as the paper does.
	Patience time.Duration
	// Retain is how long messages and their proofs are kept. 0 means for ever, as the chain always is.
	Retain time.Duration
	// Checkpoint, from a node that is trusted, lets this one join without the earlier proofs.
	Checkpoint *Checkpoint
	// StartLate lets this node start a network whose step 0 nobody ran, once every given peer has answered
	// and none has a message. Give it to one node. It also lets a node resume against a peer that claims to have pruned.
	StartLate bool

	// Listen and Peers are multiaddrs. Listen is by default a free port on loopback.
	// The node dials Peers, again whenever it loses one, and the nodes that it learns of from them.
	Listen, Peers []string
	// Announce are the multiaddrs at which others can dial this node, if they are not those of Listen.
	Announce []string
	// PeerKey is a secret to use in place of the data directory's own, so that the [PeerID] is known before the first start.
	PeerKey *[32]byte
	// NoDiscovery makes the node dial Peers and nobody else.
	NoDiscovery bool
	// API is the HOST:PORT of the HTTP API. If it is empty, there is none.
	API string

	// Log gets a line for each step, and warnings. By default they are discarded.
	// The node never waits for it: lines that it does not take in time are dropped.
	Log *slog.Logger
	// OnStep, if given, hears of each step once the node has done its part. It must be quick.
	OnStep func(Report)

	// wallClock is time.Now, unless a test moves it.
	wallClock func() time.Time
	// dialer opens the sockets, if a test has its own.
	dialer transport.Dialer
}
