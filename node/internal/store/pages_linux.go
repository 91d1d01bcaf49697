package store

import "golang.org/x/sys/unix"

// releasePages unmaps the pages that have been read, which stay in the page cache. Otherwise they count
// as the process's resident memory, and that seems to grow with history. The transaction pins the mapping.
func releasePages(t txn) error {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, t.DB().Info().Data, uintptr(t.Size()), unix.MADV_DONTNEED) // only advice
	return nil
}
