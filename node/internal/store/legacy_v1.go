package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// Format 1 is one bbolt file with the bytes themselves: records has core.Records, messagesV1 their
// encodings, blocks theirs, chain only IDs, and txs the height of each transaction.
const (
	formatV1          = "sievebench-data/1"
	messagesV1 bucket = "messages"

	// draftName is the new index until it is whole. It is made before the first segment, and removed after the last.
	draftName = FileName + ".new"
	// spareSteps are copied before the step of the state, whatever the retention.
	spareSteps = 64
	// migrationPortion is the bytes that one transaction copies.
	migrationPortion = 16 << 20
)

var bucketsV1 = []bucket{meta, chain, txsV2, blocks, records, messagesV1}

// migrateV1 copies a store of format 1, and then puts the copy in its place by one rename. Until then
// it writes nothing to the old file, so a crash or a full disk loses only the work. Success closes old.
func migrateV1(ctx context.Context, old *Store, g core.Genesis, o Options) error {
	m := migration{ctx: ctx, log: o.Log, logged: time.Now()}
	var size int64
	err := old.lookUp(func(t txn) (err error) {
		m.old, size = t, t.Size()
		if err := m.plan(g, o.KeepFrom); err != nil {
			return err
		}
		o.Log.Info("migrating the data, which is not changed until that is done", "from", formatV1, "to", format, "bytes", size)
		if err := errors.Join(discardDraft(old.dir), setSegmentsAside(old.dir, o.Log)); err != nil {
			return err
		}
		if m.draft, err = lock(old.dir, draftName, false); err != nil {
			return err
		}
		return m.copyAll()
	})
	if m.draft != nil {
		err = errors.Join(err, m.draft.Close())
	}
	if err == nil {
		err = old.guard(old.giveWayToDraft)
	}
	if err == nil {
		o.Log.Info("migrated the data")
		return nil
	}
	_ = discardDraft(old.dir) // the next attempt does so too
	if errors.Is(err, errDiskFull) {
		return storeError{old.dir, fmt.Errorf("%w, and migrating it to %s needs up to %s free. It is unchanged: make room, or give --retain so that old messages are not copied",
			errDiskFull, format, humanize.Bytes(uint64(size)))}
	}
	return err
}

func discardDraft(dir string) error {
	draft := filepath.Join(dir, draftName)
	if _, err := os.Stat(draft); err != nil {
		return nil //nolint:nilerr // there is none
	}
	if err := errors.Join(os.RemoveAll(filepath.Join(dir, segmentsName)), disk.Remove(filepath.Join(dir, peerKeyName))); err != nil {
		return err
	}
	return os.Remove(draft)
}

// giveWayToDraft keeps the lock until after the rename where it can. Windows does not replace an open file.
func (s *Store) giveWayToDraft() error {
	replace := func() error { return os.Rename(filepath.Join(s.dir, draftName), filepath.Join(s.dir, FileName)) }
	early := replace()
	err := s.Close()
	if early != nil && err == nil {
		err = replace()
	}
	return errors.Join(err, disk.SyncDir(s.dir))
}

type migration struct {
	ctx   context.Context
	old   txn
	draft *Store
	identity
	// Earlier messages are left out, and so are earlier blocks that did not commit.
	messagesFrom, blocksFrom uint64

	log    *slog.Logger
	logged time.Time
}

// plan refuses the wrong genesis before any work.
func (m *migration) plan(g core.Genesis, keepFrom uint64) (err error) {
	if m.identity, err = m.old.identity(); err != nil {
		return err
	}
	if m.network != g.ID() {
		m.messagesFrom = forever
		_, err = wayToBase(m.identity, g, m.block)
		return err
	}
	settled, err := settledBefore(m.tip, g.Base, m.block)
	m.messagesFrom = min(keepFrom, max(m.state.Step(), spareSteps)-spareSteps)
	m.blocksFrom = min(m.messagesFrom, settled)
	return err
}

func (m *migration) block(id mmr.BlockID) (mmr.Block, bool, error) {
	data, err := m.old.get(blocks, id[:])
	if data == nil {
		return mmr.Block{}, false, err
	}
	b, err := decodeBlock(data)
	return b, err == nil, err
}

func (m *migration) copyAll() error {
	if err := m.draft.create(m.network); err != nil {
		return err
	}
	if err := m.old.movePeerKey(m.draft.dir); err != nil {
		return err
	}
	err := m.draft.write(func(w writer) error {
		w.header.oldest = m.messagesFrom
		return w.putState(m.state, nil)
	})
	for _, part := range []struct {
		bucket bucket
		from   uint64
		copy   func(w writer, key, value []byte) (int, error)
	}{{records, m.messagesFrom, m.copyMessage}, {chain, 0, m.copyLink}, {blocks, 0, m.copyBlock}} {
		for next := numberKey(part.from); next != nil && err == nil; {
			err = m.draft.write(func(w writer) (err error) {
				next, err = m.old.scanPortion(part.bucket, next, migrationPortion, func(key, value []byte) (int, error) { return part.copy(w, key, value) })
				return err
			})
			err = errors.Join(err, m.ctx.Err(), releasePages(m.old), m.draft.lookUp(releasePages))
			m.report()
		}
	}
	return err
}

func (m *migration) report() {
	if time.Since(m.logged) > progressEvery {
		m.log.Info("still migrating the data", "bytes_written", m.draft.size)
		m.logged = time.Now()
	}
}

func (m *migration) copyMessage(w writer, key, value []byte) (int, error) {
	r, err := decodeRecord(value)
	if err != nil {
		return 0, err
	}
	e := &entry{record: r}
	if e.data, err = m.old.need(messagesV1, key); err != nil {
		return 0, err
	}
	b, held, err := m.block(r.Proposal)
	if err != nil {
		return 0, err
	}
	if held {
		e.proposal = &b
	}
	return len(e.data), w.putMessage(e)
}

// copyLink puts a block that no message has brought straight in the chain segments.
func (m *migration) copyLink(w writer, key, value []byte) (size int, err error) {
	l := link{Tip: core.Tip{ID: mmr.BlockID(value), Height: order.Uint64(key)}}
	_, held, err := w.blockEntry(l.ID)
	if err == nil && !held {
		err = w.putInChain(l.ID, func() ([]byte, error) {
			data, err := m.old.need(blocks, l.ID[:])
			size = len(data)
			return data, err
		})
	}
	if err != nil {
		return 0, err
	}
	return size, w.putLinks([]link{l})
}

func (m *migration) copyBlock(w writer, key, value []byte) (int, error) {
	b, err := decodeBlock(value)
	if _, held, heldErr := w.blockEntry(mmr.BlockID(key)); err != nil || heldErr != nil || held || b.Step < m.blocksFrom {
		return 0, errors.Join(err, heldErr)
	}
	return 0, w.putBlock(mmr.BlockID(key), b, m.state.Step())
}
