// Package atomicfile replaces files so that a reader, or a crash, finds the old content or the new and never a mix.
package atomicfile

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"syscall"
)

// Check says why Write would fail, so that a command can refuse before its long work. It changes nothing.
func Check(path string) error {
	t, err := resolve(path)
	if err != nil || t.isStream() {
		return describe(path, err)
	}
	f, err := createBeside(t.path)
	if err != nil {
		return describe(path, err)
	}
	return describe(path, errors.Join(f.Close(), os.Remove(f.Name())))
}

// Write replaces the file, or the one that it links to, and keeps its permissions. A device, a pipe or an
// open descriptor, such as /dev/stdout, is written to and not replaced, even if it leads to a file.
func Write(path string, data []byte) error { return describe(path, write(path, data)) }

// IsStream reports whether Write would add to what is at path, and not replace it.
func IsStream(path string) bool {
	t, err := resolve(path)
	return err == nil && t.isStream()
}

// IsStdout reports whether path is a name of standard output.
func IsStdout(path string) bool {
	t, err := resolve(path)
	return err == nil && t.descriptor == "1"
}

func write(path string, data []byte) error {
	t, err := resolve(path)
	switch {
	case err != nil:
		return err
	case t.descriptor == "1": // opened again, it would have an offset of its own
		_, err = os.Stdout.Write(data)
		return err
	case t.descriptor == "2":
		_, err = os.Stderr.Write(data)
		return err
	case t.isStream():
		return writeInPlace(path, os.O_APPEND, data)
	}
	f, err := createBeside(t.path)
	if err != nil {
		return err
	}
	if t.old != nil {
		_ = f.Chmod(t.old.Mode().Perm()) // some file systems have no permissions to keep
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(f.Name(), t.path)
	}
	if err == nil {
		syncDir(filepath.Dir(t.path))
		return nil
	}
	_ = os.Remove(f.Name())            // the first error is the one that matters
	if errors.Is(err, syscall.EBUSY) { // a file that is mounted by itself, as in a container, cannot be replaced
		return writeInPlace(t.path, os.O_TRUNC, data)
	}
	return err
}

func writeInPlace(path string, mode int, data []byte) error {
	f, err := os.OpenFile(path, os.O_WRONLY|mode, 0)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	return errors.Join(err, f.Close())
}

// syncDir makes a rename last, on the systems that can sync a directory.
func syncDir(dir string) {
	if f, err := os.Open(dir); err == nil {
		_, _ = f.Sync(), f.Close()
	}
}

// A target is what a path leads to.
type target struct {
	path       string
	old        fs.FileInfo // nil if there is nothing yet
	descriptor string      // its number, if the path names an open one
}

func (t target) isStream() bool {
	return t.descriptor != "" || t.old != nil && !t.old.Mode().IsRegular()
}

var descriptorPath = regexp.MustCompile(fmt.Sprintf(`^/(?:dev|proc/self|proc/%d)/fd/(\d+)$`, os.Getpid()))

// resolve follows links one at a time, since the last may lead to nothing yet, and one on the way may be a descriptor.
func resolve(path string) (target, error) {
	const mostLinks = 40
	if path == "" {
		return target{}, errors.New("the name is empty")
	}
	for range mostLinks {
		if number := map[string]string{"/dev/stdout": "1", "/dev/stderr": "2"}[path]; number != "" {
			return target{descriptor: number}, nil
		}
		info, err := os.Lstat(path)
		switch descriptor := descriptorPath.FindStringSubmatch(path); {
		case descriptor != nil:
			return target{descriptor: descriptor[1]}, err
		case errors.Is(err, fs.ErrNotExist) && os.IsPathSeparator(path[len(path)-1]):
			return target{}, errors.New("it names a directory, and a file is wanted")
		case errors.Is(err, fs.ErrNotExist):
			return target{path: path}, nil
		case err != nil:
			return target{}, err
		case info.IsDir():
			return target{}, errors.New("it is a directory")
		case info.Mode()&fs.ModeSocket != 0:
			return target{}, errors.New("it is a socket")
		case info.Mode()&fs.ModeSymlink == 0:
			return target{path: path, old: info}, nil
		}
		if path, err = follow(path); err != nil {
			return target{}, err
		}
	}
	return target{}, errors.New("its links go round in a circle")
}

func follow(link string) (string, error) {
	next, err := os.Readlink(link)
	if err != nil || filepath.IsAbs(next) {
		return next, err
	}
	dir, err := filepath.EvalSymlinks(filepath.Dir(link))
	return filepath.Join(dir, next), err
}

// createBeside leaves the permissions to the umask, which os.CreateTemp would not.
func createBeside(target string) (*os.File, error) {
	return os.OpenFile(filepath.Join(filepath.Dir(target), ".sievebench-"+rand.Text()), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
}

// describe names the user's path in place of the temporary one.
func describe(path string, err error) error {
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	} else if linkErr, ok := errors.AsType[*os.LinkError](err); ok {
		err = linkErr.Err
	}
	return fmt.Errorf("cannot write %s: %w", path, err)
}
