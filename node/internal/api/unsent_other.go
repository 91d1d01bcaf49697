//go:build !linux

package api

import "syscall"

func limitUnsent(_, _ string, _ syscall.RawConn) error { return nil }
