package core

import (
	"fmt"

	"github.com/sievebench/sievebench/mmr"
)

// commitBatch bounds the bytes that one call of Store.Commit holds in memory.
const commitBatch = 4 << 20

// Trust takes root as committed without seeing votes for it, as the base of a genesis is.
// Until the caller has passed all its blocks to [Core.Commit], the node votes on top of it
// and commits nothing more.
func (c *Core) Trust(root Tip) {
	if root.Height > c.root.Height {
		c.root = root
	}
}

// Commit appends held blocks to the committed chain, oldest first. A caller needs it only
// for the blocks of a trusted root.
func (c *Core) Commit(ids []mmr.BlockID) error {
	const commitOverhead = 256 // so that a batch of empty blocks is bounded too
	for len(ids) > 0 {
		var batch []Commit
		seen, tip := map[ID]bool{}, c.tip
		for size := 0; len(ids) > 0 && size < commitBatch; ids = ids[1:] {
			b, err := c.heldBlock(ids[0])
			if err != nil {
				return err
			}
			if b.Parent != tip.ID {
				return fmt.Errorf("%w: block %v does not extend the committed chain of height %d", ErrConflict, ids[0], tip.Height)
			}
			tip, size = Tip{ids[0], tip.Height + 1}, size+commitOverhead+b.Size()
			commit := Commit{Tip: tip, Step: b.Step}
			for _, tx := range b.Txs {
				fresh, err := c.fresh(tx, seen)
				if err != nil {
					return err
				}
				if fresh {
					commit.Txs = append(commit.Txs, tx)
				}
			}
			batch = append(batch, commit)
		}
		if err := c.store.Commit(batch); err != nil {
			return fmt.Errorf("committing up to height %d: %w", tip.Height, err)
		}
		c.tip = tip
	}
	return nil
}

// fill adds pending transactions to a proposal, leaving out those of its ancestors.
func (c *Core) fill(proposal *mmr.Block, uncommitted []mmr.BlockID, pending [][]byte) error {
	if len(pending) == 0 {
		return nil
	}
	seen := map[ID]bool{}
	for _, id := range uncommitted {
		b, err := c.heldBlock(id)
		if err != nil {
			return err
		}
		for _, tx := range b.Txs {
			seen[TxID(tx)] = true
		}
	}
	empty := proposal.Size()
	room := c.genesis.BlockSize - empty
	for i, tx := range pending {
		if c.genesis.CheckTx(tx) != nil {
			continue
		}
		fresh, err := c.fresh(tx, seen)
		if err != nil {
			return err
		}
		if !fresh {
			continue
		}
		// Stopping here, not skipping, keeps small transactions from starving a large one.
		if room -= (mmr.Block{Txs: pending[i : i+1]}).Size() - empty; room < 0 {
			break
		}
		proposal.Txs = append(proposal.Txs, tx)
	}
	return nil
}

// fresh reports whether tx is neither committed nor in seen, and adds it to seen.
func (c *Core) fresh(tx []byte, seen map[ID]bool) (bool, error) {
	id := TxID(tx)
	if seen[id] {
		return false, nil
	}
	seen[id] = true
	committed, err := c.store.Committed(id)
	return !committed, err
}

func (c *Core) heldBlock(id mmr.BlockID) (mmr.Block, error) {
	b, held, err := c.store.Block(id)
	if err == nil && !held {
		err = fmt.Errorf("the store has lost block %v", id)
	}
	return b, err
}
