// Package affinity ties a goroutine to one processor, where the system allows it.
package affinity

import (
	"runtime"

	"golang.org/x/sys/unix"
)

// Allowed lists the processors that this process may run on, or nothing if the system cannot say.
func Allowed() (cpus []int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) != nil {
		return nil
	}
	for cpu := 0; len(cpus) < set.Count(); cpu++ {
		if set.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	return cpus
}

// Run calls work on that processor. If the system refuses, work runs unpinned.
func Run(cpu int, work func()) {
	runtime.LockOSThread()
	var before, only unix.CPUSet
	only.Set(cpu)
	pinned := unix.SchedGetaffinity(0, &before) == nil && unix.SchedSetaffinity(0, &only) == nil
	work()
	// A thread that stays pinned must not serve other goroutines. Left locked, it ends with this one.
	if !pinned || unix.SchedSetaffinity(0, &before) == nil {
		runtime.UnlockOSThread()
	}
}
