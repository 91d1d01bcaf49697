package core

import (
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/mmr"
)

const (
	// commitBatch bounds the bytes that one call of Store.Commit holds in memory.
	commitBatch = 4 << 20
	// maxUncommitted bounds the blocks that are read to leave their transactions out of a
	// proposal. On a longer uncommitted chain, as when joining, the proposal is empty.
	maxUncommitted = 32
)

// decide runs MMR, commits, and fills in the payload of the header.
func (c *Core) decide(ballots []mmr.Ballot, in Input, out *Outcome) error {
	lacking, err := c.commitBase()
	if err != nil {
		return err
	}
	view := mmr.View{
		Step: out.Header.Step, Ballots: ballots, Blocks: c.store,
		Root: c.genesis.Base.ID, Committed: c.tip.ID, Coin: in.Nonce[0]&1 == 1,
	}
	hasBase := c.tip.Height >= c.genesis.Base.Height
	if !hasBase {
		view.Committed = view.Root
	}
	d, err := mmr.Decide(view)
	if err != nil {
		return err
	}
	out.Header.Vote = d.Vote
	out.MissingBlocks = slices.Concat(lacking, d.Missing[:min(len(d.Missing), maxMissing-len(lacking))])

	if view.Step%2 == 0 {
		out.Header.Proposal = &mmr.Block{Parent: view.Committed, Step: view.Step}
		if len(d.Extend) > 0 {
			out.Header.Proposal.Parent = d.Extend[len(d.Extend)-1]
		}
		if !hasBase || len(d.Extend) > maxUncommitted {
			return nil
		}
		return c.fill(out.Header.Proposal, d.Extend, in.Pending)
	}
	if c.doubtful != nil || !hasBase {
		return nil
	}
	if d.Conflict != (mmr.BlockID{}) {
		c.conflict = fmt.Errorf("%w: step %d decides chain %v, which conflicts with the committed chain %v of height %d",
			ErrConflict, view.Step, d.Conflict, c.tip.ID, c.tip.Height)
		return c.conflict
	}
	return c.commit(d.Commit)
}

// commitBase commits the chain that the genesis carries on from, or returns the block of
// it to fetch next. Without that chain nodes would disagree on which transactions are new.
func (c *Core) commitBase() ([]mmr.BlockID, error) {
	if c.tip.Height >= c.genesis.Base.Height {
		return nil, nil
	}
	var ids []mmr.BlockID
	at := c.genesis.Base
	for at.Height > c.tip.Height && at.ID != (mmr.BlockID{}) {
		b, held, err := c.store.Block(at.ID)
		if err != nil {
			return nil, err
		}
		if !held {
			return []mmr.BlockID{at.ID}, nil
		}
		ids, at = append(ids, at.ID), Tip{b.Parent, at.Height - 1}
	}
	if at != c.tip {
		c.conflict = fmt.Errorf("%w: the base of the genesis, %v at height %d, does not extend the committed chain of height %d",
			ErrConflict, c.genesis.Base.ID, c.genesis.Base.Height, c.tip.Height)
		return nil, c.conflict
	}
	if c.doubtful != nil {
		return nil, nil
	}
	slices.Reverse(ids)
	return nil, c.commit(ids)
}

// commit hands blocks to the store, oldest first.
func (c *Core) commit(ids []mmr.BlockID) error {
	const commitOverhead = 256 // so that a batch of empty blocks is bounded too
	for len(ids) > 0 {
		var batch []Commit
		seen, tip := map[ID]bool{}, c.tip
		for size := 0; len(ids) > 0 && size < commitBatch; ids = ids[1:] {
			b, err := c.heldBlock(ids[0])
			if err != nil {
				return err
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
