package store

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// With more unsaved bytes than these a flush starts unasked, the store is Behind, and Add and AddBlock refuse.
const (
	flushAbove  = 16 << 20
	waitAbove   = 32 << 20
	refuseAbove = 512 << 20
)

// releaseEvery is how long pages of the index stay mapped. Each costs a fault to map again.
const releaseEvery = 5 * time.Second

type batch struct {
	messages map[wire.Key]*entry
	blocks   map[mmr.BlockID]*unsavedBlock
	chain    []link
	// bytes counts all of that, and chainBytes the chain alone.
	bytes, chainBytes int
}

type unsavedBlock struct {
	mmr.Block
	stamp   uint64
	arrival uint64 // blocks are saved in this order, so that a fetched chain lies in a row
}

func newBatch() batch {
	return batch{messages: map[wire.Key]*entry{}, blocks: map[mmr.BlockID]*unsavedBlock{}}
}

// admit counts bytes that are about to join the unsaved batch. The mutex must be held.
func (s *Store) admit(size int) error {
	if s.unsaved.bytes+size > refuseAbove {
		return ErrBacklog
	}
	s.grow(size)
	return nil
}

func (s *Store) grow(size int) {
	if s.unsaved.bytes += size; s.unsaved.bytes <= flushAbove || s.flushingEarly || s.open.Err() != nil {
		return
	}
	s.flushingEarly = true
	s.background.Go(func() {
		for s.flushingEarlyAfter(s.Flush()) {
		}
	})
}

// flushingEarlyAfter says whether to go on. A failure ends early flushes for good, and the next Flush reports it.
func (s *Store) flushingEarlyAfter(err error) bool {
	if err != nil {
		return false
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.flushingEarly = s.unsaved.bytes > flushAbove && s.open.Err() == nil
	return s.flushingEarly
}

// Behind reports whether so much is unsaved that whatever can wait, such as filling in a chain, should.
func (s *Store) Behind() bool {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.unsaved.bytes > waitAbove
}

// MakeRoom waits for the disk if the store is Behind. Whoever fetches history calls it before asking for more.
func (s *Store) MakeRoom() error {
	if s.Behind() {
		return s.Flush()
	}
	return nil
}

// Flush makes all earlier writes durable, or none of them. Once it has failed, it always fails.
func (s *Store) Flush() error {
	s.writing.Lock()
	defer s.writing.Unlock()
	return s.flush()
}

func (s *Store) flush() error {
	s.mutex.Lock()
	b, state, memory, needed := s.unsaved, s.state, s.memory, s.needed
	b.messages, b.blocks = maps.Clone(b.messages), maps.Clone(b.blocks)
	s.failure = cmp.Or(s.failure, s.mergeFailure)
	s.mutex.Unlock()

	err := s.write(func(w writer) error {
		w.header.needed = needed
		return errors.Join(w.putBatch(b), w.putState(state, memory))
	})
	if err != nil {
		return err
	}
	s.noteSaved(b)
	s.failure = s.guard(s.tidy)
	return s.failure
}

func (s *Store) noteSaved(b batch) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	maps.DeleteFunc(s.unsaved.messages, func(key wire.Key, e *entry) bool { return b.messages[key] == e })
	maps.DeleteFunc(s.unsaved.blocks, func(id mmr.BlockID, block *unsavedBlock) bool { return b.blocks[id] == block })
	s.unsaved.chain = slices.Clone(s.unsaved.chain[len(b.chain):])
	s.unsaved.bytes -= b.bytes
	s.unsaved.chainBytes -= b.chainBytes
	if len(b.chain) > 0 {
		last := b.chain[len(b.chain)-1]
		s.durable = last.Tip
		if last.Height > s.base.Height {
			s.settled = last.step
		}
	}
	s.flushes++
	s.recent.trim()
}

// tidy follows a flush.
func (s *Store) tidy() error {
	if err := s.spillIndex(); err != nil {
		return err
	}
	if err := s.fitBallast(); err != nil {
		return err
	}
	if time.Since(s.released) < releaseEvery {
		return nil
	}
	s.released = time.Now()
	return s.lookUp(releasePages)
}

// sortedIDs gives the order in which to write: in any other, bbolt takes quadratic time.
func sortedIDs(entries map[mmr.BlockID]blockEntry) []mmr.BlockID {
	return slices.SortedFunc(maps.Keys(entries), func(a, b mmr.BlockID) int { return bytes.Compare(a[:], b[:]) })
}

func (w writer) putBatch(b batch) error {
	for _, key := range slices.SortedFunc(maps.Keys(b.messages), wire.Key.Compare) {
		if err := w.putMessage(b.messages[key]); err != nil {
			return err
		}
	}
	byArrival := func(x, y mmr.BlockID) int { return cmp.Compare(b.blocks[x].arrival, b.blocks[y].arrival) }
	for _, id := range slices.SortedFunc(maps.Keys(b.blocks), byArrival) {
		if err := w.putBlock(id, b.blocks[id].Block, b.blocks[id].stamp); err != nil {
			return err
		}
	}
	return w.putLinks(b.chain)
}

func (t txn) putState(state core.State, memory []byte) error {
	return errors.Join(t.put(meta, stateKey, state.Encode()), t.put(meta, memoryKey, memory))
}

// A header is saved by every write.
type header struct {
	oldest   uint64 // the step from which history is whole
	moved    uint64 // the height up to which all blocks are in the chain segments
	segments uint64 // how many are listed
	goal     core.Tip
	height   uint64 // of the chain
	unmoved  uint64 // the bytes of the committed blocks that lie in the history segments
	needed   uint64 // the last step given to Need
}

func (h header) encode() []byte {
	data := append(appendNumbers(nil, h.oldest, h.moved, h.segments, h.goal.Height), h.goal.ID[:]...)
	return appendNumbers(data, h.height, h.unmoved, h.needed)
}

func (t txn) header() (h header, err error) {
	value, err := t.need(meta, headerKey)
	if err == nil {
		value, err = takeNumbers(value, &h.oldest, &h.moved, &h.segments, &h.goal.Height)
	}
	if err == nil {
		_, err = takeNumbers(value[copy(h.goal.ID[:], value):], &h.height, &h.unmoved, &h.needed)
	}
	return h, err
}

// A writer is a transaction that may read the segments, and append to them.
type writer struct {
	txn
	files    *reader
	segments *segments
	header   *header
	blocks   map[mmr.BlockID]blockEntry // those that have changed
	tallies  map[uint64]int64           // by how much they have changed
}

// write makes a change durable, or none of it. The caller holds s.writing.
func (s *Store) write(change func(writer) error) error {
	if s.failure != nil {
		return s.failure
	}
	h := s.header
	s.failure = s.withFiles(func(files *reader) error {
		return s.update(func(t txn) error {
			w := writer{t, files, s.segments, &h, map[mmr.BlockID]blockEntry{}, map[uint64]int64{}}
			if err := change(w); err != nil {
				return err
			}
			h.segments = uint64(len(s.segments.rows))
			return errors.Join(w.saveBlockEntries(), w.saveTallies(), s.segments.save(t), t.put(meta, headerKey, h.encode()))
		})
	})
	if s.failure != nil {
		return s.failure
	}
	if len(s.segments.dropped) > 0 {
		s.readers.retire() // they may have looked in the old index
		s.segments.removeDropped()
	}
	return s.lookUp(func(t txn) error { s.publish(t, h); return nil })
}

func (s *Store) publish(t txn, h header) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.header, s.size = h, t.Size()+int64(s.segments.bytes)
	s.prunable = s.segments.prunable(min(h.needed, s.settled), h.unmoved)
}
