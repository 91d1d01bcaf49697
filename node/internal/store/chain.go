package store

import (
	"fmt"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// Block implements [core.Store].
func (s *Store) Block(id mmr.BlockID) (b mmr.Block, held bool, err error) {
	s.mutex.Lock()
	b, held = s.unsaved.blocks[id]
	s.mutex.Unlock()
	if !held {
		err = s.view(func(t txn) (err error) {
			b, held, err = t.block(id)
			return err
		})
	}
	return b, held, err
}

// AddBlock stores a block that was fetched by its ID.
func (s *Store) AddBlock(id mmr.BlockID, block mmr.Block) error {
	return s.write(block.Size(), func(b *batch) { b.blocks[id] = block })
}

// Committed implements [core.Store].
func (s *Store) Committed(tx core.ID) (bool, error) {
	height, err := s.CommittedAt(tx)
	return height > 0, err
}

// CommittedAt returns the height at which a transaction committed, or 0. That block may not be durable yet.
func (s *Store) CommittedAt(tx core.ID) (height uint64, err error) {
	s.mutex.Lock()
	height = s.unsaved.txs[tx]
	s.mutex.Unlock()
	if height == 0 {
		err = s.view(func(t txn) (err error) {
			height, err = t.committedAt(tx)
			return err
		})
	}
	return height, err
}

// Commit implements [core.Store].
func (s *Store) Commit(commits []core.Commit) error {
	const entrySize = 128
	heights := map[core.ID]uint64{}
	for _, c := range commits {
		for _, tx := range c.Txs {
			heights[core.TxID(tx)] = c.Height
		}
	}
	return s.write(entrySize*(len(commits)+len(heights)), func(b *batch) {
		for _, c := range commits {
			b.chain = append(b.chain, c.Tip)
		}
		for id, height := range heights {
			b.txs[id] = height
		}
	})
}

// Durable returns the committed chain as far as it would survive a crash.
func (s *Store) Durable() core.Tip {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.durable
}

// Chain returns durable blocks from a height of 1 or more: at most limit of them, and about a megabyte.
func (s *Store) Chain(from uint64, limit int) (commits []core.Commit, err error) {
	const blockCost = 256
	top := s.Durable().Height
	if from > top {
		return nil, nil
	}
	err = s.view(func(t txn) error {
		for height, size := from, 0; height <= top && len(commits) < limit && size < portion; height++ {
			c, blockSize, err := t.commitAt(height)
			if err != nil {
				return err
			}
			commits, size = append(commits, c), size+blockCost+blockSize
		}
		return nil
	})
	return commits, err
}

// commitAt leaves out the transactions that the block only repeats.
func (t txn) commitAt(height uint64) (c core.Commit, blockSize int, err error) {
	id, err := t.need(chain, heightKey(height))
	if err != nil {
		return c, 0, err
	}
	c.Tip = core.Tip{ID: mmr.BlockID(id), Height: height}
	b, held, err := t.block(c.ID)
	if err == nil && !held {
		err = damaged(fmt.Sprintf("block %d is missing", height))
	}
	if err != nil {
		return c, 0, err
	}
	c.Step = b.Step
	shown := map[core.ID]bool{}
	for _, tx := range b.Txs {
		id := core.TxID(tx)
		at, err := t.committedAt(id)
		if err == nil && at == 0 {
			err = damaged(fmt.Sprintf("a transaction of block %d is not in the index", height))
		}
		if err != nil {
			return c, 0, err
		}
		if at == height && !shown[id] {
			c.Txs, shown[id] = append(c.Txs, tx), true
		}
	}
	return c, b.Size(), nil
}
