package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// check decodes and verifies a message, from memory.
func (n *Node) check(data []byte) (*wire.Message, error) {
	m, err := n.genesis.DecodeMessage(data)
	if err != nil {
		n.metrics.drop(dropMalformed)
		return nil, err
	}
	var ticket hashers.Node
	start := time.Now()
	params, err := n.genesis.Authenticate(m)
	if err == nil {
		ticket, err = n.verifier.Verify(params, m.Proof)
	}
	took := time.Since(start)
	n.metrics.verifySeconds.Observe(took.Seconds())
	n.reporter.verifying.Add(int64(took))
	if err != nil {
		n.metrics.drop(dropInvalidProof)
		return nil, err
	}
	return &wire.Message{Record: core.NewRecord(m.Header, ticket, 0), Block: m.Proposal, Data: data}, nil
}

func (d *driver) verify(a relay.Arrival) {
	message, _ := d.check(bytes.Join(a.Pieces, nil)) // the protocol blames the peer for a nil
	d.tell(func(p *protocol.Node, now wire.Time) { p.Verified(now, a, message) })
}

// Relay takes a message that was proved elsewhere, checks and stores it as if a peer had sent it, and gossips it.
// Its stamp may be up to three steps behind the node's clock, and one ahead.
func (n *Node) Relay(ctx context.Context, m core.Message) error {
	message, err := n.check(m.Encode())
	if err = errors.Join(err, ctx.Err()); err != nil {
		return err
	}
	err = ErrStopped
	n.driver.tell(func(p *protocol.Node, now wire.Time) {
		switch p.Unannounced(now, "", message) {
		case wire.Taken, wire.Duplicate:
			err = nil
		case wire.Future, wire.Old:
			err = fmt.Errorf("the message is stamped %d in step %d", m.Step, n.currentStep())
		case wire.OverBudget:
			err = fmt.Errorf("step %d has no room left for a message of this weight and size", m.Step)
		case wire.DiskBehind:
			err = errors.New("the node's disk is too far behind to store the message")
		}
	})
	return err
}
