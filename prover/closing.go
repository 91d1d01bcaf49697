package prover

import (
	"context"
	"encoding/binary"
	"math"
	"slices"
	"sync"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// errands are the numbered tasks of a close, which is too short to wait for a stalled worker: whoever runs
// out of new ones does the unfinished ones again.
type errands struct {
	ctx    context.Context
	finish context.CancelFunc
	// do works without the lock. Its keep is called with it, once for each errand, and may lower count.
	do func(ctx context.Context, w *worker, errand int) (keep func(), err error)

	mu          sync.Mutex
	next, count int
	unfinished  []errand
}

type errand struct {
	number, threads, devices int
}

// mostTakers keeps a large crew from piling onto the last errand.
const mostTakers = 2

func (e *errands) run(ctx context.Context, c *crew) error {
	if e.count == 0 {
		return ctx.Err()
	}
	e.ctx, e.finish = context.WithCancel(ctx)
	defer e.finish()
	c.assign(e.work)
	<-e.ctx.Done()
	e.mu.Lock() // so that no keep is under way
	defer e.mu.Unlock()
	return ctx.Err()
}

func (e *errands) work(w *worker) {
	for {
		number, found := e.take(w)
		if !found {
			return
		}
		keep, err := e.do(e.ctx, w, number)
		if err != nil {
			if e.ctx.Err() == nil {
				w.device.failed.Store(true)
			}
			return
		}
		e.deliver(number, keep)
	}
}

func (e *errands) take(w *worker) (number int, found bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil {
		return 0, false
	}
	if e.next < e.count {
		fresh := errand{number: e.next}
		*fresh.takers(w)++
		e.unfinished = append(e.unfinished, fresh)
		e.next++
		return fresh.number, true
	}
	// Each looks for what the fewest of its kind have. So every errand gets a thread, in case its device fails,
	// and a device, in case threads are slow at it.
	best := &e.unfinished[0]
	for i := range e.unfinished {
		if other := &e.unfinished[i]; *other.takers(w) < *best.takers(w) {
			best = other
		}
	}
	if *best.takers(w) >= mostTakers {
		return 0, false
	}
	*best.takers(w)++
	return best.number, true
}

// takers counts the workers of w's kind that have taken the errand.
func (e *errand) takers(w *worker) *int {
	if w.device == nil {
		return &e.threads
	}
	return &e.devices
}

func (e *errands) deliver(number int, keep func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.ctx.Err() != nil || !slices.ContainsFunc(e.unfinished, func(u errand) bool { return u.number == number }) {
		return
	}
	keep()
	e.unfinished = slices.DeleteFunc(e.unfinished, func(u errand) bool { return u.number == number || u.number >= e.count })
	if e.next >= e.count && len(e.unfinished) == 0 {
		e.finish()
	}
}

const tollBatch = 4 * fullLanes

// payToll returns the least number that pays.
func (c *crew) payToll(ctx context.Context, toll dpow.Toll) (least uint64, err error) {
	share := dpow.MeanTollCalls(toll.Weight) / uint64(2*c.threads)
	size := (share/tollBatch + 1) * tollBatch
	e := &errands{count: math.MaxInt}
	e.do = func(ctx context.Context, w *worker, errand int) (func(), error) {
		n, found, err := w.payToll(ctx, toll, uint64(errand)*size, size)
		return func() {
			if found {
				least, e.count = n, errand
			}
		}, err
	}
	err = e.run(ctx, c)
	return least, err
}

func (w *worker) payToll(ctx context.Context, toll dpow.Toll, first, count uint64) (n uint64, found bool, err error) {
	if w.device != nil {
		n, found, err = w.device.PayToll(ctx, w.seed, toll, first, count)
		if _, paid := toll.Key(w.backend.Hash(), w.seed, n); err == nil && found && (!paid || n-first >= count) {
			err = w.device.miscounted("its toll does not pay")
		}
		return n, found, err
	}
	var pairs [2 * tollBatch]hashers.Node
	var keys [tollBatch]hashers.Node
	for i := range keys {
		pairs[2*i], pairs[2*i+1] = toll.Base, toll.Input(0)
	}
	seed, limit := []hashers.Node{w.seed}, toll.Limit()
	for n = first; n < first+count && ctx.Err() == nil; n += tollBatch {
		for i := range keys {
			binary.LittleEndian.PutUint64(pairs[2*i+1][8:], n+uint64(i))
		}
		w.backend.Calls(keys[:], pairs[:], seed, dpow.KeyLevel)
		for i := range keys {
			if binary.LittleEndian.Uint64(keys[i][:]) <= limit {
				return n + uint64(i), true, nil
			}
		}
	}
	return 0, false, ctx.Err()
}

// A rebuild is some nodes of one row below the floor, and their place among the siblings.
type rebuild struct {
	at, level int
	indices   []uint64
}

// open returns the nodes with the given indices, row after row.
func (c *crew) open(ctx context.Context, t *closedTree, wanted [][]uint64) ([]hashers.Node, error) {
	var count, leaves uint64
	for level, row := range wanted {
		count += uint64(len(row))
		if level < t.floor {
			leaves += uint64(len(row)) << level
		}
	}
	nodes := make([]hashers.Node, 0, count)
	var rebuilds []rebuild
	for level, row := range wanted {
		if level >= t.floor {
			for _, index := range row {
				nodes = append(nodes, t.node(level, index))
			}
			continue
		}
		for indices := range slices.Chunk(row, errandNodes(level, leaves/uint64(4*c.threads))) {
			rebuilds = append(rebuilds, rebuild{len(nodes), level, indices})
			nodes = nodes[:len(nodes)+len(indices)]
		}
	}
	slices.Reverse(rebuilds) // the tallest first, so that threads finish together

	weight := t.leaves
	e := &errands{count: len(rebuilds)}
	e.do = func(ctx context.Context, w *worker, errand int) (func(), error) {
		r := rebuilds[errand]
		built, err := w.rebuild(ctx, weight, r.level, r.indices)
		return func() { copy(nodes[r.at:], built) }, err
	}
	return nodes, e.run(ctx, c)
}

// errandNodes returns how many nodes of a row have about that many leaves, and fill the lanes whole or in parts.
func errandNodes(level int, leaves uint64) int {
	nodes := 3
	for uint64(2*nodes)<<level <= max(leaves, minTaskLeaves) {
		nodes *= 2
	}
	return nodes
}

// rebuild computes nodes of one row from their leaves. The indices ascend, so only the last can be short of leaves.
func (w *worker) rebuild(ctx context.Context, weight uint64, level int, indices []uint64) (nodes []hashers.Node, err error) {
	nodes = make([]hashers.Node, len(indices))
	if last := len(indices) - 1; indices[last] == weight>>level {
		if nodes[last], err = w.shortNode(ctx, weight, level); err != nil || last == 0 {
			return nodes, err
		}
		indices = indices[:last]
	}
	if w.device != nil {
		return nodes, w.device.Nodes(ctx, nodes[:len(indices)], w.seed, level, indices)
	}
	return nodes, w.roots(ctx, nodes[:len(indices)], level, indices)
}
