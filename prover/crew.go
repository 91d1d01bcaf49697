package prover

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
)

// A crew is the threads of one proof, each with a forest of its own.
type crew struct {
	forests []*hashers.Forest
	cpus    []int
}

func newCrew(seed hashers.Node, options Options) *crew {
	c := &crew{cpus: options.CPUs}
	for range options.Threads {
		c.forests = append(c.forests, options.Backend.NewForest(seed))
	}
	return c
}

// share runs tasks 0 to n-1. Threads take them from one counter, so slow and fast cores finish together.
// A task may fail only because ctx has ended.
func (c *crew) share(ctx context.Context, n int, task func(f *hashers.Forest, i int) error) error {
	var next atomic.Int64
	work := func(f *hashers.Forest) {
		for i := int(next.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
			if task(f, i) != nil {
				return
			}
		}
	}
	if len(c.cpus) == 0 && (n == 1 || len(c.forests) == 1) {
		work(c.forests[0])
		return ctx.Err()
	}
	var wg sync.WaitGroup
	for thread, f := range c.forests[:min(n, len(c.forests))] {
		wg.Go(func() {
			if len(c.cpus) == 0 {
				work(f)
				return
			}
			affinity.Run(c.cpus[thread%len(c.cpus)], func() { work(f) })
		})
	}
	wg.Wait()
	return ctx.Err()
}

func (c *crew) leastTicket() hashers.Ticket {
	least := c.forests[0].Least()
	for _, f := range c.forests[1:] {
		if f.Least().Beats(least) {
			least = f.Least()
		}
	}
	return least
}
