// Package pool holds a node's pending transactions in the order of their arrival, and keeps those of
// its clients in a file until their block is on disk. A pool refuses new ones when it is full, and never evicts.
package pool

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/sievebench/sievebench/node/core"
)

// A transaction is pending for up to two and a half blocks' time, so full blocks need a pool of three.
const (
	maxBlocks = 64
	maxBytes  = 64 << 20
	// The count is bounded too, since each transaction costs some 200 bytes beside its own.
	leastMaxTxs    = 10_000
	blockBytesATx  = 16
	greatestMaxTxs = (4 << 20) / blockBytesATx
)

var (
	// ErrFull means that there is no room until some transactions have committed.
	ErrFull = errors.New("the pool of pending transactions is full")
	// ErrDiskFull means that a transaction could not be saved, and so was not taken.
	ErrDiskFull = errors.New("the node's disk is full, so it cannot keep the transaction: post it to another node, or once there is room")
	// ErrUnstarted means that a transaction would wait for ever.
	ErrUnstarted = errors.New("the transaction is not taken, since the network has not started")
	// ErrClosed means that the pool has been saved, so a new transaction would be lost.
	ErrClosed = errors.New("the node has stopped")
)

// InvalidError says why a transaction could never commit.
type InvalidError struct{ error }

// Chain is the committed chain, as the store has it.
type Chain interface {
	// CommittedAt returns the height of a transaction, durable or not, or 0.
	CommittedAt(tx core.ID) (uint64, error)
	Durable() core.Tip
}

// Pool is safe for concurrent use.
type Pool struct {
	genesis core.Genesis
	chain   Chain
	// submitted wakes the caller of Unannounced.
	submitted chan struct{}
	// turn has the journal while nobody writes to it.
	turn chan *journal

	// mutex is never held while the disk is used.
	mutex sync.Mutex
	promises
	// txs is appended to or replaced, and never changed in place, since Pending shares it.
	txs         [][]byte
	ids         []core.ID // of txs
	held        map[core.ID]bool
	unannounced [][]byte
	bytes       int
	removals    uint64
	closed      bool
}

// Limits returns how many transactions a pool holds, and how many bytes of them.
func Limits(g core.Genesis) (count, bytes int) {
	return max(leastMaxTxs, g.BlockSize/blockBytesATx), min(maxBlocks*g.BlockSize, maxBytes)
}

// Receive holds a peer's transaction, which must not change afterwards, unless it is pending or committed already.
// It is saved only by Close. The height is 0 until its block is durable. An error is ErrFull, ErrClosed, an InvalidError, or the chain's.
func (p *Pool) Receive(tx []byte) (height uint64, err error) {
	if err := p.genesis.CheckTx(tx); err != nil {
		return 0, InvalidError{err}
	}
	id := core.TxID(tx)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	at, err := p.find(id)
	if err != nil || at.known() {
		return at.durableHeight(), err
	}
	if err := p.checkRoom(tx); err != nil {
		return 0, err
	}
	p.hold(id, tx)
	return 0, nil
}

func (p *Pool) checkRoom(tx []byte) error {
	maxCount, maxBytes := Limits(p.genesis)
	count, bytes := len(p.txs)+p.unwritten.count, p.bytes+p.unwritten.bytes
	if count >= maxCount || bytes+len(tx) > maxBytes {
		return fmt.Errorf("%w, with %d of them in %d bytes: try again after the next block", ErrFull, count, bytes)
	}
	return nil
}

func (p *Pool) hold(id core.ID, tx []byte) {
	p.txs, p.ids, p.held[id], p.bytes = append(p.txs, tx), append(p.ids, id), true, p.bytes+len(tx)
}

// holdAndAnnounce is for a client's transaction. What comes from peers is relayed by the network.
func (p *Pool) holdAndAnnounce(id core.ID, tx []byte) {
	p.hold(id, tx)
	p.unannounced = append(p.unannounced, tx)
	select {
	case p.submitted <- struct{}{}:
	default:
	}
}

