package store

import (
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// wayToBase returns the blocks that lead from the chain of another network's store to the base of g,
// or says why g does not carry on from it.
func wayToBase(id identity, g core.Genesis, find blockFinder) (way []mmr.BlockID, err error) {
	at := g.Base
	for at.Height > id.tip.Height {
		b, held, err := find(at.ID)
		if err != nil {
			return nil, err
		}
		if !held {
			break
		}
		way, at = append(way, at.ID), core.Tip{ID: b.Parent, Height: at.Height - 1}
	}
	if g.Base.Height > 0 && at == id.tip {
		return way, nil
	}
	remedy := "give the genesis that it was made with, or an empty data directory"
	if g.Base.Height > 0 && g.Base.Height < id.tip.Height {
		remedy = fmt.Sprintf("it has committed %d blocks and this genesis carries on from %d, so make the genesis from the longest chain", id.tip.Height, g.Base.Height)
	}
	network := g.ID()
	return nil, fmt.Errorf("it belongs to another genesis (network %.6x, not %.6x): %s", id.network[:], network[:], remedy)
}

// checkGenesis changes nothing. It returns the way to the base of g, if the store is of another network.
func (s *Store) checkGenesis(g core.Genesis) (id identity, way []mmr.BlockID, err error) {
	err = s.guard(func() error {
		err := s.lookUp(func(t txn) (err error) {
			id, err = t.identity()
			return err
		})
		if err == nil && id.network != g.ID() {
			way, err = wayToBase(id, g, s.Block)
		}
		return err
	})
	return id, way, err
}

// adopt makes the store g's. Of another network it keeps the chain alone. After a crash it can start over.
func (s *Store) adopt(g core.Genesis) error {
	id, way, err := s.checkGenesis(g)
	network := g.ID()
	if err != nil || id.network == network {
		return err
	}
	for len(way) > 0 && err == nil {
		err = s.write(func(w writer) (err error) { way, err = w.moveBlocks(way); return err })
	}
	for done := false; !done && err == nil; {
		done, err = s.prunePortion(forever, forever, pruneEntries)
	}
	if err != nil {
		return err
	}
	s.recent, s.needed = newRecent(), 0
	s.SetStateAndMemory(core.State{}, nil)
	return s.write(func(w writer) error {
		w.header.oldest, w.header.needed, w.header.goal = 0, 0, core.Tip{}
		return errors.Join(w.put(meta, networkKey, network[:]), w.putState(core.State{}, nil))
	})
}

// moveBlocks copies a portion of some blocks to the chain segments, and returns the rest.
func (w writer) moveBlocks(ids []mmr.BlockID) ([]mmr.BlockID, error) {
	for size := uint64(0); len(ids) > 0 && size < pruneBytes; ids = ids[1:] {
		e, _, err := w.blockEntry(ids[0])
		if err == nil {
			err = w.putInChain(ids[0], func() ([]byte, error) { return w.files.read(e.place) })
		}
		if err != nil {
			return nil, err
		}
		size += entryCost + e.place.size
	}
	return ids, nil
}
