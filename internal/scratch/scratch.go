// Package scratch finds room for files that last as long as a run, also on hosts with no temporary directory.
package scratch

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// Dir makes a private directory whose name starts with prefix, and returns its absolute path. The caller removes it.
func Dir(prefix string) (string, error) {
	// Containers have /dev/shm even when their image is empty. It is memory, and so comes last.
	for _, parent := range []string{os.TempDir(), "/var/tmp", ".", "/dev/shm"} {
		if dir, err := os.MkdirTemp(parent, prefix); err == nil {
			return filepath.Abs(dir)
		}
	}
	_, err := os.Stat(os.TempDir())
	if err == nil {
		err = errors.New("it cannot be written")
	}
	return "", fmt.Errorf("no room for temporary files in %s (%w), nor in this directory: set TMPDIR to one that can be written", os.TempDir(), err)
}
