package verifier

import (
	"encoding/binary"
	"fmt"
	"slices"
	"unsafe"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// A climb is one proof's way from its drawn leaves to its root.
type climb struct {
	err      error
	weight   uint64
	seed     [1]hashers.Node
	head     dpow.Head
	siblings []hashers.Node // those not yet used

	level   int
	indices []uint64 // of the known nodes in this row, ascending
	nodes   []hashers.Node
	joins   int // how many parents the row has that take a call

	parkedIndices [narrowRow]uint64
	parkedNodes   [narrowRow]hashers.Node
}

// A workbench holds the buffers for one group of proofs. Wide rows all use the same ones, which stay in the cache.
type workbench struct {
	backend           *hashers.Backend
	climber           *hashers.Climber // nil unless the backend has one
	drawer            dpow.Drawer
	climbs            [groupSize]climb
	indices           []uint64
	pairs, out, seeds []hashers.Node
}

func (c *climb) active() bool { return c.err == nil && dpow.RowWidth(c.weight, c.level) > 1 }

// start checks what can be checked without a path, and computes the drawn leaves.
// Where the backend has a climber, it also takes them through the wide rows.
func (w *workbench) start(c *climb, claim Claim) {
	p := claim.Params
	c.indices, c.nodes, c.level, c.weight = nil, nil, 0, p.Weight
	if c.err = p.ValidateFor(w.backend); c.err != nil {
		return
	}
	head, siblings, err := p.Format.Split(claim.Proof)
	if err != nil {
		c.err = invalid(err.Error())
		return
	}
	if n := len(siblings) % dpow.NodeSize; n != 0 {
		c.err = invalid(fmt.Sprintf("it ends %d bytes into a node, so bytes are missing or spare", n))
		return
	}
	c.head, c.siblings, c.seed[0] = head, asNodes(siblings), p.Seed()
	ticket := &c.head.Ticket
	ticket.Output = p.Hash.Call(c.seed[0], ticket.Level, ticket.A, ticket.B)
	key, paid := p.DrawKey(c.seed[0], c.head)
	if !paid {
		c.err = invalid("its toll is not paid: it is damaged, or is for other parameters")
		return
	}
	w.indices = w.drawer.LeavesOfKey(w.indices, w.backend, p, c.seed[0], key)

	if size := max(p.Paths, groupSize*narrowRow); len(w.out) < size {
		w.pairs, w.out = make([]hashers.Node, 2*size+2), make([]hashers.Node, size)
	}
	if w.climber == nil { // only now is the backend known to work
		w.climber = w.backend.NewClimber()
	}
	if w.climber != nil && p.Paths <= hashers.MaxClimberPaths {
		level, known, used := w.climber.Climb(w.out[:narrowRow], c.seed[0], p.Weight, w.indices, c.siblings)
		c.level, c.indices, c.nodes = level, w.indices[:known], w.out[:known]
		c.take(used)
		return
	}
	c.indices, c.nodes = w.indices, w.out[:p.Paths]
	pairs := w.pairs[:2*p.Paths]
	clear(pairs)
	for i, leaf := range c.indices {
		binary.LittleEndian.PutUint64(pairs[2*i][:], leaf)
	}
	w.backend.Calls(c.nodes, pairs, c.seed[:], 0)
}

// take drops the siblings that have been used, or refuses the proof if it has too few.
func (c *climb) take(used int) {
	if used > len(c.siblings) {
		c.err = invalid(fmt.Sprintf("it runs out of siblings in row %d: it is cut off, or is for other parameters", c.level))
		return
	}
	c.siblings = c.siblings[used:]
}

// park moves a narrow row out of the shared buffers.
func (c *climb) park() {
	if c.err == nil {
		c.indices = append(c.parkedIndices[:0], c.indices...)
		c.nodes = append(c.parkedNodes[:0], c.nodes...)
	}
}

// climbRow takes the climbs that stand on that level one row up, with one batch of calls.
func (w *workbench) climbRow(climbs []climb, level int) {
	calls := 0
	w.seeds = w.seeds[:0]
	for i := range climbs {
		if c := &climbs[i]; c.level == level && c.active() {
			c.pairUp(w.pairs[2*calls:])
			calls += c.joins
			if len(climbs) == 1 {
				w.seeds = append(w.seeds, c.seed[0])
				continue
			}
			for range c.joins {
				w.seeds = append(w.seeds, c.seed[0])
			}
		}
	}
	out := w.out[:calls]
	if calls > 0 {
		w.backend.Calls(out, w.pairs[:2*calls], w.seeds, uint8(level+1))
	}
	for i := range climbs {
		if c := &climbs[i]; c.level == level && c.active() {
			if c.joins > 0 && &c.nodes[0] != &out[0] { // a wide row is hashed in place
				copy(c.nodes, out[:c.joins])
			}
			out = out[c.joins:]
			c.level++
		}
	}
}

// pairUp writes the inputs of the next row's calls, and leaves indices and nodes sized for that row.
func (c *climb) pairUp(pairs []hashers.Node) {
	indices := c.indices
	width, last := dpow.RowWidth(c.weight, c.level), len(indices)-1
	odd := width%2 == 1 && indices[last] == width-1
	if odd {
		indices = indices[:last]
	}
	// Seen as an array of pairs, the loop needs no bounds checks. The buffer always has one pair to spare.
	joins, used := pairNodes(unsafe.Slice((*[2]hashers.Node)(pairs), len(pairs)/2), indices, c.nodes, c.siblings)
	if c.take(used); c.err != nil {
		c.joins = 0
		return
	}
	c.joins = joins
	if odd { // the last node has no sibling, and moves up unchanged
		c.indices[joins], c.nodes[joins] = width/2, c.nodes[last]
		joins++
	}
	c.indices, c.nodes = c.indices[:joins], c.nodes[:joins]
}

// pairNodes is the verifier's hot loop. It turns indices into those of the parents, and returns their
// number and how many siblings they take, which may be more than there are.
func pairNodes(pairs [][2]hashers.Node, indices []uint64, nodes, siblings []hashers.Node) (joins, used int) {
	nodes = nodes[:len(indices)]
	// In the lower rows, paths seldom meet. Until two do, every list advances in step.
	previous := ^uint64(0)
	for apart := min(len(indices), len(siblings), len(pairs)); joins < apart; joins++ {
		index := indices[joins]
		if index/2 == previous {
			break
		}
		// The side is an index and not a branch, since it cannot be predicted.
		pair := &pairs[joins]
		pair[index&1], pair[index&1^1] = nodes[joins], siblings[joins]
		indices[joins], previous = index/2, index/2
	}
	used = joins
	for i := joins; i < len(indices); i++ {
		index := indices[i]
		if index/2 == previous { // this node is the sibling of the one before, which needs none from the proof
			pairs[joins-1][1] = nodes[i]
			used--
			continue
		}
		pair := &pairs[joins]
		if pair[index&1] = nodes[i]; used < len(siblings) {
			pair[index&1^1] = siblings[used]
		}
		indices[joins], previous = index/2, index/2
		joins, used = joins+1, used+1
	}
	return joins, used
}

// asNodes views whole nodes of a proof in place. A Node is an array of bytes, so it needs no alignment.
func asNodes(bytes []byte) []hashers.Node {
	if len(bytes) < dpow.NodeSize {
		return nil
	}
	return unsafe.Slice((*hashers.Node)(unsafe.Pointer(&bytes[0])), len(bytes)/dpow.NodeSize)
}

func (c *climb) verdict() Verdict {
	switch {
	case c.err != nil:
		return Verdict{Err: c.err}
	case len(c.siblings) > 0:
		return Verdict{Err: invalid(fmt.Sprintf("it has %d bytes that no path needs: they are spare, or it is for other parameters", dpow.NodeSize*len(c.siblings)))}
	case !slices.Equal(c.nodes, []hashers.Node{c.head.Root}):
		return Verdict{Err: invalid("its paths do not lead to its root: it is damaged, or is for other parameters")}
	}
	return Verdict{Ticket: c.head.Ticket.Output}
}
