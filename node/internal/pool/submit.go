package pool

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// Open returns a pool with the transactions that were kept in dir, to be announced again.
// It counts as unfit, and drops, those that are too large for this genesis.
func Open(dir string, g core.Genesis, chain Chain) (p *Pool, unfit int, err error) {
	p = &Pool{genesis: g, chain: chain, submitted: make(chan struct{}, 1), turn: make(chan *journal, 1), held: map[core.ID]bool{}}
	p.promised = map[core.ID]*promise{}
	j := &journal{path: filepath.Join(dir, FileName)}
	var chainErr error
	err = j.read(func(tx []byte) error {
		if fits := g.CheckTx(tx) == nil; !fits {
			unfit++
			return nil
		}
		id := core.TxID(tx)
		var height uint64
		// They were accepted, so they stay even if a new genesis has a smaller pool.
		if height, chainErr = chain.CommittedAt(id); height == 0 && !p.held[id] {
			p.promise(id, tx)
			p.holdAndAnnounce(id, tx)
		}
		return chainErr
	})
	switch {
	case chainErr != nil:
		return nil, 0, chainErr
	case err != nil:
		return nil, 0, fmt.Errorf("cannot read the pending transactions in %s: %w: to start without them, move that file away", j.path, disk.Explain(err))
	}
	p.turn <- j
	return p, unfit, nil
}

// Result is the answer to a client's transaction.
type Result struct {
	ID core.ID
	// Height is 0 until its block is durable.
	Height uint64
	// Err is ErrFull, ErrDiskFull, ErrClosed, an InvalidError, the caller's refusal, or a failure of the chain or the journal.
	Err error
}

// A write is the promises that share a sync.
type write struct {
	promises []*promise
	done     chan struct{}
	err      error
}

// Submit takes clients' transactions, which must not change afterwards. It returns once each one is on disk,
// in the journal or in a block, or has been refused. Concurrent calls share their syncs.
func (p *Pool) Submit(txs ...[]byte) []Result { return p.SubmitUnless(nil, txs...) }

// SubmitUnless is Submit, but a refusal that is not nil is the answer to each valid transaction that is new.
func (p *Pool) SubmitUnless(refusal error, txs ...[]byte) []Result {
	results, writes := make([]Result, len(txs)), make([]*write, len(txs))
	for i, tx := range txs {
		results[i], writes[i] = p.enqueue(tx, refusal)
	}
	for i, w := range writes {
		if w != nil {
			results[i].Err = p.await(w)
		}
	}
	return results
}

// enqueue returns the write to wait for, if any.
func (p *Pool) enqueue(tx []byte, refusal error) (Result, *write) {
	if err := p.genesis.CheckTx(tx); err != nil {
		return Result{Err: InvalidError{err}}, nil
	}
	id := core.TxID(tx)
	p.mutex.Lock()
	defer p.mutex.Unlock()
	at, err := p.find(id)
	if err != nil || at.durable {
		return Result{id, at.height, err}, nil
	}
	if m := p.promised[id]; m != nil {
		return Result{ID: id}, m.write
	}
	if !at.known() {
		if err := cmp.Or(refusal, p.checkRoom(tx)); err != nil {
			return Result{ID: id, Err: err}, nil
		}
	}
	// One that a peer has brought, or whose block is still in memory, is not on disk either.
	if p.next == nil {
		p.next = &write{done: make(chan struct{})}
	}
	m := p.promise(id, tx)
	m.write, p.next.promises = p.next, append(p.next.promises, m)
	p.unwritten.add(tx)
	p.noteCommit(id, at.height)
	return Result{ID: id}, m.write
}

// await writes for everybody who waits, unless another does so first.
func (p *Pool) await(w *write) error {
	select {
	case <-w.done:
	case j := <-p.turn:
		select {
		case <-w.done:
		default:
			p.writeNext(j)
		}
		p.turn <- j
	}
	return w.err
}

func (p *Pool) writeNext(j *journal) {
	p.mutex.Lock()
	w := p.next
	p.next = nil
	anew := j.needsRewrite(p.all)
	var earlier []*promise
	if anew {
		earlier = p.written()
	}
	p.mutex.Unlock()
	if w == nil {
		return
	}

	var err error
	if anew {
		err = j.rewrite(oldestFirst(append(earlier, w.promises...)))
	} else {
		err = j.append(oldestFirst(w.promises))
	}
	if disk.IsFull(err) {
		w.err = ErrDiskFull
	} else if err != nil {
		w.err = fmt.Errorf("cannot save transactions in %s: %w", j.path, disk.Explain(err))
	}
	p.finish(w)
}

// finish lets the node propose and gossip what has been written. What has not leaves no trace.
func (p *Pool) finish(w *write) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, m := range w.promises {
		m.write = nil
		p.unwritten.remove(m.tx)
		switch {
		case w.err != nil:
			p.forget(m)
		case m.height == 0 && !p.held[m.id]:
			p.holdAndAnnounce(m.id, m.tx)
		}
	}
	close(w.done)
}

// Close refuses further transactions, and saves those from peers too if the disk has room.
func (p *Pool) Close() error {
	p.mutex.Lock()
	wasClosed := p.closed
	p.closed = true
	p.mutex.Unlock()
	if wasClosed {
		return nil
	}
	j := <-p.turn
	defer func() { p.turn <- j }()
	p.writeNext(j)

	durable := p.chain.Durable().Height
	p.mutex.Lock()
	p.release(durable)
	var txs [][]byte
	for _, m := range p.committed {
		txs = append(txs, m.tx)
	}
	txs = append(txs, p.txs...)
	p.mutex.Unlock()

	err := j.rewrite(txs)
	if disk.IsFull(err) {
		err = nil // the journal still has every promise
	}
	if err = errors.Join(err, j.close()); err != nil {
		return fmt.Errorf("cannot save the transactions from peers in %s: %w", j.path, disk.Explain(err))
	}
	return nil
}
