package api

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// limitUnsent keeps the kernel from holding megabytes for each slow reader. It does not limit what is on its way.
func limitUnsent(_, _ string, listener syscall.RawConn) error {
	return listener.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2*piece) // a kernel without it only buffers more
	})
}
