//go:build !linux

// Package affinity ties a goroutine to one processor, where the system allows it.
package affinity

// Allowed lists the processors that threads can be pinned to: none on this system.
func Allowed() []int { return nil }

// Run calls work, unpinned.
func Run(_ int, work func()) { work() }
