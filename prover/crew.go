package prover

import (
	"sync"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
)

// workersOfDevice keeps a launch waiting while the results of the last one are checked and joined.
const workersOfDevice = 2

// A crew is the threads and devices of one proof. Nobody waits for a worker: one that has lost its core finds
// its job over, and joins the next. So workers write only to memory of their own, or under a job's lock.
type crew struct {
	threads int
	devices []*device

	mu       sync.Mutex
	assigned sync.Cond
	job      func(*worker) // nil once dismissed
	jobs     int
}

func newCrew(options Options, p dpow.Params, seed hashers.Node) *crew {
	c := &crew{threads: int(min(uint64(options.Threads), (p.Weight-1)/minTaskLeaves+1))}
	c.assigned.L = &c.mu
	for thread := range c.threads {
		w := newWorker(options.Backend, seed, nil)
		if len(options.CPUs) == 0 {
			go c.serve(w)
			continue
		}
		go affinity.Run(options.CPUs[thread%len(options.CPUs)], func() { c.serve(w) })
	}
	c.devices = readyDevices(options.Devices, p.Hash)
	for _, d := range c.devices {
		for range workersOfDevice {
			go c.serve(newWorker(options.Backend, seed, d))
		}
	}
	return c
}

func (c *crew) serve(w *worker) {
	for seen := 0; w.device == nil || !w.device.failed.Load(); {
		c.mu.Lock()
		for c.jobs == seen {
			c.assigned.Wait()
		}
		job := c.job
		seen = c.jobs
		c.mu.Unlock()
		if job == nil {
			return
		}
		job(w)
	}
}

// assign has every worker call job, as soon as it is free.
func (c *crew) assign(job func(*worker)) {
	c.mu.Lock()
	c.job = job
	c.jobs++
	c.mu.Unlock()
	c.assigned.Broadcast()
}

func (c *crew) dismiss() { c.assign(nil) }

func (c *crew) hasWorkingDevice() bool {
	for _, d := range c.devices {
		if !d.failed.Load() {
			return true
		}
	}
	return false
}
