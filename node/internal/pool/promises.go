package pool

import (
	"cmp"
	"maps"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// A promise is a client's transaction. It must be in the journal from its answer until its block is durable.
type promise struct {
	id     core.ID
	tx     []byte
	serial uint64
	height uint64 // 0 until it commits
	write  *write // nil once it is in the journal
}

type tally struct{ count, bytes int }

func (t *tally) add(tx []byte)    { t.count, t.bytes = t.count+1, t.bytes+len(tx) }
func (t *tally) remove(tx []byte) { t.count, t.bytes = t.count-1, t.bytes-len(tx) }

// promises are what the journal must have, or is about to.
type promises struct {
	promised map[core.ID]*promise
	// committed wait for their blocks to be durable, roughly in the order of those.
	committed []*promise
	// next gathers those that come while another write is under way.
	next           *write
	all, unwritten tally
	serial         uint64
}

func (s *promises) promise(id core.ID, tx []byte) *promise {
	s.serial++
	s.promised[id] = &promise{id: id, tx: tx, serial: s.serial}
	s.all.add(tx)
	return s.promised[id]
}

func (s *promises) noteCommit(id core.ID, height uint64) {
	if m := s.promised[id]; m != nil && m.height == 0 && height > 0 {
		m.height = height
		s.committed = append(s.committed, m)
	}
}

// release forgets the promises that the durable chain keeps.
func (s *promises) release(durable uint64) {
	for len(s.committed) > 0 && s.committed[0].height <= durable {
		s.forget(s.committed[0])
		s.committed[0], s.committed = nil, s.committed[1:]
	}
}

func (s *promises) forget(m *promise) {
	if s.promised[m.id] == m {
		delete(s.promised, m.id)
		s.all.remove(m.tx)
	}
}

// written lists those that are in the journal, in no order.
func (s *promises) written() []*promise {
	return slices.DeleteFunc(slices.Collect(maps.Values(s.promised)), func(m *promise) bool { return m.write != nil })
}

// oldestFirst needs no mutex, since it reads only what never changes.
func oldestFirst(promises []*promise) [][]byte {
	txs := make([][]byte, len(promises))
	for i, m := range slices.SortedFunc(slices.Values(promises), func(a, b *promise) int { return cmp.Compare(a.serial, b.serial) }) {
		txs[i] = m.tx
	}
	return txs
}
