package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/pool"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/node/internal/transactions"
)

// ErrPoolFull means that a node has no room for a transaction until some have committed.
var ErrPoolFull = pool.ErrFull

// ErrDiskFull means that a node has refused a transaction because it could not save it.
var ErrDiskFull = pool.ErrDiskFull

// Receipt is the answer to a transaction that a node has accepted.
type Receipt struct {
	ID core.ID
	// Height is 0 while the transaction is pending, and then that of the block that committed it.
	Height uint64
}

// Submit puts a transaction in the node's pool and gossips it. It returns once the transaction is on disk, where it
// stays until it has committed, and concurrent calls share that wait. It commits at most once, however often it is submitted.
// The error wraps [ErrPoolFull], [ErrDiskFull] or [ErrStopped], or else says why the transaction can never commit,
// that nobody has started the network, or that the node has failed.
func (n *Node) Submit(tx []byte) (Receipt, error) {
	receipts, errs := n.SubmitAll([][]byte{tx})
	return receipts[0], errs[0]
}

// SubmitAll is [Node.Submit] for each transaction in turn, with one wait for the disk.
func (n *Node) SubmitAll(txs [][]byte) ([]Receipt, []error) {
	copies, receipts, errs := make([][]byte, len(txs)), make([]Receipt, len(txs)), make([]error, len(txs))
	for i, tx := range txs {
		copies[i] = bytes.Clone(tx)
	}
	for i, r := range n.pool.SubmitUnless(n.unstarted(), copies...) {
		receipts[i], errs[i] = Receipt{r.ID, r.Height}, r.Err
		n.notePoolError(r.Err)
		if r.Err == nil {
			n.log.Debug("transaction", "id", r.ID, "bytes", len(txs[i]), "height", r.Height)
		}
	}
	return receipts, errs
}

// unstarted says why a transaction would wait for ever, if it would.
func (n *Node) unstarted() error {
	if standing, _ := n.reporter.snapshot(); !standing.Unstarted {
		return nil
	}
	return fmt.Errorf("%w: %s", pool.ErrUnstarted, status.Cause(machine.Status{State: machine.Stalled, Cause: machine.Silence}))
}

// receiveTx judges a transaction that a peer has gossiped.
func (n *Node) receiveTx(tx []byte) transactions.Verdict {
	height, err := n.pool.Receive(tx)
	n.notePoolError(err)
	switch _, invalid := errors.AsType[pool.InvalidError](err); {
	case invalid:
		return transactions.Invalid
	case err != nil || height > 0:
		return transactions.Keep
	}
	return transactions.Relay
}

// notePoolError counts a refusal, and stops the node if the disk has failed.
func (n *Node) notePoolError(err error) {
	switch _, invalid := errors.AsType[pool.InvalidError](err); {
	case invalid:
		n.metrics.drop(dropBadTx)
	case errors.Is(err, pool.ErrFull):
		n.metrics.drop(dropPoolFull)
	case errors.Is(err, pool.ErrDiskFull):
		n.metrics.drop(dropPoolFull)
		n.diskFullWarning.Do(func() { n.log.Warn("the disk is full, so transactions are refused: make room") })
	case !errors.Is(err, pool.ErrClosed) && !errors.Is(err, pool.ErrUnstarted):
		n.failed(err)
	}
}

func (n *Node) restorePool(dataDir string) error {
	restored, unfit, err := pool.Open(dataDir, n.genesis, n.store)
	if err != nil {
		return err
	}
	if unfit > 0 {
		n.log.Warn("some pending transactions are too large for the blocks of this genesis, and are dropped", "transactions", unfit)
	}
	if pending := len(restored.Pending()); pending > 0 {
		n.log.Info("restored the pool", "pending", pending)
	}
	n.pool = restored
	return nil
}

// announce gossips submitted transactions, at the pace that the network allows.
func (n *Node) announce(ctx context.Context) error {
	// A transaction after a lull leaves at once. Under load they gather, since each frame costs every node.
	const batchSize, gathering = 1 << 20, 20 * time.Millisecond
	pace := rate.NewLimiter(rate.Every(gathering), 1)
	for pace.Wait(ctx) == nil && n.awaitAudience(ctx) {
		txs := n.pool.Unannounced(ctx, batchSize)
		if n.network.SendTransactions(ctx, txs) != nil {
			for range txs {
				n.metrics.drop(dropUnannounced) // this node will still propose them
			}
		}
	}
	return nil
}

// awaitAudience waits for a peer, since a transaction is gossiped once. It reports whether ctx lasted.
func (n *Node) awaitAudience(ctx context.Context) bool {
	for ctx.Err() == nil {
		if n.network.Peers() > 0 {
			return true
		}
		select {
		case <-ctx.Done():
		case <-time.After(100 * time.Millisecond):
		}
	}
	return false
}
