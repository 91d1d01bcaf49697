package store

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"time"
)

// A portion is the bytes that one transaction reads. A longer one would hold up a writer that grows the file.
const portion = 1 << 20

// precheck reads the start of the file before anything is written to it. A write trusts the sizes that it
// finds in a page, and a damaged size can make it take all memory. Scrub checks the rest.
func (t txn) precheck() error {
	const pages = 4096
	if err := t.checkFormat(); err != nil {
		return err
	}
	root := t.Cursor()
	for name, value := root.First(); name != nil; name, value = root.Next() {
		if value != nil || !slices.Contains(buckets, bucket(name[:min(len(name), 64)])) {
			return damaged("it has an unknown bucket")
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
			return damaged(fmt.Sprintf("page %d runs past the end", page.ID))
		}
	}
	for _, b := range buckets {
		if _, err := t.checkPortion(b, nil); err != nil {
			return err
		}
	}
	return nil
}

// checkPortion returns the key to go on from, or nil at the end of the bucket.
func (t txn) checkPortion(b bucket, from []byte) (next []byte, err error) {
	const entryCost = 256
	read := 0
	err = t.scan(b, from, func(key, value []byte) (bool, error) {
		if read > portion {
			next = bytes.Clone(key)
		}
		read += entryCost + len(value)
		return next == nil, nil
	})
	return next, err
}

// Scrub reads every entry, at up to 100 MB/s, and reports damage. It returns nil if ctx ends first.
func (s *Store) Scrub(ctx context.Context) error {
	for _, b := range buckets {
		for next := []byte{}; next != nil && ctx.Err() == nil; {
			if len(next) > 0 {
				time.Sleep(10 * time.Millisecond)
			}
			if err := s.view(func(t txn) (err error) { next, err = t.checkPortion(b, next); return err }); err != nil {
				return err
			}
		}
	}
	return nil
}
