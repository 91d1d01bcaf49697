package store

import (
	"context"
	"os"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// A portion is the bytes that one transaction reads. A longer one would hold up a writer that grows the file.
const portion = 1 << 20

// scrubPause follows each portion of a scrub.
const scrubPause = 10 * time.Millisecond

// precheck reads the start of the index before anything is written to it. A write trusts the sizes that it
// finds in a page, and a damaged size can make it take all memory. Scrub checks the rest.
func (t txn) precheck(known []bucket) error {
	const pages = 4096
	if info, err := os.Stat(t.DB().Path()); err == nil && info.Size() < t.Size() {
		return damaged("%s has %d of its %d bytes", FileName, info.Size(), t.Size())
	}
	root := t.Cursor()
	for name, value := root.First(); name != nil; name, value = root.Next() {
		if value != nil || !slices.Contains(known, bucket(name[:min(len(name), 64)])) {
			return damaged("%s has an unknown bucket", FileName)
		}
	}
	end := int(t.Size()) / t.DB().Info().PageSize
	for id := 2; id < min(end, pages); id++ {
		page, err := t.Page(id)
		if err != nil {
			return err
		}
		if page.Type == "free" {
			continue
		}
		if id += page.OverflowCount; id >= end {
			return damaged("page %d of %s runs past the end", page.ID, FileName)
		}
	}
	for _, b := range known {
		if t.bucket(b) == nil {
			return damaged("%s has lost its %s", FileName, b)
		}
		if _, err := t.scanPortion(b, nil, portion, func(_, _ []byte) (int, error) { return 0, nil }); err != nil {
			return err
		}
	}
	return nil
}

// Scrub reads every entry, message, block and page of the index of transactions, at up to 100 MB/s, and reports
// damage. It returns nil if ctx ends first.
func (s *Store) Scrub(ctx context.Context) error {
	for _, b := range buckets {
		for next := []byte{}; next != nil && ctx.Err() == nil; {
			if len(next) > 0 {
				time.Sleep(scrubPause)
			}
			err := s.withFiles(func(files *reader) (err error) {
				next, err = s.scrubPortion(files, b, next)
				return err
			})
			if err != nil {
				return err
			}
		}
	}
	return s.guard(func() error {
		return s.index.Scrub(func() bool {
			time.Sleep(scrubPause)
			return ctx.Err() == nil
		})
	})
}

func (s *Store) scrubPortion(files *reader, b bucket, from []byte) (next []byte, err error) {
	var places []place
	err = s.lookUp(func(t txn) (err error) {
		next, err = t.scanPortion(b, from, portion, func(key, value []byte) (int, error) {
			// A walk along the leaves reads no key of a branch, and a search does.
			if _, err := t.need(b, key); err != nil {
				return 0, err
			}
			p, work, err := t.checkEntry(b, key, value)
			if p.size > 0 {
				places = append(places, p)
			}
			return work + int(p.size), err
		})
		return err
	})
	var buffer []byte
	for i := 0; i < len(places) && err == nil; i++ {
		buffer, err = files.readInto(buffer, places[i])
	}
	return next, err
}

// checkEntry finds the entries that go with one, so that a lost entry is missed. It returns the place that
// remains to be read, if any, and the bytes that it has counted.
func (t txn) checkEntry(b bucket, key, value []byte) (p place, work int, err error) {
	var e blockEntry
	switch b {
	case records:
		if _, err = t.need(tallies, numberKey(keyOf(key).Step/tallySteps)); err == nil {
			p, _, err = takePlace(value)
		}
	case tallies:
		work, err = t.checkTally(order.Uint64(key))
	case chain: // in this order they lie on the disk
		height := order.Uint64(key)
		if _, e, err = t.linkAt(height); err == nil && height > 1 {
			_, err = t.need(chain, numberKey(height-1))
		}
		p = e.place
	case staged:
		id := keyOf(key).ID
		_, err = t.need(blocks, id[:])
	case blocks:
		if e, err = decodeBlockEntry(value); err == nil && e.stamp != forever {
			_, err = t.need(staged, keyBytes(wire.Key{Step: e.stamp, ID: core.ID(key)}))
		}
		if e.height == 0 {
			p = e.place
		}
	}
	return p, work, err
}
