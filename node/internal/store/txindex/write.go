package txindex

import (
	"bufio"
	"cmp"
	"context"
	"path/filepath"

	"github.com/sievebench/sievebench/node/internal/disk"
)

// A source gives entries in their order, and then the zero entry.
type source interface{ next() (entry, error) }

func writeRun(ctx context.Context, dir string, t trailer, entries source) (*run, error) {
	path := filepath.Join(dir, t.name())
	err := disk.Replace(path, func(w *bufio.Writer) error {
		e, err := entries.next()
		for p := new(page); e.height > 0 && err == nil; t.pages++ {
			clear(p[:])
			for slot := 0; slot < pageSlots && e.height > 0 && err == nil && t.home(e.fingerprint) <= t.pages; slot++ {
				p.setEntry(slot, e)
				e, err = entries.next()
			}
			p.seal(t.seed(t.pages))
			_, writeErr := w.Write(p[:])
			err = cmp.Or(err, writeErr, ctx.Err())
		}
		_, _ = w.Write(t.encode()[:])
		return err
	})
	if err != nil {
		return nil, err
	}
	return openRun(path)
}

type sortedEntries []entry

func (s *sortedEntries) next() (e entry, _ error) {
	if len(*s) > 0 {
		e, *s = (*s)[0], (*s)[1:]
	}
	return e, nil
}

// A scanner is a run as a source.
type scanner struct {
	*run
	buffer, unread []byte
	nextPage       uint64
	slot           int // in the first unread page
}

func (s *scanner) next() (entry, error) {
	for {
		if len(s.unread) == 0 {
			if s.nextPage == s.pages {
				return entry{}, nil
			}
			s.unread = s.buffer[:min(uint64(len(s.buffer)), (s.pages-s.nextPage)*pageSize)]
			if err := s.readPages(s.unread, s.nextPage); err != nil {
				return entry{}, err
			}
			s.nextPage += uint64(len(s.unread) / pageSize)
		}
		e := (*page)(s.unread).entry(s.slot)
		s.slot++
		if s.slot == pageSlots || e.height == 0 {
			s.unread, s.slot = s.unread[pageSize:], 0
		}
		if e.height > 0 {
			return e, nil
		}
	}
}

// A merger is two sources as one.
type merger struct {
	sources [2]source
	heads   [2]entry // the zero entry if it has yet to be read
}

// newMerger puts the oldest run, which is the largest, nearest to the result.
func newMerger(runs []*run) source {
	oldest := &scanner{run: runs[0], buffer: make([]byte, 64*pageSize)}
	if len(runs) == 1 {
		return oldest
	}
	return &merger{sources: [2]source{oldest, newMerger(runs[1:])}}
}

func (m *merger) next() (e entry, err error) {
	for i, s := range m.sources {
		if m.heads[i].height > 0 {
			continue
		}
		if m.heads[i], err = s.next(); err != nil {
			return entry{}, err
		}
	}
	least := &m.heads[0]
	if other := &m.heads[1]; least.height == 0 || other.height > 0 && other.compare(*least) < 0 {
		least = other
	}
	e, *least = *least, entry{}
	return e, nil
}
