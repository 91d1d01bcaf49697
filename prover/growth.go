package prover

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/bits"
	"slices"
	"sync"
	"time"

	"github.com/sievebench/sievebench/hashers"
)

const (
	// A thread's task takes about taskTime, or longer if that is too short to fill its lanes, up to maxTaskTime.
	taskTime    = time.Millisecond
	maxTaskTime = 25 * time.Millisecond
	// maxTaskNodes bounds a piece at 2 MiB.
	maxTaskNodes = 1 << 16
	// takeOverAfter is how late a task may be before another worker takes it over. Most stalls end sooner, and
	// meanwhile the others lose nothing by working further on.
	takeOverAfter = 50 * time.Millisecond
	// A worker with nothing to do looks again after a time between these.
	shortestNap, longestNap = 100 * time.Microsecond, 5 * time.Millisecond
	// forever stands in for the deadline of a proof of a given weight.
	forever = 100 * 365 * 24 * time.Hour
	// lapsInWindow is how often the crew's rate is measured afresh.
	lapsInWindow = 16
)

// A task is a span that is being built.
type task struct {
	span
	owner         *worker // nil if it has failed
	began, expect time.Time
}

// A growth hands out spans in order, and adds the finished ones to the tree as soon as all before them are in.
// Workers watch the clock themselves, since no timer fires on time while they hold every processor.
type growth struct {
	ctx    context.Context // ends when the growth is over
	finish context.CancelCauseFunc
	crew   *crew
	only   bool // devices
	paths  int
	floors func(weight uint64, paths int) int

	least, most uint64
	timed       bool
	began       time.Time
	// due is when the proof is wanted. The least weight is pursued until deadline, which may be later.
	due, deadline time.Time
	window        time.Duration

	mu sync.Mutex
	// Once ctx has ended, these three are the attempt's again.
	tree         *tree
	delays       *delays
	deviceLeaves []uint64
	// slowestClose is a measured close that was slower than its work explains.
	slowestClose time.Duration
	frontier     uint64 // the first leaf not handed out
	floor        int    // of the last span handed out
	tasks        []task // in order
	waiting      []piece
	meter        meter
	culprit      *device

	reporting sync.Mutex
	progress  func(leaves uint64)
	base      uint64 // the leaves of the tree at the start
	reported  uint64
}

// errGrown ends a growth that has gone well.
var errGrown = errors.New("the tree is ready to be closed")

func newGrowth(ctx context.Context, a *attempt, due time.Time) *growth {
	now := time.Now()
	g := &growth{
		crew: a.crew, only: a.options.DevicesOnly, paths: a.params.Paths, floors: a.prover.floor,
		least: a.goal.MinWeight, most: a.params.Weight, timed: !due.IsZero(), began: now, due: due, deadline: a.goal.Deadline,
		tree: a.tree, delays: &a.prover.delays, deviceLeaves: a.deviceLeaves, slowestClose: 2 * a.spare.Closing,
		frontier: a.tree.leaves, floor: a.tree.floor, meter: meter{began: now, lapBegan: now},
		progress: a.options.Progress, base: a.tree.leaves,
	}
	if !g.timed {
		g.due, g.deadline, g.floor = now.Add(forever), now.Add(forever), g.floors(g.most, g.paths)
	}
	g.window = g.deadline.Sub(a.began)
	g.ctx, g.finish = context.WithCancelCause(ctx)
	return g
}

// wait returns once the growth is over, and no worker will touch the tree or report again.
func (g *growth) wait() (culprit *device, err error) {
	<-g.ctx.Done()
	g.mu.Lock()
	culprit, leaves := g.culprit, g.base+g.meter.leaves
	g.mu.Unlock()
	if err = context.Cause(g.ctx); errors.Is(err, errGrown) {
		g.report(leaves)
		err = nil
	}
	g.reporting.Lock()
	defer g.reporting.Unlock()
	g.progress = nil
	return culprit, err
}

func (g *growth) report(leaves uint64) {
	g.reporting.Lock()
	defer g.reporting.Unlock()
	if g.progress != nil && leaves > g.reported {
		g.reported = leaves
		g.progress(leaves)
	}
}

