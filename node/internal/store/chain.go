package store

import (
	"fmt"
	"math/big"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A link is a block's place in the chain.
type link struct {
	core.Tip
	// txs commit there, and a block of those alone would have size bytes. Either is 0 if it is unknown.
	txs, size uint64
	step      uint64 // is not saved
}

// cost is about the memory that its commit takes until it is saved.
func (l link) cost() int { return entryCost + 64*int(l.txs) }

// Committed implements [core.Store].
func (s *Store) Committed(tx core.ID) (bool, error) {
	height, err := s.CommittedAt(tx)
	return height > 0, err
}

// CommittedAt returns the height at which a transaction committed, or 0. That block may not be durable yet.
func (s *Store) CommittedAt(tx core.ID) (height uint64, err error) {
	err = s.guard(func() error {
		height, err = s.index.Find(tx)
		return err
	})
	return height, err
}

// Commit implements [core.Store]. The blocks must be held. It never uses the disk, and fails with
// ErrBacklog only for a caller that goes on with a long chain while the store is Behind.
func (s *Store) Commit(commits []core.Commit) error {
	if s.unsavedCommits() > refuseAbove {
		return storeError{s.dir, ErrBacklog}
	}
	for _, c := range commits {
		s.index.Add(c) // before its block can become durable
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, c := range commits {
		l := link{c.Tip, uint64(len(c.Txs)), uint64(mmr.Block{Txs: c.Txs}.Size()), c.Step}
		s.unsaved.chain = append(s.unsaved.chain, l)
		s.unsaved.chainBytes += l.cost()
		s.grow(l.cost())
		// A block that was fetched long before its step may be being pruned just now.
		if b, held := s.blockInMemory(c.ID); held && s.unsaved.blocks[c.ID] == nil {
			s.unsaved.blocks[c.ID] = &unsavedBlock{Block: b}
		}
	}
	return nil
}

func (s *Store) unsavedCommits() (bytes int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.unsaved.chainBytes
}

func (w writer) putLinks(links []link) error {
	for _, l := range links {
		e, held, err := w.blockEntry(l.ID)
		if err == nil && !held {
			err = missingBlock(l.Height)
		}
		if err != nil {
			return err
		}
		e.height, w.header.height = l.Height, l.Height
		if e.stamp != forever {
			w.header.unmoved += e.place.size
		}
		w.blocks[l.ID] = e
		if err := w.put(chain, numberKey(l.Height), appendNumbers(slices.Clone(l.ID[:]), l.txs, l.size)); err != nil {
			return err
		}
	}
	return nil
}

func missingBlock(height uint64) error { return damaged("block %d is missing", height) }

// Durable returns the committed chain as far as it would survive a crash.
func (s *Store) Durable() core.Tip {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.durable
}

// Chain returns durable blocks from a height of 1 or more: at most limit of them, and about a megabyte.
func (s *Store) Chain(from uint64, limit int) (commits []core.Commit, err error) {
	top := s.Durable().Height
	for height, size := from, 0; height <= top && len(commits) < limit && size < portion; height++ {
		l, b, err := s.committedBlock(height)
		if err != nil {
			return commits, err
		}
		repeats, err := s.repeatsIn(l, b)
		if err != nil {
			return commits, err
		}
		size += entryCost + b.Size()
		commits = append(commits, core.Commit{Tip: l.Tip, Step: b.Step, Txs: repeats.removeFrom(b.Txs)})
	}
	return commits, nil
}

func (s *Store) committedBlock(height uint64) (l link, b mmr.Block, err error) {
	err = s.withFiles(func(files *reader) error {
		var e blockEntry
		l, e, err = s.linkAt(height)
		if err == nil {
			b, err = files.readBlock(e.place)
		}
		return err
	})
	return l, b, err
}

func (s *Store) linkAt(height uint64) (l link, e blockEntry, err error) {
	err = s.lookUp(func(t txn) (err error) {
		l, e, err = t.linkAt(height)
		return err
	})
	return l, e, err
}

// linkAt returns a committed block's link and its entry.
func (t txn) linkAt(height uint64) (l link, e blockEntry, err error) {
	value, err := t.need(chain, numberKey(height))
	if err != nil {
		return l, e, err
	}
	l.Tip = core.Tip{ID: mmr.BlockID(value), Height: height}
	value, err = takeNumbers(value[len(l.ID):], &l.txs)
	if len(value) > 0 {
		_, err = takeNumbers(value, &l.size)
	}
	if err != nil {
		return l, e, err
	}
	e, held, err := t.blockEntry(l.ID)
	if err == nil && !held {
		err = missingBlock(height)
	}
	return l, e, err
}

// repeats has a bit for each transaction of a block that the chain or the block has before it.
type repeats struct{ bits big.Int }

func (r *repeats) has(i int) bool { return r.bits.Bit(i) == 1 }

func (r *repeats) removeFrom(txs [][]byte) (fresh [][]byte) {
	if r.bits.Sign() == 0 {
		return txs
	}
	for i, tx := range txs {
		if !r.has(i) {
			fresh = append(fresh, tx)
		}
	}
	return fresh
}

// repeatsIn needs the index to have every block before l.
func (s *Store) repeatsIn(l link, b mmr.Block) (*repeats, error) {
	r := new(repeats)
	if uint64(len(b.Txs)) == l.txs {
		return r, nil
	}
	seen := map[core.ID]bool{}
	for i, tx := range b.Txs {
		id := core.TxID(tx)
		at, err := s.CommittedAt(id)
		if err != nil {
			return nil, err
		}
		if seen[id] || at > 0 && at < l.Height {
			r.bits.SetBit(&r.bits, i, 1)
		}
		seen[id] = true
	}
	return r, nil
}

// tip reads any format.
func (t txn) tip() (core.Tip, error) {
	key, _ := t.bucket(chain).Cursor().Last()
	if key == nil {
		return core.Tip{}, nil
	}
	id, err := t.need(chain, key)
	if err != nil {
		return core.Tip{}, err
	}
	return core.Tip{ID: mmr.BlockID(id), Height: order.Uint64(key)}, nil
}

// Join saves a checkpoint, durably and at once: its state and memory, and its tip as the Goal.
// It may be of an earlier step than the saved state. It refuses one that conflicts with the committed chain, as far as it can tell yet.
func (s *Store) Join(state core.State, tip core.Tip, memory []byte) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if err := s.flush(); err != nil {
		return err
	}
	if tip.Height > 0 && tip.Height <= s.Durable().Height {
		err := s.lookUp(func(t txn) error {
			l, _, err := t.linkAt(tip.Height)
			if err == nil && l.Tip != tip {
				err = fmt.Errorf("%w: its block %d is not the checkpoint's: get a checkpoint from a node on this chain, or use an empty data directory",
					core.ErrConflict, tip.Height)
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	back := state.Step() < s.State().Step()
	err := s.write(func(w writer) error {
		w.header.goal, w.header.needed = tip, min(w.header.needed, state.Step())
		if back { // a clock that was ahead may have pruned steps that are still to come
			w.header.oldest = min(w.header.oldest, state.Step())
		} else {
			w.header.oldest = max(w.header.oldest, state.Step())
		}
		return w.putState(state, memory)
	})
	if err == nil {
		s.Need(s.header.needed)
		s.SetStateAndMemory(state, memory)
	}
	return err
}

// Goal returns the tip of the last Join until the durable chain is as long, and then the zero Tip.
func (s *Store) Goal() core.Tip {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.header.goal.Height <= s.durable.Height {
		return core.Tip{}
	}
	return s.header.goal
}
