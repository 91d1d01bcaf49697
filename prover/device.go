package prover

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// Device is hardware beside the processor, such as a GPU. Its methods are called concurrently, and must
// return soon after their context ends. After any other error it gets no more work in that proof.
type Device interface {
	// Ready reports whether the device can work on proofs of that hash function now, and in what portions.
	Ready(hash hashers.Hash) (Launch, bool)
	// Subtrees sets out[i] to node first+i of row height. If any of its calls beats least, it returns the least one.
	Subtrees(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, first uint64, least hashers.Node) (ticket hashers.Ticket, found bool, err error)
	// Nodes sets out[i] to node indices[i] of row height.
	Nodes(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, indices []uint64) error
	// PayToll returns the least n that pays, of count numbers from first.
	PayToll(ctx context.Context, seed hashers.Node, toll dpow.Toll, first, count uint64) (n uint64, found bool, err error)
	// Distrust tells the device that it has given a wrong answer.
	Distrust(cause error)
}

// Launch is the most work to give a device at once, and the time that takes.
type Launch struct {
	Leaves uint64
	Time   time.Duration
}

// errMiscount means that the tree may hold wrong nodes.
var errMiscount = errors.New("it miscounts")

// sampleEvery is how many times as long as a recheck took must pass before the next.
const sampleEvery = 10

// sameRoot is a variable for tests whose stand-in for a GPU cannot compute its roots.
var sameRoot = func(a, b hashers.Node) bool { return a == b }

// A device is a Device's part in one attempt.
type device struct {
	Device
	index  int // in the options
	launch Launch
	failed atomic.Bool

	began time.Time
	// nextSample is the time after began before which no root is rechecked.
	nextSample atomic.Int64
}

func readyDevices(devices []Device, hash hashers.Hash) (ready []*device) {
	for index, d := range devices {
		if d == nil {
			continue
		}
		if launch, ok := d.Ready(hash); ok && launch.Leaves > 0 && launch.Time > 0 {
			ready = append(ready, &device{Device: d, index: index, launch: launch, began: time.Now()})
		}
	}
	return ready
}

// miscounted reports a wrong answer, and returns the error for it.
func (d *device) miscounted(what string) error {
	err := fmt.Errorf("%w: %s", errMiscount, what)
	d.Distrust(err)
	return err
}

// rootsOnDevice has the device build subtrees, and checks its ticket and a sample of its roots.
func (w *worker) rootsOnDevice(ctx context.Context, out []hashers.Node, level int, first uint64, least hashers.Node) (hashers.Ticket, error) {
	d := w.device
	ticket, found, err := d.Subtrees(ctx, out, w.seed, level, first, least)
	switch {
	case err != nil:
		return ticket, err
	case !found:
		ticket = w.forest.Least()
	case int(ticket.Level) > level || w.backend.Hash().Call(w.seed, ticket.Level, ticket.A, ticket.B) != ticket.Output:
		return ticket, d.miscounted("its ticket is no call of this tree")
	}

	start := time.Since(d.began)
	if start < time.Duration(d.nextSample.Load()) {
		return ticket, nil
	}
	var want [1]hashers.Node
	sample := rand.Uint64N(uint64(len(out)))
	if err := w.roots(ctx, want[:], level, []uint64{first + sample}); err != nil {
		return ticket, err
	}
	if !sameRoot(want[0], out[sample]) {
		return ticket, d.miscounted(fmt.Sprintf("its root of %d leaves is not the processor's", uint64(1)<<level))
	}
	d.nextSample.Store(int64(start + sampleEvery*(time.Since(d.began)-start)))
	return ticket, nil
}