// work is each worker's loop.
func (g *growth) work(w *worker) {
	if g.base > 0 { // its forest has worked on a close, whose last calls are not in the tree any more
		w.reached = math.MaxUint64
	}
	for g.ctx.Err() == nil {
		s, least, nap := g.take(w)
		if nap > 0 {
			select {
			case <-g.ctx.Done():
			case <-time.After(nap):
			}
			continue
		}
		start := time.Now()
		p, err := w.build(g.ctx, s, least)
		if err != nil {
			g.abandon(w, err)
			return
		}
		g.report(g.deliver(w, p, time.Since(start)))
	}
}

// take returns the worker's next span with the tree's least output, or how long to wait for one.
// It ends the growth when the time has come.
func (g *growth) take(w *worker) (s span, least hashers.Node, nap time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return span{}, least, longestNap
	}
	now := time.Now()
	left, heavyEnough := g.timeLeft(now), g.tree.leaves >= g.least
	switch {
	case heavyEnough && left <= 0:
		g.finish(errGrown)
		return span{}, least, longestNap
	case !heavyEnough && now.After(g.deadline):
		g.finish(ErrTooLight)
		return span{}, least, longestNap
	}

	// A span that is not finished in time would cut off all that come after it.
	fits := uint64(math.MaxInt64)
	if heavyEnough {
		fits = uint64(min(w.rate*left.Seconds(), math.MaxInt64/2))
	}
	resting := w.device == nil && g.only && g.crew.hasWorkingDevice()
	s, found := g.takeOver(w, now, fits, func(t task) bool {
		return now.Sub(t.expect) > min(left, takeOverAfter+t.expect.Sub(t.began))
	})
	if !found && !resting {
		s, found = g.takeFresh(w, now, fits)
	}
	if !found && !resting {
		s, found = g.takeOver(w, now, fits, func(t task) bool { return now.After(t.expect) })
	}
	if found {
		return s, g.tree.least.Output, 0
	}
	if heavyEnough && !resting && len(g.tasks) == 0 && (w.device != nil || !g.crew.hasWorkingDevice()) {
		g.finish(errGrown)
	}
	if g.frontier == g.most && !resting { // the last tasks are about to end, or to be late
		left = min(left, taskTime)
	}
	return span{}, least, min(max(left/2, shortestNap), longestNap)
}

// timeLeft returns the time until the close must begin.
func (g *growth) timeLeft(now time.Time) time.Duration {
	if !g.timed {
		return forever
	}
	left := g.due.Sub(now) - g.delays.allowance(g.window)
	mean, rate := g.meter.read(now, max(g.window/lapsInWindow, maxTaskTime))
	if g.meter.leaves == 0 {
		return left
	}
	// A lap in which the whole host stood still says nothing of the close.
	if len(g.crew.devices) == 0 {
		rate = max(rate, mean/4)
	}
	return left - max(closingTime(g.base+g.meter.leaves, g.paths, g.floor, max(rate, unknownRate/10)), g.slowestClose)
}

// takeOver gives the worker the first task that has failed or is late, or as much of it as the worker does at once.
// If its first owner still finishes, whichever piece comes first counts.
func (g *growth) takeOver(w *worker, now time.Time, fits uint64, late func(task) bool) (span, bool) {
	for i, t := range g.tasks {
		// A device's launches run one after another, so its other worker would only queue behind this one.
		if t.owner != nil && (!late(t) || w.device != nil && t.owner.device == w.device) {
			continue
		}
		s, found := g.portion(w, t.span, fits)
		if !found {
			break
		}
		if s.end < t.end {
			t.first = s.end
			g.tasks = slices.Insert(g.tasks, i+1, t)
		}
		g.tasks[i] = task{s, w, now, now.Add(w.timeFor(s.leaves()))}
		return s, true
	}
	return span{}, false
}

