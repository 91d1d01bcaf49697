package store

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"

	"github.com/sievebench/sievebench/node/internal/disk"
)

const (
	segmentsName = "segments"
	// A segment ends at maxSegment bytes. One of history also ends once it spans an eighth of the steps
	// that are held, and at least minSpan, so that pruning by whole segments leaves little behind.
	maxSegment = 64 << 20
	minSpan    = 8
	// forever is the stamp of a block in the chain segments, which are never pruned.
	forever = math.MaxUint64
)

// A segmentID is even for a segment of history, and odd for one of the chain.
type segmentID uint64

func (id segmentID) name() string {
	return fmt.Sprintf("%s-%08d", [2]string{"history", "chain"}[id%2], id/2)
}

func (id segmentID) path(dataDir string) string {
	return filepath.Join(dataDir, segmentsName, id.name())
}

func parseSegmentName(name string) (segmentID, bool) {
	for kind, pattern := range []string{"history-%d", "chain-%d"} {
		var number uint64
		if _, err := fmt.Sscanf(name, pattern, &number); err == nil {
			id := segmentID(2*number) + segmentID(kind)
			return id, id.name() == name
		}
	}
	return 0, false
}

type segment struct {
	size uint64
	last uint64 // the latest stamp of anything that has bytes in it
}

// A tail is the segment that is being appended to, if file is not nil.
type tail struct {
	id     segmentID
	first  uint64 // the stamp with which it began
	file   *os.File
	buffer *bufio.Writer
}

// segments appends to the files. Bytes count only once save has listed them in the index.
type segments struct {
	dataDir string
	rows    map[segmentID]segment
	bytes   uint64
	next    uint64
	tails   [2]tail // by the parity of their IDs
	seen    seenTxs

	// These are since the last save.
	changed map[segmentID]bool
	began   bool
	dropped []segmentID
}

func newSegments(dataDir string) *segments {
	return &segments{dataDir: dataDir, rows: map[segmentID]segment{}, changed: map[segmentID]bool{}}
}

