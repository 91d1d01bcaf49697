package store

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
	"github.com/sievebench/sievebench/node/internal/store/txindex"
)

const (
	// FileName is the store's index in a data directory. In every format it says which that is.
	FileName = "node.db"
	format   = "sievebench-data/3"
	// lockWait outlasts the exit of a process that was just killed.
	lockWait = 500 * time.Millisecond
	// progressEvery is how often long work at a start is logged.
	progressEvery = 5 * time.Second
	// unwritten is the ID of a transaction that reads a file to which bbolt has not yet committed one.
	unwritten = 1
)

// Options are for opening a store. The zero value will do.
type Options struct {
	// KeepFrom is a step before which messages are to be pruned, as far as Need has allowed. A start
	// prunes some of them at once, so that it succeeds on a full disk, and a migration does not copy them.
	KeepFrom uint64
	// Log hears of a migration, of a new index or peer key, and of files that are set aside.
	Log *slog.Logger

	// indexLimits are the default, unless a test lowers them.
	indexLimits txindex.Limits
}

// Open is OpenWith, with no options.
func Open(dir string, g core.Genesis) (*Store, error) {
	return OpenWith(context.Background(), dir, g, Options{})
}

// OpenWith opens, creates or migrates the store of a network in dir, and locks it. A store of another
// network is taken over only if g carries on from its chain. The end of ctx abandons a migration.
func OpenWith(ctx context.Context, dir string, g core.Genesis, o Options) (*Store, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot make the data directory: %w", disk.Explain(err))
	}
	if info, err := os.Stat(filepath.Join(dir, FileName)); err == nil && info.Size() == 0 && hasSegments(dir) {
		return nil, storeError{dir, damaged("%s is empty", FileName)}
	}
	s, err := lock(dir, FileName, false)
	if err != nil {
		return nil, err
	}
	s.base = g.Base
	found, err := s.inspect()
	switch {
	case err != nil:
	case found == formatV1:
		if err = migrateV1(ctx, s, g, o); err == nil {
			return OpenWith(ctx, dir, g, o)
		}
	case found == formatV2:
		err = s.migrateV2(ctx, g, o.Log)
	case found == "":
		if err = s.guard(func() error { return setSegmentsAside(dir, o.Log) }); err == nil {
			err = s.create(g.ID())
		}
	}
	if err == nil {
		err = s.guard(func() error { return s.start(ctx, g, o) })
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// start makes a store of the current format ready for use.
func (s *Store) start(ctx context.Context, g core.Genesis, o Options) error {
	if err := s.lookUp(s.load); err != nil {
		return err
	}
	if err := s.adopt(g); err != nil {
		return err
	}
	if err := s.pruneAtStart(ctx, o.KeepFrom); err != nil {
		return err
	}
	if err := s.loadPeerKey(o.Log); err != nil {
		return err
	}
	if err := s.openIndex(ctx, o); err != nil {
		return err
	}
	return s.fitBallast()
}

// ReadTip returns the committed chain of a stopped node, in any format. It changes nothing.
func ReadTip(dir string) (tip core.Tip, err error) {
	if info, err := os.Stat(filepath.Join(dir, FileName)); errors.Is(err, fs.ErrNotExist) || err == nil && info.Size() == 0 {
		return tip, fmt.Errorf("%s has no %s, so it is not the data directory of a node", dir, FileName)
	}
	s, err := lock(dir, FileName, true)
	if err != nil {
		return tip, err
	}
	err = s.lookUp(func(t txn) (err error) {
		if _, err = t.format(); err == nil {
			tip, err = t.tip()
		}
		return err
	})
	return tip, errors.Join(err, s.Close())
}

// lock opens an index, which no other process can then.
func lock(dir, name string, readOnly bool) (*Store, error) {
	s := &Store{dir: dir, segments: newSegments(dir), unsaved: newBatch(), recent: newRecent()}
	s.index, s.ballast.path = new(txindex.Index), filepath.Join(dir, ballastName)
	path := filepath.Join(dir, name)
	var file *os.File
	var wasEmpty bool
	options := &bolt.Options{Timeout: lockWait, ReadOnly: readOnly, FreelistType: bolt.FreelistMapType}
	options.OpenFile = func(path string, flag int, mode os.FileMode) (_ *os.File, err error) {
		if file, err = os.OpenFile(path, flag, mode); err == nil {
			info, err := file.Stat()
			wasEmpty = err == nil && info.Size() == 0
		}
		return file, err
	}
	err := s.guard(func() (err error) {
		s.db, err = bolt.Open(path, 0o600, options)
		_, fromSystem := errors.AsType[syscall.Errno](err)
		switch {
		case errors.Is(err, bolterrors.ErrTimeout):
			return errInUse
		case err != nil && !fromSystem:
			return damaged("%s is cut off or overwritten, unless another program wrote it", name)
		case err != nil && wasEmpty:
			_ = os.Remove(path) // on a full disk it is half made, and would look damaged
		case err == nil && wasReplaced(file, path):
			return errors.Join(errInUse, s.db.Close())
		}
		return err
	})
	if err != nil {
		if file != nil {
			abandon(file)
		}
		return nil, err
	}
	s.open, s.cancel = context.WithCancel(context.Background())
	s.db.AllocSize = 256 << 10 // how much the file grows at once
	return s, nil
}

// wasReplaced reports whether another process has finished a migration while this one waited for the lock.
func wasReplaced(locked *os.File, path string) bool {
	was, wasErr := locked.Stat()
	is, isErr := os.Stat(path)
	return wasErr != nil || isErr != nil || !os.SameFile(was, is)
}

// inspect checks the index, and returns its format, or "" if it is new.
func (s *Store) inspect() (found string, err error) {
	err = s.lookUp(func(t txn) error {
		if first, _ := t.Cursor().First(); first == nil && t.ID() == unwritten {
			return nil
		}
		if found, err = t.format(); err != nil {
			return err
		}
		return t.precheck(bucketsOf(found))
	})
	return found, err
}

func (t txn) format() (string, error) {
	if t.bucket(meta) == nil {
		return "", damaged("%s lacks its header, unless another program wrote it", FileName)
	}
	found, err := t.need(meta, formatKey)
	if err == nil && bucketsOf(string(found)) == nil {
		err = fmt.Errorf("its format is %.40q, and this release reads %q: upgrade sievebench", found, format)
	}
	return string(found), err
}

func hasSegments(dir string) bool {
	files, _ := os.ReadDir(filepath.Join(dir, segmentsName))
	return len(files) > 0
}

// setSegmentsAside keeps segments whose index has been moved away. Under another index they would be deleted.
func setSegmentsAside(dir string, log *slog.Logger) error {
	if !hasSegments(dir) {
		return nil
	}
	path := filepath.Join(dir, segmentsName)
	aside := path + "-aside-" + strings.ToLower(rand.Text()[:8])
	if err := os.Rename(path, aside); err != nil {
		return err
	}
	log.Warn("segments without their "+FileName+" were set aside: delete them once you no longer want that store", "path", aside)
	return nil
}

func (s *Store) create(network core.ID) error {
	err := s.write(func(w writer) error {
		for _, name := range buckets {
			if _, err := w.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		return errors.Join(w.put(meta, formatKey, []byte(format)), w.put(meta, networkKey, network[:]), w.putState(core.State{}, nil))
	})
	if err != nil {
		return err
	}
	return s.guard(func() error { return disk.SyncDir(s.dir) })
}

// An identity is what all formats say of a store, in the same way.
type identity struct {
	network core.ID
	state   core.State
	tip     core.Tip
}

func (t txn) identity() (id identity, err error) {
	var values [2][]byte
	for i, key := range [][]byte{networkKey, stateKey} {
		if values[i], err = t.need(meta, key); err != nil {
			return id, err
		}
	}
	id.network = core.ID(values[0])
	if id.state, err = core.DecodeState(values[1]); err != nil {
		return id, damaged("%v", err)
	}
	id.tip, err = t.tip()
	return id, err
}

func (s *Store) load(t txn) error {
	id, err := t.identity()
	if err != nil {
		return err
	}
	memory, err := t.need(meta, memoryKey)
	if err != nil {
		return err
	}
	h, err := t.header()
	if err == nil && h.height != id.tip.Height {
		err = damaged("%s has %d of its %d blocks", FileName, id.tip.Height, h.height)
	}
	s.durable, s.needed = id.tip, h.needed
	s.SetStateAndMemory(id.state, memory)
	if err == nil {
		err = s.loadRecent(t)
	}
	if err == nil {
		err = s.segments.load(t, h.segments)
	}
	s.publish(t, h)
	return err
}

func (s *Store) loadRecent(t txn) error {
	cursor, size := t.bucket(records).Cursor(), 0
	for key, sealed := cursor.Last(); key != nil; key, sealed = cursor.Prev() {
		value, err := unseal(records, key, sealed)
		if err != nil {
			return err
		}
		e, err := decodeEntry(value)
		if err != nil {
			return err
		}
		s.recent.add(e)
		if size += recordCost(e.record); len(s.recent.steps) > recordSteps || size > maxRecent {
			s.recent.dropBefore(e.record.Step + 1)
			break
		}
	}
	return nil
}
