package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"

	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/sievebench/sievebench/node/internal/disk"
	"github.com/sievebench/sievebench/node/internal/store/txindex"
)

var (
	// ErrDamaged is wrapped by every error that the content of the files causes.
	ErrDamaged = errors.New("it is damaged")
	// ErrBacklog means that nothing was stored, because too much is waiting to be saved.
	ErrBacklog = errors.New("the disk does not keep up with the network: put the data directory on a faster one")

	errBug      = errors.New("sievebench has a bug, and nothing points to the disk or the data")
	errDiskFull = errors.New("the disk is full")
	errInUse    = errors.New("it is in use by another process: stop that node, or use another directory")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w (%.200s): restore a backup, or move %s and %s away, and the node will fetch the history from its peers",
		ErrDamaged, fmt.Sprintf(format, args...), FileName, segmentsName)
}

// A storeError names the store by its index.
type storeError struct {
	dir   string
	cause error
}

func (e storeError) Error() string {
	return fmt.Sprintf("the store %s: %v", filepath.Join(e.dir, FileName), e.cause)
}
func (e storeError) Unwrap() error { return e.cause }

// guard gives errors their cause and their remedy, and turns a panic into one.
func (s *Store) guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		switch value := recover(); {
		case value == nil:
		case isFault(value) || panickedIn("go.etcd.io/bbolt"): // so bbolt ends on a damaged page
			err = damaged("a page of %s is garbled or unreadable", FileName)
		default:
			err = fmt.Errorf("%w: start the node again, and please report this: %v\n%s", errBug, value, debug.Stack())
		}
		if named, is := errors.AsType[storeError](err); is {
			err = named
		} else if err != nil {
			err = storeError{s.dir, s.explain(err)}
		}
	}()
	return use()
}

// isFault reports whether a panic is from reading outside a mapping, or a page that the disk cannot give.
func isFault(value any) bool {
	_, is := value.(interface{ Addr() uintptr })
	return is
}

// panickedIn reports whether the first panic on this stack began in a module, or in the standard library on its behalf.
func panickedIn(module string) (in bool) {
	callers := make([]uintptr, 256)
	frames := runtime.CallersFrames(callers[:runtime.Callers(0, callers)])
	for searching, more := false, true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		host, _, nested := strings.Cut(frame.Function, "/")
		if frame.Function == "runtime.gopanic" {
			searching = true
		} else if searching && nested && strings.Contains(host, ".") {
			in, searching = strings.HasPrefix(frame.Function, module), false
		}
	}
	return in
}

func (s *Store) explain(err error) error {
	indexDamage, inIndex := errors.AsType[txindex.DamageError](err)
	switch {
	case errors.Is(err, ErrDamaged), errors.Is(err, errBug):
		return err
	case inIndex:
		return fmt.Errorf("%w (%s/%w): start the node again, and it makes that file anew from its chain", ErrDamaged, indexName, indexDamage)
	case disk.IsFull(err):
		return fmt.Errorf("%w (%w), and nothing saved is lost: %s", errDiskFull, disk.First(err), s.remedyForFullDisk())
	case errors.Is(err, bolterrors.ErrDatabaseNotOpen), errors.Is(err, os.ErrClosed):
		return errors.New("it is closed")
	case errors.Is(err, bolterrors.ErrIncompatibleValue), errors.Is(err, bolterrors.ErrKeyTooLarge), errors.Is(err, bolterrors.ErrKeyRequired):
		return damaged("a page of %s is garbled", FileName)
	}
	return disk.Explain(err)
}
