package store

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/sievebench/sievebench/node/core"
)

// Format 2 has the segments of format 3. Its index has no tallies and a shorter header, and also holds
// the peer key and the height of each transaction.
const (
	formatV2        = "sievebench-data/2"
	txsV2    bucket = "txs"
)

var (
	bucketsV2 = []bucket{meta, segmentRows, chain, txsV2, staged, blocks, records}
	peerKeyV2 = []byte("peer")
)

// bucketsOf returns nil for a format that this release does not read.
func bucketsOf(found string) []bucket {
	return map[string][]bucket{formatV1: bucketsV1, formatV2: bucketsV2, format: buckets}[found]
}

// migrateV2 changes the index in one transaction. The heights of transactions are not copied, since damage
// may have hidden some: the start that follows takes them from the chain.
func (s *Store) migrateV2(ctx context.Context, g core.Genesis, log *slog.Logger) error {
	if _, _, err := s.checkGenesis(g); err != nil {
		return err
	}
	log.Info("migrating the data, which is not changed until that is done", "from", formatV2, "to", format)
	err := s.update(func(t txn) error {
		if _, err := t.CreateBucket([]byte(tallies)); err != nil {
			return err
		}
		for _, change := range []func(context.Context) error{t.tallyRecords, t.extendHeader} {
			if err := change(ctx); err != nil {
				return err
			}
		}
		if err := t.movePeerKey(s.dir); err != nil {
			return err
		}
		return errors.Join(t.bucket(meta).Delete(peerKeyV2), t.DeleteBucket([]byte(txsV2)), t.put(meta, formatKey, []byte(format)))
	})
	if errors.Is(err, errDiskFull) {
		return storeError{s.dir, fmt.Errorf("%w, and migrating it to %s needs some room. It is unchanged: make room and start again", errDiskFull, format)}
	}
	if err != nil {
		return err
	}
	log.Info("migrated the data")
	return s.lookUp(releasePages)
}

func (t txn) movePeerKey(dir string) error {
	seed, err := t.need(meta, peerKeyV2)
	if err != nil {
		return err
	}
	return savePeerKey(dir, [32]byte(seed))
}

func (t txn) tallyRecords(ctx context.Context) error {
	w := writer{txn: t, tallies: map[uint64]int64{}}
	err := t.scan(records, nil, func(key, _ []byte) (bool, error) {
		w.tallies[keyOf(key).Step/tallySteps]++
		return true, ctx.Err()
	})
	if err != nil {
		return err
	}
	return w.saveTallies()
}

func (t txn) extendHeader(ctx context.Context) error {
	short, err := t.need(meta, headerKey)
	if err != nil {
		return err
	}
	tip, err := t.tip()
	if err != nil {
		return err
	}
	var unmoved uint64
	err = t.scan(blocks, nil, func(_, value []byte) (bool, error) {
		e, err := decodeBlockEntry(value)
		if e.height > 0 && e.stamp != forever {
			unmoved += e.place.size
		}
		return true, errors.Join(err, ctx.Err())
	})
	if err != nil {
		return err
	}
	const needed = 0 // unknown, so all is
	return t.put(meta, headerKey, appendNumbers(slices.Clone(short), tip.Height, unmoved, needed))
}
