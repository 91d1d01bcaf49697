package prover

import (
	"math/bits"
	"sync"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

const (
	// maxSubtrees bounds the stored rows at 32 MiB, whatever the weight.
	maxSubtrees = 1 << 20
	// fewSubtrees take 8 MiB.
	fewSubtrees = 1 << 18
)

// floorLevel is the lowest row to store. Opening rebuilds a subtree for each path, while each stored
// subtree costs a few calls' time. Subtrees of about √(1.5w/k) leaves make the sum of the two least. Twice
// that is nearly as fast, and is taken where it saves memory that counts.
func floorLevel(weight uint64, paths int) int {
	const leastPaths = 256 // so that few paths do not mean too few subtrees to share out
	leavesOfPath := weight / uint64(max(paths, leastPaths))
	fastest, leaner := bits.Len64(3*leavesOfPath/2)/2, bits.Len64(6*leavesOfPath)/2
	return max(fastest, min(leaner, floorFor(weight, fewSubtrees)), floorFor(weight, maxSubtrees))
}

// floorFor returns the lowest row that has at most that many nodes.
func floorFor(weight, nodes uint64) int { return bits.Len64((max(weight, 1) - 1) / nodes) }

// A span is a run of leaves that starts on a node of row floor. It ends on one too, unless it is the tail:
// the last leaves of a tree, too few for a whole node.
type span struct {
	first, end uint64
	floor      int
}

func (s span) leaves() uint64 { return s.end - s.first }

func (s span) isTail() bool { return s.leaves()>>s.floor == 0 }

// A piece is a finished span.
type piece struct {
	span
	// rows[i] holds the span's nodes of row floor+i. A tail has one node, which is short of leaves.
	rows [][]hashers.Node
	// ticket is a call on leaves before end, and no call of the span beats it, unless the tree has a better one.
	ticket hashers.Ticket
	maker  *device // nil for a thread
	// storage holds the rows.
	storage *[]hashers.Node
}

// piecePool keeps the garbage collector from running every few milliseconds.
var piecePool = sync.Pool{New: func() any { return new([]hashers.Node) }}

// newPiece returns a piece, and room for its rows: twice its number of nodes in the lowest.
func newPiece(s span) (piece, []hashers.Node) {
	storage, size := piecePool.Get().(*[]hashers.Node), 2*max(1, s.leaves()>>s.floor)
	if uint64(len(*storage)) < size {
		*storage = make([]hashers.Node, size)
	}
	return piece{span: s, storage: storage}, (*storage)[:size]
}

func (p piece) release() { piecePool.Put(p.storage) }

// A tree grows from the left, and keeps its whole nodes from row floor up. The floor rises as it grows.
// A node below the floor is built again when a path needs it.
type tree struct {
	leaves uint64
	floor  int
	// Above the floor, a row may lag behind the one below until it is worth a batch of calls.
	rows   [dpow.MaxLevel + 2]row
	tail   hashers.Node
	least  hashers.Ticket
	seed   hashers.Node
	joiner *hashers.Forest
}

func newTree(backend *hashers.Backend, seed hashers.Node) *tree {
	joiner := backend.NewForest(seed)
	return &tree{seed: seed, joiner: joiner, least: joiner.Least()}
}

// add takes a piece that starts within the tree, or just after it, and ends beyond it.
func (t *tree) add(p piece) {
	if p.floor > t.floor {
		t.catchUp(1)
		for ; t.floor < p.floor; t.floor++ {
			t.rows[t.floor].release()
		}
	}
	t.leaves = p.end
	t.least = lesser(t.least, p.ticket)
	if p.isTail() {
		t.tail = p.rows[0][0]
		return
	}
	for i, nodes := range p.rows {
		level := p.floor + i
		t.join(level, p.first>>level)
		if known := t.rows[level].size - p.first>>level; known < uint64(len(nodes)) {
			t.rows[level].append(nodes[known:])
		}
	}
	t.catchUp(fullLanes)
}

// catchUp extends each row that lacks at least that many nodes.
func (t *tree) catchUp(least uint64) {
	for level := t.floor + 1; t.rows[level-1].size >= 2*least; level++ {
		if size := t.rows[level-1].size / 2; size-t.rows[level].size >= least {
			t.join(level, size)
		}
	}
}

// join extends a row to that size, from the row below.
func (t *tree) join(level int, size uint64) {
	for r := &t.rows[level]; r.size < size; {
		pairs := t.rows[level-1].from(2 * r.size)
		out := r.extend(min(size-r.size, uint64(len(pairs)/2)))
		t.joiner.Join(out, pairs, uint8(level))
	}
}

func (t *tree) release() {
	for level := range t.rows {
		t.rows[level].release()
	}
}

// A closedTree is a tree with its right edge, which holds only until the tree grows again.
type closedTree struct {
	*tree
	head dpow.Head
	// edge holds each row's last node, where that is short of leaves.
	edge [dpow.MaxLevel + 2]hashers.Node
}

func (t *tree) close(hash hashers.Hash) *closedTree {
	t.catchUp(1)
	c := &closedTree{tree: t}
	c.head.Ticket, c.edge[t.floor] = lesser(t.least, t.joiner.Least()), t.tail
	level := t.floor
	for ; dpow.RowWidth(t.leaves, level) > 1; level++ {
		whole, width := t.leaves>>level, dpow.RowWidth(t.leaves, level)
		switch {
		case width%2 == 1: // the last node has no partner
			c.edge[level+1] = c.node(level, width-1)
		case whole < width:
			call := hashers.Ticket{Level: uint8(level + 1), A: c.node(level, whole-1), B: c.edge[level]}
			call.Output = hash.Call(t.seed, call.Level, call.A, call.B)
			c.edge[level+1], c.head.Ticket = call.Output, lesser(c.head.Ticket, call)
		}
	}
	c.head.Root = c.node(level, 0)
	return c
}

// node returns a node of the floor or above.
func (c *closedTree) node(level int, index uint64) hashers.Node {
	if index < c.rows[level].size {
		return c.rows[level].from(index)[0]
	}
	return c.edge[level]
}

func lesser(a, b hashers.Ticket) hashers.Ticket {
	if b.Beats(a) {
		return b
	}
	return a
}

const blockNodes = 1024

// blockPool spares a node that proves in every step the page faults of fresh memory.
var blockPool = sync.Pool{New: func() any { return new([blockNodes]hashers.Node) }}

// A row is held in blocks, so that it grows without being copied.
type row struct {
	blocks []*[blockNodes]hashers.Node
	size   uint64
}

// from returns the nodes from an index to the end of its block.
func (r *row) from(index uint64) []hashers.Node {
	return r.blocks[index/blockNodes][index%blockNodes:]
}

// extend adds up to n nodes, as many as fit one block, and returns them to be filled.
func (r *row) extend(n uint64) []hashers.Node {
	if r.size%blockNodes == 0 {
		r.blocks = append(r.blocks, blockPool.Get().(*[blockNodes]hashers.Node))
	}
	added := r.from(r.size)
	added = added[:min(n, uint64(len(added)))]
	r.size += uint64(len(added))
	return added
}

func (r *row) append(nodes []hashers.Node) {
	for len(nodes) > 0 {
		nodes = nodes[copy(r.extend(uint64(len(nodes))), nodes):]
	}
}

func (r *row) release() {
	for _, block := range r.blocks {
		blockPool.Put(block)
	}
	*r = row{}
}
