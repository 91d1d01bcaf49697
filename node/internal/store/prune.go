package store

import (
	"errors"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// One transaction moves about so many bytes.
	pruneBytes = 32 << 20
	// prunePortions are the transactions of one call, so that a backlog holds up neither a flush nor an exit.
	prunePortions = 8
	// pruneEntries is the most of each kind that one transaction prunes.
	pruneEntries = 8192
)

// Oldest returns the step from which history is held: 0, unless Prune or Join has moved it on.
func (s *Store) Oldest() uint64 {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.header.oldest
}

// Prune flushes, and then drops the messages stamped before a step, with the blocks of those steps that did
// not commit. Blocks that may yet commit stay, and so does the space of the messages from their steps on.
// It waits for the disk. A backlog, as when retention is first set, takes several calls.
func (s *Store) Prune(before uint64) error {
	if err := s.Flush(); err != nil {
		return err
	}
	settled, err := settledBefore(s.Durable(), s.base, s.Block)
	for i, done := 0, before == 0; i < prunePortions && !done && err == nil; i++ {
		done, err = s.prunePortion(before, min(before, settled), pruneEntries)
	}
	return err
}

// A blockFinder reads blocks from any format.
type blockFinder func(mmr.BlockID) (b mmr.Block, held bool, err error)

// settledBefore returns a step before which no block will commit that has not yet. The blocks of
// a base have the steps of an earlier network, which say nothing.
func settledBefore(tip, base core.Tip, find blockFinder) (uint64, error) {
	if tip.Height <= base.Height {
		return 0, nil
	}
	b, held, err := find(tip.ID)
	if err == nil && !held {
		err = missingBlock(tip.Height)
	}
	return b.Step, err
}

func (s *Store) prunePortion(messagesBefore, blocksBefore uint64, entries int) (done bool, err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	s.mutex.Lock()
	s.recent.prune(messagesBefore)
	s.mutex.Unlock()

	var dropped []mmr.BlockID
	err = s.write(func(w writer) error {
		w.header.oldest = max(w.header.oldest, messagesBefore)
		messagesGone, err := w.pruneRecords(messagesBefore, entries)
		if err != nil {
			return err
		}
		var blocksGone uint64
		if dropped, blocksGone, err = w.pruneBlocks(blocksBefore, entries); err != nil {
			return err
		}
		done = messagesGone == messagesBefore && blocksGone == blocksBefore
		return w.segments.drop(w.txn, min(messagesGone, blocksGone))
	})

	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, id := range dropped {
		s.recent.dropBlock(id)
	}
	return done, err
}

// keysBefore returns the first keys of a bucket that is in the order of steps, and a step before which those are all.
func (t txn) keysBefore(b bucket, step uint64, most int) (keys []wire.Key, allBefore uint64, err error) {
	allBefore = step
	err = t.scan(b, nil, func(data, _ []byte) (bool, error) {
		key := keyOf(data)
		if key.Step >= step || len(keys) == most {
			allBefore = min(step, key.Step)
			return false, nil
		}
		keys = append(keys, key)
		return true, nil
	})
	return keys, allBefore, err
}

func (w writer) pruneRecords(before uint64, entries int) (goneBefore uint64, err error) {
	keys, goneBefore, err := w.keysBefore(records, before, entries)
	for _, key := range keys {
		err = errors.Join(err, w.bucket(records).Delete(keyBytes(key)))
		w.tallies[key.Step/tallySteps]--
	}
	return goneBefore, err
}

// pruneBlocks takes a portion of the blocks stamped before a step out of the history segments.
func (w writer) pruneBlocks(before uint64, entries int) (dropped []mmr.BlockID, goneBefore uint64, err error) {
	keys, goneBefore, err := w.keysBefore(staged, before, entries)
	if err != nil {
		return nil, 0, err
	}
	var committed []blockEntry
	var top uint64
	for _, key := range keys {
		id := mmr.BlockID(key.ID)
		e, _, err := w.blockEntry(id)
		switch {
		case err != nil:
		case e.height == 0:
			dropped, err = append(dropped, id), errors.Join(w.bucket(blocks).Delete(id[:]), w.bucket(staged).Delete(keyBytes(key)))
		case e.height <= w.header.moved:
			err = damaged("block %d is listed in two places", e.height)
		default:
			committed, top = append(committed, e), max(top, e.height)
		}
		if err != nil {
			return nil, 0, err
		}
	}
	err = w.moveChain(top, entries)
	for _, e := range committed {
		if e.height > w.header.moved {
			goneBefore = min(goneBefore, e.stamp)
		}
	}
	return dropped, goneBefore, err
}

// moveChain copies a portion of the committed blocks up to a height to the chain segments, in their order.
func (w writer) moveChain(top uint64, entries int) error {
	for size, count := uint64(0), 0; w.header.moved < top && size < pruneBytes && count < entries; count++ {
		l, e, err := w.linkAt(w.header.moved + 1)
		if err == nil {
			err = w.putInChain(l.ID, func() ([]byte, error) { return w.files.read(e.place) })
		}
		if err != nil {
			return err
		}
		w.header.moved, size = l.Height, size+e.place.size
	}
	return nil
}
