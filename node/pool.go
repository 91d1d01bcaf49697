package node

import (
	"bytes"
	"container/list"
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store"
)

// The pool holds at most this many transactions, and this many blocks' worth of bytes.
const (
	maxPoolTxs    = 10_000
	maxPoolBlocks = 64
)

// ErrPoolFull means that a node has no room for a transaction until some have committed.
var ErrPoolFull = errors.New("the pool of pending transactions is full")

// Receipt is the answer to a transaction that a node has accepted.
type Receipt struct {
	ID core.ID
	// Height is 0 while the transaction is pending, and then that of the block that committed it.
	Height uint64
}

// Submit puts a transaction in the node's pool and gossips it. It commits at most once, however often it
// is submitted. A pool is not saved, so submit it again until the receipt has a height.
// The error wraps [ErrPoolFull], or else says why the transaction can never commit or the node has failed.
func (n *Node) Submit(tx []byte) (Receipt, error) {
	tx = bytes.Clone(tx)
	receipt, added, err := n.admit(tx)
	if added {
		select {
		case n.pool.unannounced <- tx:
		default: // this node will still propose it
			n.metrics.drop(dropUnannounced)
		}
	}
	return receipt, err
}

func (n *Node) admit(tx []byte) (receipt Receipt, added bool, err error) {
	receipt, added, err = n.pool.add(tx)
	if refused, is := errors.AsType[refusal](err); is {
		n.metrics.drop(refused.reason)
	} else {
		n.failed(err)
	}
	return receipt, added, err
}

// announce gossips submitted transactions, at the pace that the network allows.
func (n *Node) announce(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case tx := <-n.pool.unannounced:
			if n.pool.holds(core.TxID(tx)) && n.network.SendTransaction(ctx, tx) != nil {
				n.metrics.drop(dropUnannounced)
			}
		}
	}
}

// A pool holds pending transactions in the order of arrival. It refuses new ones, and never evicts.
type pool struct {
	genesis     core.Genesis
	store       *store.Store
	unannounced chan []byte

	mutex sync.Mutex
	queue list.List // of []byte
	byID  map[core.ID]*list.Element
	bytes int
}

func newPool(g core.Genesis, s *store.Store) *pool {
	return &pool{genesis: g, store: s, unannounced: make(chan []byte, maxPoolTxs), byID: map[core.ID]*list.Element{}}
}

func (p *pool) add(tx []byte) (receipt Receipt, added bool, err error) {
	if err := p.genesis.CheckTx(tx); err != nil {
		return receipt, false, refusal{dropBadTx, err}
	}
	receipt.ID = core.TxID(tx)
	// Under the mutex, a transaction cannot commit and be removed between the look-up and its insertion.
	p.mutex.Lock()
	defer p.mutex.Unlock()
	height, err := p.store.CommittedAt(receipt.ID)
	if height <= p.store.Durable().Height {
		receipt.Height = height
	}
	if err != nil || height > 0 || p.byID[receipt.ID] != nil {
		return receipt, false, err
	}
	if len(p.byID) == maxPoolTxs || p.bytes+len(tx) > maxPoolBlocks*p.genesis.BlockSize {
		return receipt, false, refusal{dropPoolFull, fmt.Errorf("%w, with %d of them in %d bytes: try again after the next block", ErrPoolFull, len(p.byID), p.bytes)}
	}
	p.byID[receipt.ID], p.bytes = p.queue.PushBack(tx), p.bytes+len(tx)
	return receipt, true, nil
}

func (p *pool) holds(id core.ID) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.byID[id] != nil
}

func (p *pool) size() int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return len(p.byID)
}

func (p *pool) pending() (txs [][]byte) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for e := p.queue.Front(); e != nil; e = e.Next() {
		txs = append(txs, e.Value.([]byte))
	}
	return txs
}

// remove must follow the store's Commit.
func (p *pool) remove(commits []core.Commit) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, c := range commits {
		for _, tx := range c.Txs {
			if id := core.TxID(tx); p.byID[id] != nil {
				p.queue.Remove(p.byID[id])
				delete(p.byID, id)
				p.bytes -= len(tx)
			}
		}
	}
}
