//go:build unix

package descriptors

import "syscall"

// limit is the soft one, which Go has raised to the hard one at start.
func limit() int {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return plenty
	}
	return int(min(files.Cur, plenty))
}