// load reads the list of segments, and removes what a crash has left beyond it.
func (s *segments) load(t txn, count uint64) error {
	err := t.scan(segmentRows, nil, func(key, value []byte) (bool, error) {
		id, row := segmentID(order.Uint64(key)), segment{}
		_, err := takeNumbers(value, &row.size, &row.last)
		s.rows[id], s.bytes, s.next = row, s.bytes+row.size, uint64(id/2+1)
		return true, err
	})
	if err != nil {
		return err
	}
	if uint64(len(s.rows)) != count {
		return damaged("%s lists %d of its %d segments", FileName, len(s.rows), count)
	}
	overgrown, err := s.checkSizes()
	if err != nil {
		return err
	}
	for _, id := range overgrown {
		if err := os.Truncate(id.path(s.dataDir), int64(s.rows[id].size)); err != nil {
			return err
		}
	}
	files, err := os.ReadDir(filepath.Join(s.dataDir, segmentsName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, f := range files {
		id, ours := parseSegmentName(f.Name())
		if _, listed := s.rows[id]; ours && !listed {
			err = errors.Join(err, os.Remove(id.path(s.dataDir)))
		}
	}
	return err
}

func (s *segments) checkSizes() (overgrown []segmentID, err error) {
	for id, row := range s.rows {
		info, err := os.Stat(id.path(s.dataDir))
		switch {
		case errors.Is(err, fs.ErrNotExist):
			return nil, missingSegment(id)
		case err != nil:
			return nil, err
		case uint64(info.Size()) < row.size:
			return nil, damaged("%s/%s has %d of its %d bytes", segmentsName, id.name(), info.Size(), row.size)
		case uint64(info.Size()) > row.size:
			overgrown = append(overgrown, id)
		}
	}
	return overgrown, nil
}

func missingSegment(id segmentID) error { return damaged("%s/%s is missing", segmentsName, id.name()) }

// tailFor returns where to append something that is needed until its stamp is pruned.
func (s *segments) tailFor(stamp, oldest uint64) (*tail, error) {
	kind := segmentID(0)
	if stamp == forever {
		kind = 1
	}
	t, span := &s.tails[kind], max(minSpan, (stamp-min(stamp, oldest))/8)
	if t.file != nil && s.rows[t.id].size < maxSegment && stamp-min(stamp, t.first) < span {
		return t, nil
	}
	if err := errors.Join(t.sync(), t.close(), os.MkdirAll(filepath.Join(s.dataDir, segmentsName), 0o700)); err != nil {
		return nil, err
	}
	id := segmentID(2*s.next) + kind
	file, err := os.OpenFile(id.path(s.dataDir), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	*t = tail{id, stamp, file, bufio.NewWriterSize(file, 256<<10)}
	s.rows[id], s.next, s.began = segment{}, s.next+1, true
	if kind == 0 {
		s.seen.age()
	}
	return t, nil
}

// append leaves a failure for save to report.
func (s *segments) append(t *tail, stamp uint64, parts ...[]byte) piece {
	row := s.rows[t.id]
	p := piece{segment: t.id, offset: row.size}
	for _, part := range parts {
		_, _ = t.buffer.Write(part) // it keeps its first error
		p.size += uint64(len(part))
	}
	s.rows[t.id], s.changed[t.id], s.bytes = segment{row.size + p.size, max(row.last, stamp)}, true, s.bytes+p.size
	return p
}

// keep makes a segment last until stamp is pruned, or reports that it has gone.
func (s *segments) keep(id segmentID, stamp uint64) bool {
	row, held := s.rows[id]
	if held && row.last < stamp {
		s.rows[id], s.changed[id] = segment{row.size, stamp}, true
	}
	return held
}

// drop forgets the segments that nothing stamped before or later needs.
func (s *segments) drop(t txn, before uint64) (err error) {
	for id, row := range s.rows {
		if row.last >= before {
			continue
		}
		if s.tails[0].id == id {
			err = errors.Join(err, s.tails[0].close())
		}
		delete(s.rows, id)
		s.bytes, s.dropped = s.bytes-row.size, append(s.dropped, id)
		err = errors.Join(err, t.bucket(segmentRows).Delete(numberKey(uint64(id))))
	}
	return err
}

// save makes the appended bytes durable, which they must be before the transaction that lists them.
func (s *segments) save(t txn) (err error) {
	for id := range s.changed {
		if tail := &s.tails[id%2]; tail.id == id {
			err = errors.Join(err, tail.sync())
		}
		if row, held := s.rows[id]; held {
			err = errors.Join(err, t.put(segmentRows, numberKey(uint64(id)), appendNumbers(nil, row.size, row.last)))
		}
	}
	if s.began {
		err = errors.Join(err, disk.SyncDir(filepath.Join(s.dataDir, segmentsName)), disk.SyncDir(s.dataDir))
	}
	clear(s.changed)
	s.began = false
	return err
}

// history lists the segments of history.
func (s *segments) history() (rows []segment) {
	for id, row := range s.rows {
		if id%2 == 0 {
			rows = append(rows, row)
		}
	}
	return rows
}

// removeDropped leaves a file that it cannot remove, as while a backup reads it on Windows, for the next time.
func (s *segments) removeDropped() {
	var left []segmentID
	for _, id := range s.dropped {
		if disk.Remove(id.path(s.dataDir)) != nil {
			left = append(left, id)
		}
	}
	s.dropped = left
}

func (s *segments) close() error { return errors.Join(s.tails[0].close(), s.tails[1].close()) }

func (t *tail) sync() error {
	if t.file == nil {
		return nil
	}
	return errors.Join(t.buffer.Flush(), t.file.Sync())
}

func (t *tail) close() (err error) {
	if t.file != nil {
		err = t.file.Close()
	}
	*t = tail{}
	return err
}
