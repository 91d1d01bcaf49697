package core

import (
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/sieve"
)

// This file and legacy_deliver.go are an engine that runs Sieve inside a Core, for programs written against it.

// remembered is how many deliveries a Core keeps to fall back on.
const remembered = 16

// stepping is the state of [Core.Step]. recent is never empty, and its steps rise.
type stepping struct {
	recent   []sieve.Delivery[ID] // trusted, oldest first
	doubtful *sieve.Delivery[ID]  // set in doubt: the delivery that stepping goes on from
}

func newStepping(s State) stepping { return stepping{recent: []sieve.Delivery[ID]{s.delivery}} }

// State returns the last trusted delivery, to be saved for a restart.
func (c *Core) State() State { return State{c.network, c.recent[len(c.recent)-1]} }

// Doubt says that messages stamped since or later may have been missed: after a pause, a
// clock jump or the loss of all peers, and never for what a peer has sent. Every delivery that
// used those steps is forgotten, and State goes back to the last one that did not, or to
// step 0 if that is more than 16 deliveries ago.
//
// Until Recover, Step commits nothing. It still returns a header, which counts as Byzantine
// work if it is sent.
//
// Deprecated: it serves only [Core.Step].
func (c *Core) Doubt(since uint64) {
	if c.doubtful == nil {
		last := c.State().delivery
		c.doubtful = &last
	}
	c.recent = slices.DeleteFunc(c.recent, func(d sieve.Delivery[ID]) bool { return d.Step > since })
	if len(c.recent) == 0 {
		c.recent = append(c.recent, sieve.Delivery[ID]{})
	}
}

// Recover ends doubt: the next Step bootstraps from State. Call it once the messages
// stamped State().Step() and later have been fetched, and before a step that began after
// they arrived.
//
// Deprecated: it serves only [Core.Step].
func (c *Core) Recover() { c.doubtful = nil }

// Step delivers the messages stamped step-1, commits what they decide, and returns this
// step's header. It runs Online-Sieve if the last delivery was for step-1, and
// Bootstrap-Sieve after a gap. It repeats the last delivery if that was for this step, as
// after a quick restart, and refuses an earlier step.
//
// After an error other than ErrConflict the Core is still usable, and its deliveries are as
// they were. Tip tells what was committed before the error.
//
// Step uses only records that arrived before that step began, so it may be called late. A node that joins
// or returns fetches what it lacks, waits for the next step, and calls Step, which bootstraps across the gap.
//
// Deprecated: no node runs this, and it has no way back from an outage or a partition. Run package
// node, or choose each delivery with package sieve and pass it to [Core.Decide].
func (c *Core) Step(step uint64, in Input) (Outcome, error) {
	if err := c.check(in); err != nil {
		return Outcome{}, err
	}
	last := c.State().delivery
	if c.doubtful != nil {
		last = *c.doubtful
	}
	d, err := c.deliver(last, step)
	if err != nil {
		return Outcome{}, err
	}
	missing, err := c.missingMessages(last, d)
	if err != nil {
		return Outcome{}, err
	}
	height := c.tip.Height
	lacking, err := c.commitBase()
	if err != nil {
		return Outcome{}, err
	}
	delivered, filtered := d.divide()
	out, err := c.Decide(Round{Step: step, Delivered: delivered, Hold: c.doubtful != nil}, in)
	if err != nil {
		return Outcome{}, err
	}
	out.Bootstrapped, out.Filtered, out.Committed = step-last.Step > 1, filtered, int(c.tip.Height-height)
	out.MissingMessages = missing
	out.MissingBlocks = slices.Concat(lacking, out.MissingBlocks[:min(len(out.MissingBlocks), maxMissing-len(lacking))])
	c.remember(d.Delivery)
	return out, nil
}

func (c *Core) remember(d sieve.Delivery[ID]) {
	switch {
	case c.doubtful != nil:
		*c.doubtful = d
	case d.Step > c.State().Step():
		c.recent = append(slices.Delete(c.recent, 0, max(0, len(c.recent)+1-remembered)), d)
	}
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
	return nil, c.Commit(ids)
}
