// Package disk has what the store and the pool both need of a file system: durable names, and errors with a remedy.
package disk

import (
	"bufio"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

// DraftSuffix ends the name of a file that Replace has not finished.
const DraftSuffix = ".new"

// Replace writes a private file durably. A crash leaves the old content or the new, and perhaps a draft.
// The writer keeps its first error, so fill need not check it.
func Replace(path string, fill func(*bufio.Writer) error) error {
	draft, err := os.OpenFile(path+DraftSuffix, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	w := bufio.NewWriterSize(draft, 64<<10)
	if err = fill(w); err == nil {
		err = errors.Join(w.Flush(), draft.Sync())
	}
	if err = errors.Join(err, draft.Close()); err == nil {
		err = os.Rename(draft.Name(), path)
	}
	if err != nil {
		_ = os.Remove(draft.Name()) // the first error is the one that matters
		return err
	}
	return SyncDir(filepath.Dir(path))
}

// SyncDir makes the names in a directory durable. Windows has no call for it.
func SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// Remove succeeds if the file is gone already.
func Remove(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// is also reads the text, since some of bbolt's errors keep no more of the system's.
func is(err error, cause syscall.Errno) bool {
	return err != nil && (errors.Is(err, cause) || strings.HasSuffix(err.Error(), ": "+cause.Error()))
}

// IsFull reports whether err comes from a full disk or a spent quota.
func IsFull(err error) bool {
	const windowsDiskFull = syscall.Errno(112)
	return is(err, syscall.ENOSPC) || is(err, syscall.EDQUOT) || runtime.GOOS == "windows" && is(err, windowsDiskFull)
}

// Explain adds the remedy to an error of the system. That of a full disk depends on the caller.
func Explain(err error) error {
	switch {
	case is(err, syscall.EFBIG):
		return fmt.Errorf("%w: lift the limit on the size of files, or use a file system without one", First(err))
	case is(err, syscall.EMFILE), is(err, syscall.ENFILE):
		return fmt.Errorf("%w: raise the limit on open files, with ulimit -n or LimitNOFILE", First(err))
	case is(err, syscall.EIO):
		return fmt.Errorf("the disk has failed (%w): check it, or move the data directory to another", First(err))
	case errors.Is(err, fs.ErrPermission), is(err, syscall.EROFS):
		return fmt.Errorf("%w: the node's user must be able to read and write all of the data directory", First(err))
	}
	return err
}

// First returns the first of some joined errors. The others follow from it.
func First(err error) error {
	if joined, is := err.(interface{ Unwrap() []error }); is {
		return First(joined.Unwrap()[0])
	}
	return err
}
