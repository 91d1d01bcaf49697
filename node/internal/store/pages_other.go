//go:build !linux

package store

func releasePages(txn) error { return nil }
