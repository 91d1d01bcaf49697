package sim

import (
	"maps"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A store is one node's view of the ledger, and what it has saved.
type store struct {
	node *node

	state     core.State
	memory    []byte
	tip, root core.Tip
	// checkpointed is set from taking a checkpoint until the node starts.
	checkpointed bool
	txs          map[core.ID]bool
	// fetched has the blocks that came without a message, and chain those that are committed.
	fetched, chain map[mmr.BlockID]mmr.Block
	// unflushed are the messages that a kill would lose. Those stamped before pruned are gone.
	unflushed []*message
	pruned    uint64

	unchecked  []core.Commit
	repeated   []byte // a transaction that was committed twice
	oldestRead uint64
}

func newStore(n *node) *store {
	return &store{node: n, txs: map[core.ID]bool{}, fetched: map[mmr.BlockID]mmr.Block{}, chain: map[mmr.BlockID]mmr.Block{}}
}

func (s *store) holds(m *message) bool { return m.copies[s.node.index].held }

func (s *store) copyOf(m *message) (hashers.Node, bool) {
	c := &m.copies[s.node.index]
	return c.ticket, c.held
}

func (s *store) recordOf(m *message) core.Record {
	r, c := m.Record, &m.copies[s.node.index]
	r.Arrived, r.Ticket = uint64(c.arrived), c.ticket
	return r
}

func (s *store) Records(step uint64) ([]core.Record, error) {
	s.oldestRead = min(s.oldestRead, step)
	var everything []core.ID
	l, noSieve := s.node.ledger, s.node.config.NoSieve
	if noSieve && step > 0 {
		// A coffer that names the whole step before passes either sieve.
		for _, m := range l.stamped[step-1] {
			if s.holds(m) {
				everything = append(everything, m.ID)
			}
		}
	}
	messages, held := l.stamped[step], 0
	for _, m := range messages {
		if s.holds(m) {
			held++
		}
	}
	records := make([]core.Record, 0, held)
	for _, m := range messages {
		if !s.holds(m) {
			continue
		}
		records = append(records, s.recordOf(m))
		if noSieve {
			records[len(records)-1].Coffer = everything
		}
	}
	return records, nil
}

func (s *store) LastStepBefore(step uint64) (uint64, bool, error) {
	l := s.node.ledger
	end, _ := slices.BinarySearch(l.stamps, step)
	for _, stamp := range slices.Backward(l.stamps[:end]) {
		if slices.ContainsFunc(l.stamped[stamp], s.holds) {
			return stamp, true, nil
		}
	}
	return 0, false, nil
}

func (s *store) Keys(after wire.Key, limit int) ([]wire.Key, error) {
	return s.node.ledger.keys(after, limit, s.copyOf), nil
}

func (s *store) Has(key wire.Key) (bool, error) {
	m, _ := s.node.ledger.find(key, s.copyOf)
	return m != nil, nil
}

func (s *store) Add(in wire.Message, mayReplace bool) (wire.Novelty, error) {
	l := s.node.ledger
	m := l.copyOf(in.Data).message
	if m.copies == nil { // its own, which it is sending
		l.add(m)
		l.publish(m)
	}
	held, _ := l.find(wire.Key{Step: in.Step, ID: in.ID}, s.copyOf)
	switch {
	case held == nil:
		m.copies[s.node.index] = heldCopy{true, uint32(in.Arrived), in.Ticket}
		s.unflushed, s.pruned = append(s.unflushed, m), min(s.pruned, m.Step)
		s.node.noteTaken(s.node, m)
		return wire.First, nil
	case !mayReplace || s.recordOf(held).Merge(in.Record).Ticket == held.copies[s.node.index].ticket:
		return wire.Redundant, nil
	}
	held.copies[s.node.index].ticket = in.Ticket
	return wire.Better, nil
}

func (s *store) AddBlock(id mmr.BlockID, b mmr.Block) error {
	s.fetched[id] = b
	return nil
}

func (s *store) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	for _, m := range s.node.ledger.carriers[id] {
		if s.holds(m) {
			return *m.block, true, nil
		}
	}
	b, held := s.chain[id]
	if !held {
		b, held = s.fetched[id]
	}
	return b, held, nil
}

func (s *store) Remember(state core.State, memory []byte) { s.state, s.memory = state, memory }

func (*store) Behind() bool { return false }

func (s *store) Committed(tx core.ID) (bool, error) { return s.txs[tx], nil }

func (s *store) Commit(blocks []core.Commit) error {
	for _, b := range blocks {
		for _, tx := range b.Txs {
			id := core.TxID(tx)
			if s.txs[id] {
				s.repeated = tx
			}
			s.txs[id] = true
		}
		s.tip = b.Tip
		s.chain[b.ID], _, _ = s.Block(b.ID)
	}
	s.unchecked = append(s.unchecked, blocks...)
	return nil
}

// flush makes the messages durable, and prunes those stamped before a step. The chain stays.
func (s *store) flush(prune uint64) {
	s.unflushed = s.unflushed[:0]
	if prune <= s.pruned {
		return
	}
	l := s.node.ledger
	first, _ := slices.BinarySearch(l.stamps, s.pruned)
	end, _ := slices.BinarySearch(l.stamps, prune)
	for _, stamp := range l.stamps[first:end] {
		s.forget(l.stamped[stamp])
	}
	s.pruned = prune
	if s.tip.Height >= s.root.Height {
		maps.DeleteFunc(s.fetched, func(_ mmr.BlockID, b mmr.Block) bool { return b.Step < prune })
	}
}

func (s *store) forget(messages []*message) {
	for _, m := range messages {
		m.copies[s.node.index] = heldCopy{}
	}
}

func (s *store) crash() {
	s.forget(s.unflushed)
	s.unflushed = nil
}

func (s *store) wipe() {
	for _, messages := range s.node.ledger.stamped {
		s.forget(messages)
	}
	*s = *newStore(s.node)
}
