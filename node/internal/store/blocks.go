package store

import (
	"errors"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A blockEntry is a block's entry in the index.
type blockEntry struct {
	// stamp is the step with which the block is pruned or, if it has committed, moved to the chain
	// segments. It is not the step that a fetched block claims, which a peer could put far ahead.
	stamp  uint64
	height uint64 // 0 unless it has committed
	place  place
}

func (e blockEntry) encode() []byte { return e.place.append(appendNumbers(nil, e.stamp, e.height)) }

func decodeBlockEntry(value []byte) (e blockEntry, err error) {
	if value, err = takeNumbers(value, &e.stamp, &e.height); err == nil {
		e.place, _, err = takePlace(value)
	}
	return e, err
}

// Block implements [core.Store].
func (s *Store) Block(id mmr.BlockID) (b mmr.Block, held bool, err error) {
	s.mutex.Lock()
	b, held = s.blockInMemory(id)
	tip := s.durable
	s.mutex.Unlock()
	if held {
		return b, true, nil
	}
	e, b, held, err := s.savedBlock(id)
	if err != nil || !held {
		return mmr.Block{}, false, err
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	switch {
	case id == tip.ID:
		s.recent.addBlock(id, b, b.Size())
	case e.height == 0: // only peers ask for the blocks below the tip
		s.recent.offerBlock(id, b, s.state.Step())
	}
	return b, true, nil
}

func (s *Store) savedBlock(id mmr.BlockID) (e blockEntry, b mmr.Block, held bool, err error) {
	err = s.withFiles(func(files *reader) error {
		e, held, err = s.savedBlockEntry(id)
		if held {
			b, err = files.readBlock(e.place)
		}
		return err
	})
	return e, b, held, err
}

func (s *Store) savedBlockEntry(id mmr.BlockID) (e blockEntry, held bool, err error) {
	err = s.lookUp(func(t txn) (err error) {
		e, held, err = t.blockEntry(id)
		return err
	})
	return e, held, err
}

func (s *Store) blockInMemory(id mmr.BlockID) (mmr.Block, bool) {
	if b, held := s.recent.block(id); held {
		return b, true
	}
	if b := s.unsaved.blocks[id]; b != nil {
		return b.Block, true
	}
	return mmr.Block{}, false
}

// AddBlock stores a block that was fetched by its ID. It never uses the disk.
func (s *Store) AddBlock(id mmr.BlockID, b mmr.Block) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := s.admit(blockCost(b, b.Size())); err != nil {
		return err
	}
	s.stage(id, b, max(s.recent.newest, s.state.Step()))
	s.recent.offerBlock(id, b, s.state.Step())
	return nil
}

func (s *Store) stage(id mmr.BlockID, b mmr.Block, stamp uint64) {
	s.recent.uses++
	if held := s.unsaved.blocks[id]; held == nil || held.stamp < stamp {
		s.unsaved.blocks[id] = &unsavedBlock{b, stamp, s.recent.uses}
	}
}

func (t txn) blockEntry(id mmr.BlockID) (e blockEntry, held bool, err error) {
	value, err := t.get(blocks, id[:])
	if value != nil {
		e, err = decodeBlockEntry(value)
	}
	return e, value != nil && err == nil, err
}

func (r *reader) readBlock(p place) (mmr.Block, error) {
	data, err := r.read(p)
	if err != nil {
		return mmr.Block{}, err
	}
	return decodeBlock(data)
}

func decodeBlock(data []byte) (mmr.Block, error) {
	b, err := mmr.DecodeBlock(data)
	if err != nil {
		return b, damaged("%v", err)
	}
	return b, nil
}

// indexBlock lists a block at the place that put gives, unless it is held until that stamp already.
func (w writer) indexBlock(id mmr.BlockID, stamp uint64, put func() (place, error)) error {
	old, held, err := w.blockEntry(id)
	if err != nil || held && old.stamp >= stamp {
		return err
	}
	p, err := put()
	if old.height > 0 && stamp == forever {
		w.header.unmoved -= min(w.header.unmoved, p.size)
	}
	w.blocks[id] = blockEntry{stamp, old.height, p}
	return err
}

func (w writer) blockEntry(id mmr.BlockID) (blockEntry, bool, error) {
	if e, changed := w.blocks[id]; changed {
		return e, true, nil
	}
	return w.txn.blockEntry(id)
}

// saveBlockEntries writes in the order of the keys.
func (w writer) saveBlockEntries() error {
	var stagedKeys []wire.Key
	for _, id := range sortedIDs(w.blocks) {
		e := w.blocks[id]
		old, held, err := w.txn.blockEntry(id)
		if held && old.stamp != e.stamp {
			err = w.bucket(staged).Delete(keyBytes(wire.Key{Step: old.stamp, ID: core.ID(id)}))
		}
		if err := errors.Join(err, w.put(blocks, id[:], e.encode())); err != nil {
			return err
		}
		if e.stamp != forever && (!held || old.stamp != e.stamp) {
			stagedKeys = append(stagedKeys, wire.Key{Step: e.stamp, ID: core.ID(id)})
		}
	}
	slices.SortFunc(stagedKeys, wire.Key.Compare)
	for _, key := range stagedKeys {
		if err := w.put(staged, keyBytes(key), nil); err != nil {
			return err
		}
	}
	return nil
}

// putBlock shares no transactions: a block that comes without its message is nearly always an old one, of a chain.
func (w writer) putBlock(id mmr.BlockID, b mmr.Block, stamp uint64) error {
	return w.indexBlock(id, stamp, func() (place, error) { return w.putWhole(b.Append(make([]byte, 0, b.Size())), stamp) })
}

// putInChain puts a block in the chain segments.
func (w writer) putInChain(id mmr.BlockID, read func() ([]byte, error)) error {
	return w.indexBlock(id, forever, func() (place, error) {
		data, err := read()
		if err != nil {
			return place{}, err
		}
		return w.putWhole(data, forever)
	})
}
