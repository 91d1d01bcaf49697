// Package protocol is all that a node decides: what it sends, relays, asks for, stores, commits and prunes, and
// whom it bans. It has no clock, goroutine or socket. Events go in as calls of a [Node], and [Node.Actions] says
// what to do. The real node and the simulator are both drivers of it, which only move bytes, hash, store and keep time.
//
// Package machine delivers, votes and recovers, with lines to choose each delivery. Package relay moves a step's
// messages between peers. docs/protocol.md has the contracts that they keep together.
package protocol

import (
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// Config describes a node, and what it had saved.
type Config struct {
	machine.Config
	// Budget, unless 0, replaces the relay's least budgets, in bytes. A simulation shrinks them to reach them.
	Budget int64
}

// Node is one participant. It is not safe for concurrent use.
//
// Every event first brings the node up to its time. A step is therefore delivered before any message that
// arrives in it is seen, and nothing can move the cut-off.
type Node struct {
	machine *machine.Machine
	relay   *relay.Relay
	// links has every link that is up, and is the same for the machine and the relay.
	links map[wire.LinkID]wire.Link
	bans  bans
	now   wire.Time
	// planned counts the changes of the machine's delivery that the relay has been told of.
	planned uint64

	out, spare Actions
}

// New starts a node, or restarts it. It proves nothing until it has a pacer: see [Node.Pace].
func New(c Config, now wire.Time) (*Node, error) {
	m, err := machine.New(c.Config, now)
	if err != nil {
		return nil, err
	}
	g := c.Genesis
	r := relay.New(relay.Config{
		Step: g.Step, SendAt: g.SendAt, MinWeight: g.MinWeight, MaxWeight: g.MaxWeight, Paths: g.Paths,
		BlockSize: g.BlockSize, MaxMessageSize: g.MaxMessageSize(), Budget: c.Budget, Seed: c.Nonce(),
	}, now.Wall)
	n := &Node{machine: m, relay: r, links: map[wire.LinkID]wire.Link{}, bans: bans{}}
	n.advance(now)
	return n, nil
}

// advance brings the machine and then the relay up to the time of an event.
func (n *Node) advance(now wire.Time) {
	n.now = now
	n.machine.Advance(now)
	n.followMachine()
}

// followMachine has the relay plan for the messages that the machine's last delivery leads it to expect.
func (n *Node) followMachine() {
	if delivery, changes := n.machine.Delivery(); changes != n.planned {
		n.planned = changes
		weights := make([]uint64, len(delivery.Kept))
		for i, e := range delivery.Kept {
			weights[i] = e.Weight
		}
		n.relay.Expect(weights)
	}
	n.relay.Advance(n.now.Wall)
}

// Err returns why the node has stopped for good, or nil. It wraps [core.ErrConflict] if the network
// decided against the committed chain, and [core.ErrEmptyStep] if a new node has no network to join.
func (n *Node) Err() error { return n.machine.Err() }

// Tip returns the committed chain.
func (n *Node) Tip() core.Tip { return n.machine.Tip() }

// Status says how the node is doing, and why.
func (n *Node) Status() machine.Status { return n.machine.Status() }

// Counters returns the relay's totals so far.
func (n *Node) Counters() relay.Counters { return n.relay.Counters() }
