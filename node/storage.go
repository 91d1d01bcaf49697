package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store"
)

// protocolStore is the store as a [machine.Store].
type protocolStore struct {
	*store.Store
	node *Node
}

func (s protocolStore) Add(m wire.Message, mayReplace bool) (wire.Novelty, error) {
	novelty, err := s.Store.Add(m.Record, m.Block, m.Data, mayReplace)
	if s.backlogged(err) {
		return wire.Unstored, nil
	}
	return novelty, err
}

// AddBlock drops a block that the disk has no time for. The protocol asks again for what it lacks.
func (s protocolStore) AddBlock(id mmr.BlockID, b mmr.Block) error {
	if err := s.Store.AddBlock(id, b); !s.backlogged(err) {
		return err
	}
	s.node.metrics.drop(dropDiskBacklog)
	return nil
}

// backlogged tells the error that must not stop the node, since peers can cause it.
func (s protocolStore) backlogged(err error) bool {
	if !errors.Is(err, store.ErrBacklog) {
		return false
	}
	s.node.reporter.warn("the disk is too slow, and valid messages are dropped", slog.String("cause", err.Error()))
	return true
}

// Committed keeps a cut-off away from the disk: a transaction leaves the pool when it commits.
func (s protocolStore) Committed(tx core.ID) (bool, error) {
	if s.node.pool.Holds(tx) {
		return false, nil
	}
	return s.Store.Committed(tx)
}

func (s protocolStore) Commit(commits []core.Commit) error {
	err := s.Store.Commit(commits)
	if err == nil {
		s.node.pool.Remove(commits)
	}
	return err
}

func (s protocolStore) Remember(state core.State, memory []byte) { s.SetStateAndMemory(state, memory) }

// openStore reports whether it took the checkpoint.
func (n *Node) openStore(ctx context.Context, c Config) (checkpointed bool, err error) {
	if c.Checkpoint != nil {
		if err := n.checkCheckpoint(c.Checkpoint); err != nil {
			return false, err
		}
	}
	// A migration need not copy what would be pruned at once.
	options := store.Options{Log: n.log}
	if c.Retain > 0 {
		options.KeepFrom, _ = n.genesis.StepAt(n.now().Add(-c.Retain))
	}
	n.store, err = store.OpenWith(ctx, c.DataDir, c.Genesis, options)
	if err != nil || c.Checkpoint == nil {
		return false, err
	}
	step, saved := c.Checkpoint.State.Step(), n.store.State().Step()
	if !machine.TakesCheckpoint(step, saved, n.currentStep()) {
		n.log.Info("the checkpoint is not used, since the node's own data is newer: to join from a checkpoint, get a fresh one", "checkpoint_step", step, "saved_step", saved)
		return false, nil
	}
	n.log.Info("joining from the checkpoint", "step", step, "height", c.Checkpoint.Tip.Height)
	memory, _ := machine.Borrow(c.Checkpoint.Memory) // it has been checked
	return true, n.store.Join(c.Checkpoint.State, c.Checkpoint.Tip, memory)
}

func (n *Node) checkCheckpoint(c *Checkpoint) error {
	if err := c.Check(n.genesis); err != nil {
		return err
	}
	// Joining is durable, and a node waits for its clock to reach its last delivery.
	if step := n.currentStep(); c.State.Step() > step+2 {
		return fmt.Errorf("the checkpoint is of step %d, and this host's clock is in step %d: check the clock", c.State.Step(), step)
	}
	if _, err := machine.Borrow(c.Memory); err != nil {
		return fmt.Errorf("the checkpoint: %w: get another, from a node of this release", err)
	}
	return nil
}

// checkpoint offers only what the node would commit on.
func (n *Node) checkpoint() (*Checkpoint, error) {
	c := &Checkpoint{Network: n.genesis.ID()}
	state := machine.Starting
	n.driver.tell(func(p *protocol.Node, now wire.Time) {
		p.Tick(now)
		state = p.Status().State
		c.State, c.Memory, c.Tip = n.store.State(), n.store.Memory(), n.store.Durable()
	})
	if state != machine.Active || c.State.Step() == 0 {
		return nil, errors.New("only an active node has a checkpoint, from step 1 on")
	}
	for _, root := range []core.Tip{n.genesis.Base, n.store.Goal()} {
		if root.Height > c.Tip.Height {
			c.Tip = root
		}
	}
	return c, nil
}

// saveSoon is told the first step that the protocol still needs, and the first that it keeps.
func (n *Node) saveSoon(needed, pruneTo uint64) {
	n.store.Need(needed)
	n.pruneTo.Store(pruneTo)
	select {
	case n.unsaved <- struct{}{}:
	default:
	}
}

// keepSaved also saves what an inactive node fetches, for which the protocol asks no flush.
func (n *Node) keepSaved(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-n.unsaved:
		case <-time.After(n.genesis.Step):
		}
		keepFrom := n.pruneTo.Load()
		if err := n.store.Flush(); err != nil {
			return err
		}
		n.flushed()
		if keepFrom > n.store.Oldest() {
			if err := n.store.Prune(keepFrom); err != nil {
				return err
			}
			n.flushed()
		}
	}
}