func (g *growth) takeFresh(w *worker, now time.Time, fits uint64) (span, bool) {
	if g.frontier == g.most {
		return span{}, false
	}
	if g.timed {
		g.floor = max(g.floor, min(g.wantedFloor(now), bits.TrailingZeros64(g.frontier)))
	}
	// Tasks shrink towards the end, so that slow and fast workers finish together.
	share := (g.most - g.frontier) / uint64(2*g.crew.threads)
	if w.device == nil {
		fits = min(fits, max(share, minTaskLeaves, fullLanes<<g.floor))
	}
	s, found := g.portion(w, span{g.frontier, g.most, g.floor}, fits)
	if found {
		g.frontier = s.end
		g.tasks = append(g.tasks, task{s, w, now, now.Add(w.timeFor(s.leaves()))})
	}
	return s, found
}

// wantedFloor suits the weight that the tree is expected to reach. It errs low, since the floor cannot fall
// again, and a low one makes the close short.
func (g *growth) wantedFloor(now time.Time) int {
	const mostGrowth = 64 // in case a fast device fails
	left := g.deadline.Sub(now)
	if left < g.window/2 { // too late to gain by it
		return floorFor(g.frontier, maxSubtrees)
	}
	mean, _ := g.meter.read(now, forever)
	expected := g.frontier + uint64(min(mean*left.Seconds(), float64(mostGrowth*g.frontier)))
	return max(g.floors(min(expected/2, g.most), g.paths), floorFor(min(expected+expected/4, g.most), maxSubtrees))
}

// portion returns the start of s that makes one task for the worker, of at most fits leaves.
func (g *growth) portion(w *worker, s span, fits uint64) (span, bool) {
	if s.isTail() {
		return s, s.leaves() <= fits
	}
	var leaves uint64
	if w.device != nil {
		leaves = max(w.device.launch.Leaves, 1<<s.floor)
	} else {
		filling := min(fullLanes<<s.floor, uint64(w.rate*maxTaskTime.Seconds()))
		leaves = max(uint64(w.rate*taskTime.Seconds()), filling, minTaskLeaves, 1<<s.floor)
	}
	nodes, first := min(min(leaves, fits)>>s.floor, maxTaskNodes), s.first>>s.floor
	if nodes >= 3 {
		// A task that ends on a tall node lets the next be joined high, and lets the floor rise. Three such
		// nodes fill a thread's lanes.
		tall := uint64(1) << (bits.Len64(nodes/3) - 1)
		if w.device == nil {
			nodes = 3 * tall
		}
		nodes -= (first + nodes) % tall
	}
	s.end = s.first + min(nodes, s.leaves()>>s.floor)<<s.floor
	return s, nodes > 0
}

// deliver takes a finished piece, and returns how many leaves are done.
func (g *growth) deliver(w *worker, p piece, took time.Duration) uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return 0
	}
	if !p.isTail() {
		stall := w.timed(p.leaves(), took)
		if w.device == nil {
			g.delays.stall = max(g.delays.stall, stall)
		}
	}
	before := g.meter.leaves
	g.tasks = slices.DeleteFunc(g.tasks, func(t task) bool {
		covered := p.first <= t.first && t.end <= p.end
		if covered {
			g.meter.leaves += t.leaves()
		}
		return covered
	})
	if p.maker != nil {
		g.deviceLeaves[p.maker.index] += g.meter.leaves - before
	}

	at, _ := slices.BinarySearchFunc(g.waiting, p.first, func(p piece, first uint64) int { return cmp.Compare(p.first, first) })
	g.waiting = slices.Insert(g.waiting, at, p)
	added := 0
	for ; added < len(g.waiting) && g.waiting[added].first <= g.tree.leaves; added++ {
		next := g.waiting[added]
		if next.end > g.tree.leaves {
			g.tree.add(next)
		}
		next.release()
	}
	g.waiting = slices.Delete(g.waiting, 0, added)
	if g.tree.leaves == g.most {
		g.finish(errGrown)
	}
	return g.base + g.meter.leaves
}

// abandon frees the tasks of a device that has failed. A thread stops only because the growth is over.
func (g *growth) abandon(w *worker, cause error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() != nil {
		return
	}
	w.device.failed.Store(true)
	if errors.Is(cause, errMiscount) {
		g.culprit = w.device
		g.finish(cause)
	}
	for i, t := range g.tasks {
		if t.owner != nil && t.owner.device == w.device {
			g.tasks[i].owner = nil
		}
	}
}
