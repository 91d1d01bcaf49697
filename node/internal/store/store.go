// Package store keeps a node's messages, last delivery, committed chain and peer key. Their bytes are
// appended to segment files, and a bbolt file says where they are. docs/storage.md has the format.
//
// Writes gather in memory, where reads see them, until Flush saves them in one transaction. A slow disk
// therefore never makes a node miss its step. Chain, ChainReader and Durable alone show only what has been saved.
//
// Only Flush, MakeRoom, Prune, Join and Close wait for a write. Other calls read the disk at most, and none of them
// waits for another that does. What concerns the last steps, and the blocks in use, is answered from memory.
package store

import (
	"context"
	"errors"
	"sync"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store/txindex"
)

// Store implements [core.Store]. It is safe for concurrent use.
type Store struct {
	// PeerSeed is the secret from which the node derives its peer key.
	PeerSeed [32]byte

	dir     string
	base    core.Tip
	db      *bolt.DB
	index   *txindex.Index
	readers readers
	// open ends with Close, which waits for the background.
	open       context.Context
	cancel     context.CancelFunc
	background sync.WaitGroup

	writing  sync.Mutex
	segments *segments
	ballast  ballast
	released time.Time
	failure  error // of a write, after which the segments are ahead of the index

	// mutex is never held while the disk is used.
	mutex sync.Mutex
	// An entry leaves unsaved only after it is in db, so readers must look in that order.
	unsaved       batch
	recent        recent
	flushes       uint64
	flushingEarly bool
	merging       bool
	mergeFailure  error
	needed        uint64
	state         core.State
	memory        []byte
	header        header
	durable       core.Tip
	size          int64
	// No block of a step before settled can commit any more, and prunable is the least that pruning could free.
	settled, prunable uint64
}

// State returns the last delivery that was set.
func (s *Store) State() core.State {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.state
}

// SetState replaces the last delivery.
func (s *Store) SetState(state core.State) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.state = state
}

// Memory returns the value that was last set, or nil. It must not be changed.
func (s *Store) Memory() []byte {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.memory
}

// SetMemory replaces a small value that the store does not read. Flush saves it with the state.
func (s *Store) SetMemory(memory []byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.memory = append([]byte(nil), memory...)
}

// SetStateAndMemory sets both, so that no Flush saves one without the other.
func (s *Store) SetStateAndMemory(state core.State, memory []byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.state, s.memory = state, append([]byte(nil), memory...)
}

// Size returns the bytes that are saved, index included.
func (s *Store) Size() (int64, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return s.size + s.index.Size(), nil
}

// Close releases the files. What has not been flushed is lost.
func (s *Store) Close() error {
	s.mutex.Lock()
	s.cancel()
	s.mutex.Unlock()
	s.background.Wait()
	s.writing.Lock()
	defer s.writing.Unlock()
	s.readers.retire()
	return s.guard(func() error { return errors.Join(s.segments.close(), s.index.Close(), s.db.Close()) })
}
