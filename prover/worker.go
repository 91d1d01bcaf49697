package prover

import (
	"context"
	"math/bits"
	"slices"
	"time"

	"github.com/sievebench/sievebench/hashers"
)

const (
	// fullLanes is a number of subtrees that fills every kernel's lanes.
	fullLanes = 96
	// minTaskLeaves are worth handing to a thread.
	minTaskLeaves = fullLanes << 7
	// A subtree is split among lanes no further than this, below which each root's handling counts.
	minSplitHeight = 6
	// Rows of a piece that are narrower than this are left to the tree, which joins them in batches.
	minJoinedNodes = 24
	// unknownRate is assumed of a thread until it is timed, in leaves a second.
	unknownRate = 1e6
)

// A worker is a thread, or feeds a device.
type worker struct {
	backend *hashers.Backend
	seed    hashers.Node
	device  *device // nil for a thread

	forest *hashers.Forest
	// reached is the end of the last span that forest worked on.
	reached uint64
	// rate is the recent one, and bestRate the highest, in leaves a second.
	rate, bestRate float64
}

func newWorker(backend *hashers.Backend, seed hashers.Node, d *device) *worker {
	w := &worker{backend: backend, seed: seed, device: d, forest: backend.NewForest(seed), rate: unknownRate}
	if d != nil {
		w.rate = float64(d.launch.Leaves) / d.launch.Time.Seconds() / workersOfDevice
	}
	return w
}

// timeFor returns how long the worker is expected to take.
func (w *worker) timeFor(leaves uint64) time.Duration { return timeAt(w.rate, float64(leaves)) }

// timed notes a finished span, and returns how much longer it took than at the worker's best.
func (w *worker) timed(leaves uint64, took time.Duration) (stall time.Duration) {
	rate := float64(leaves) / max(took, time.Microsecond).Seconds()
	if w.bestRate == 0 && w.device == nil {
		w.rate = rate
	}
	w.rate, w.bestRate = w.rate+(rate-w.rate)/4, max(w.bestRate, rate)
	return took - timeAt(w.bestRate, float64(leaves))
}

// build makes a piece. Only calls that beat the tree's least, as given, need be noticed.
func (w *worker) build(ctx context.Context, s span, least hashers.Node) (piece, error) {
	// The forest's least call goes with the piece, so it must not stem from leaves that come later.
	if s.first < w.reached {
		w.forest = w.backend.NewForest(w.seed)
	}
	w.reached = s.end
	p, nodes := newPiece(s)
	p.ticket = w.forest.Least()
	row, first := nodes[:len(nodes)/2], s.first>>s.floor

	var err error
	switch {
	case s.isTail():
		row[0], err = w.shortNode(ctx, s.end, s.floor)
	case w.device != nil:
		p.maker = w.device
		p.ticket, err = w.rootsOnDevice(ctx, row, s.floor, first, least)
	default:
		err = w.consecutiveRoots(ctx, row, s.floor, first)
	}
	if err != nil {
		return piece{}, err
	}

	p.rows = append(make([][]hashers.Node, 0, 8), row)
	for level := s.floor + 1; len(row) >= minJoinedNodes && first%2 == 0 && len(row)%2 == 0; level++ {
		nodes = nodes[len(row):]
		parents := nodes[:len(row)/2]
		w.forest.Join(parents, row, uint8(level))
		p.rows, row, first = append(p.rows, parents), parents, first/2
	}
	p.ticket = lesser(p.ticket, w.forest.Least())
	return p, nil
}

func (w *worker) consecutiveRoots(ctx context.Context, out []hashers.Node, level int, first uint64) error {
	var indices [fullLanes]uint64
	for batch := range slices.Chunk(out, fullLanes) {
		for i := range batch {
			indices[i] = first + uint64(i)
		}
		if err := w.roots(ctx, batch, level, indices[:len(batch)]); err != nil {
			return err
		}
		first += fullLanes
	}
	return nil
}

// roots computes whole nodes of one row from their leaves. Too few to fill the lanes are built in parts.
func (w *worker) roots(ctx context.Context, out []hashers.Node, level int, indices []uint64) error {
	idle := (fullLanes - len(indices)%fullLanes) % fullLanes
	if level <= minSplitHeight || idle <= len(indices)/8 {
		return w.forest.Roots(ctx, out, level, indices)
	}
	halves, children := make([]uint64, 0, 2*len(indices)), make([]hashers.Node, 2*len(indices))
	for _, index := range indices {
		halves = append(halves, 2*index, 2*index+1)
	}
	if err := w.roots(ctx, children, level-1, halves); err != nil {
		return err
	}
	w.forest.Join(out[:len(indices)], children, uint8(level))
	return nil
}

// shortNode computes the last node of a row, which is short of leaves in a tree of that weight.
// It is one whole subtree for each bit of its leaf count, joined from the right.
func (w *worker) shortNode(ctx context.Context, weight uint64, level int) (hashers.Node, error) {
	var pair [2]hashers.Node
	var node [1]hashers.Node
	leaves := weight % (1 << level)
	for rest := leaves; rest != 0; rest &= rest - 1 {
		height := bits.TrailingZeros64(rest)
		pair[1] = node[0]
		if err := w.roots(ctx, pair[:1], height, []uint64{weight>>height - 1}); err != nil {
			return hashers.Node{}, err
		}
		if rest == leaves {
			node[0] = pair[0]
		} else {
			w.forest.Join(node[:], pair[:], uint8(height+1))
		}
	}
	return node[0], nil
}