// Holds reports from memory whether a transaction is pending. If so, it is in no commit that Remove has been given.
func (p *Pool) Holds(id core.ID) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.held[id]
}

// Find reports whether a transaction is pending or committed. The height is 0 until its block is durable.
func (p *Pool) Find(id core.ID) (height uint64, known bool, err error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	at, err := p.find(id)
	return at.durableHeight(), at.known(), err
}

// whereabouts say where a transaction is. The zero value is nowhere.
type whereabouts struct {
	pending bool
	height  uint64
	durable bool // whether the block of that height is
}

func (w whereabouts) known() bool { return w.pending || w.height > 0 }

func (w whereabouts) durableHeight() uint64 {
	if w.durable {
		return w.height
	}
	return 0
}

// find needs the mutex, and lets go of it while it reads the chain, so that a slow disk delays no step.
// It reads again after a Remove meanwhile, or a transaction that has just committed would seem new.
func (p *Pool) find(id core.ID) (whereabouts, error) {
	for !p.closed {
		if p.held[id] {
			return whereabouts{pending: true}, nil
		}
		removals := p.removals
		p.mutex.Unlock()
		height, err := p.chain.CommittedAt(id)
		durable := p.chain.Durable().Height
		p.mutex.Lock()
		switch {
		case p.closed:
		case err != nil:
			return whereabouts{}, err
		case height > 0:
			return whereabouts{height: height, durable: height <= durable}, nil
		case removals == p.removals:
			return whereabouts{pending: p.held[id]}, nil
		}
	}
	return whereabouts{}, ErrClosed
}

// Pending returns all transactions, oldest first, in constant time. The caller must not change them.
func (p *Pool) Pending() [][]byte {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return slices.Clip(p.txs)
}

// Remove forgets the transactions of blocks, once the chain has taken them.
func (p *Pool) Remove(commits []core.Commit) {
	ids := make([][]core.ID, len(commits))
	for i, c := range commits {
		for _, tx := range c.Txs {
			ids[i] = append(ids[i], core.TxID(tx))
		}
	}
	durable := p.chain.Durable().Height
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.removals++
	for i, c := range commits {
		for _, id := range ids[i] {
			delete(p.held, id)
			p.noteCommit(id, c.Height)
		}
	}
	p.release(durable)
	if len(p.held) < len(p.txs) {
		p.compact()
	}
}

// compact drops what is no longer held. unannounced is a subsequence of txs, so one pass does both.
func (p *Pool) compact() {
	txs, ids := make([][]byte, 0, len(p.txs)), p.ids[:0]
	waiting := p.unannounced
	p.unannounced = nil
	for i, tx := range p.txs {
		waits := len(waiting) > 0 && &waiting[0][0] == &tx[0] && len(waiting[0]) == len(tx)
		if waits {
			waiting = waiting[1:]
		}
		if !p.held[p.ids[i]] {
			p.bytes -= len(tx)
			continue
		}
		txs, ids = append(txs, tx), append(ids, p.ids[i])
		if waits {
			p.unannounced = append(p.unannounced, tx)
		}
	}
	p.txs, p.ids = txs, ids
}

// Unannounced waits for pending transactions of clients that it has not returned before. It returns
// the oldest, and those after it that fit in size bytes, or nil once ctx has ended.
func (p *Pool) Unannounced(ctx context.Context, size int) [][]byte {
	for ctx.Err() == nil {
		if batch := p.takeUnannounced(size); len(batch) > 0 {
			return batch
		}
		select {
		case <-ctx.Done():
		case <-p.submitted:
		}
	}
	return nil
}

func (p *Pool) takeUnannounced(size int) (batch [][]byte) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, tx := range p.unannounced {
		if size -= len(tx); size < 0 && len(batch) > 0 {
			break
		}
		batch = append(batch, tx)
	}
	p.unannounced = p.unannounced[len(batch):]
	return batch
}
