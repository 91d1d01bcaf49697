package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/dustin/go-humanize"
)

const (
	ballastName = "ballast"
	// leastBallast is for the index, where a change first takes new pages, and entryRoom is the most that one entry does.
	leastBallast = 1 << 20
	entryRoom    = 16 << 10
	// ballastGrain keeps a ballast from changing at every flush.
	ballastGrain = 256 << 10
	// enoughRoom lets a node run, and prune the rest of a backlog meanwhile.
	enoughRoom = 256 << 20
)

// A ballast is a file that holds the room for pruning a full disk, since pruning must write before it can delete.
type ballast struct {
	path string
	size uint64 // at least
}

func (b *ballast) resize(size uint64) error {
	file, err := os.OpenFile(b.path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	end, err := file.Seek(0, io.SeekEnd)
	switch missing := int64(size) - end; {
	case err != nil:
	case missing > 0:
		// Zeros would take no room on a file system that compresses.
		_, err = io.CopyN(file, rand.NewChaCha8([32]byte{byte(end >> 18), byte(end >> 26)}), missing)
	case missing < 0:
		err = file.Truncate(int64(size))
	}
	if err = errors.Join(err, file.Close()); err == nil {
		b.size = size
	}
	return err
}

// fitBallast makes it as large as the blocks that must move before the first segment can go. A block shares
// transactions with the segment before its own, so those of two may have to. The caller holds s.writing.
func (s *Store) fitBallast() error {
	var largest uint64
	for _, row := range s.segments.history() {
		largest = max(largest, row.size)
	}
	freeList := uint64(s.db.Stats().FreelistInuse)
	size := leastBallast + (min(2*largest, s.header.unmoved)+2*freeList)/ballastGrain*ballastGrain
	if size <= s.ballast.size && s.ballast.size < 2*size {
		return nil
	}
	return s.ballast.resize(size)
}

// Need notes the first step whose messages the node still needs. Flush saves it with the state, for pruneAtStart.
func (s *Store) Need(step uint64) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.needed = step
}

// pruneAtStart frees segments before anything else is written. It gives up the ballast, and takes one
// segment at a time, so that each leaves the room for the next.
func (s *Store) pruneAtStart(ctx context.Context, keepFrom uint64) (err error) {
	if s.settled, err = settledBefore(s.durable, s.base, s.Block); err != nil {
		return err
	}
	before, held := min(keepFrom, s.needed, s.settled), s.segments.bytes
	s.prunable = 0 // if this fails, no retention will help
	for freed := uint64(0); freed < enoughRoom && ctx.Err() == nil; freed = held - min(held, s.segments.bytes) {
		history := s.segments.history()
		if len(history) == 0 {
			break
		}
		end := slices.MinFunc(history, func(a, b segment) int { return cmp.Compare(a.last, b.last) }).last + 1
		if end > before {
			break
		}
		if err := s.ballast.resize(0); err != nil {
			return err
		}
		if _, err := s.prunePortion(end, end, int(min((leastBallast+freed)/entryRoom, pruneEntries))); err != nil {
			return err
		}
	}
	s.prunable = s.segments.prunable(min(s.needed, s.settled), s.header.unmoved)
	return ctx.Err()
}

// prunable returns the least that pruning up to a step frees, when unmoved bytes may have to be copied.
func (s *segments) prunable(before, unmoved uint64) (size uint64) {
	for _, row := range s.history() {
		if row.last < before {
			size += row.size
		}
	}
	return size - min(size, unmoved)
}

// remedyForFullDisk names a retention only if one would help.
func (s *Store) remedyForFullDisk() string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.prunable == 0 {
		return "make room and start again"
	}
	return fmt.Sprintf("make room and start again, or start with a short --retain, which frees %s of old messages", humanize.Bytes(s.prunable))
}
