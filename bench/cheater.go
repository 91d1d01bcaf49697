package bench

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
)

// A cheater is a prover that builds only the first leaves of a tree and puts junk in place of the rest.
// Its proof is valid if no draw falls on a leaf that it skipped.
//
// The draws hang on the root and the ticket. So it retries by making up another ticket, which moves them
// just as another root would, for one call: never more than a root costs.
type cheater struct {
	backend *hashers.Backend
	params  dpow.Params
	built   uint64 // how many leaves are real
	budget  float64
	retries bool
}

// The calls that key the draws, and the draws, as the format numbers them.
const (
	drawKeyLevel = 254
	drawLevel    = 255
)

// cheat returns the best proof that the budget buys, valid or not, and the calls that it took.
func (c cheater) cheat() (proof []byte, calls float64) {
	seed := c.params.Seed()
	rows := c.buildRows(seed)
	for _, row := range rows {
		calls += float64(len(row))
	}
	head := dpow.Head{Root: rows[len(rows)-1][0]}
	for try := uint64(0); ; try++ {
		head.Ticket.A = hashers.Counter(try)
		head.Ticket.Output = c.params.Hash.Call(seed, 0, head.Ticket.A, head.Ticket.B)
		draws, lucky := c.drawUntilUnlucky(seed, head)
		// A try can take k draws, so the last one starts while the budget still covers that.
		if calls += 2 + draws; lucky || !c.retries || calls+2+float64(c.params.Paths) > c.budget {
			break
		}
	}
	proof = head.Append(nil)
	leaves := new(dpow.Drawer).Leaves(nil, c.backend, c.params, seed, head)
	for level, indices := range dpow.Siblings(c.params.Weight, leaves) {
		for _, index := range indices {
			var node hashers.Node // junk is zero
			if index < uint64(len(rows[level])) {
				node = rows[level][index]
			}
			proof = append(proof, node[:]...)
		}
	}
	return proof, calls
}

// buildRows computes the nodes that have a real leaf below them. The weight must be a power of two.
func (c cheater) buildRows(seed hashers.Node) (rows [][]hashers.Node) {
	pairs := make([]hashers.Node, 2*c.built)
	for leaf := range c.built {
		binary.LittleEndian.PutUint64(pairs[2*leaf][:], leaf)
	}
	for level := range bits.Len64(c.params.Weight) {
		width := len(pairs) / 2
		pairs, rows = pairs[:2*width], append(rows, make([]hashers.Node, width, width+1))
		c.backend.Calls(rows[level], pairs, []hashers.Node{seed}, uint8(level))
		pairs = rows[level][:width+width%2]
	}
	return rows
}

// drawUntilUnlucky stops at the first skipped leaf, as a thrifty cheat would.
func (c cheater) drawUntilUnlucky(seed hashers.Node, head dpow.Head) (draws float64, lucky bool) {
	key := c.params.Hash.Call(seed, drawKeyLevel, head.Root, head.Ticket.Output)
	var distinct []uint64
	for j := uint64(0); len(distinct) < c.params.Paths; j++ {
		out := c.params.Hash.Call(seed, drawLevel, key, hashers.Counter(j))
		leaf, _ := bits.Mul64(binary.LittleEndian.Uint64(out[:]), c.params.Weight)
		if draws++; leaf >= c.built {
			return draws, false
		}
		if !slices.Contains(distinct, leaf) {
			distinct = append(distinct, leaf)
		}
	}
	return draws, true
}

// The model of a cheater, which the suite checks against the real one before it extrapolates.

// treeCalls is about what the real leaves and the nodes above them cost.
func (c cheater) treeCalls() float64 { return 2*float64(c.built) + math.Log2(float64(c.params.Weight)) }

// oneTry returns the chance that a try wins, and its mean calls.
func (c cheater) oneTry() (chance, calls float64) {
	chance, calls = 1, 2
	for i := range c.params.Paths {
		calls += chance
		chance *= max(0, float64(c.built)-float64(i)) / (float64(c.params.Weight) - float64(i))
	}
	return chance, calls
}

// acceptance is the chance that retrying wins within the budget.
func (c cheater) acceptance() float64 {
	chance, calls := c.oneTry()
	if c.treeCalls()+calls > c.budget {
		return 0
	}
	return -math.Expm1(math.Log1p(-chance) * (c.budget - c.treeCalls()) / calls)
}

// speedup is a faithful prover's calls over the mean calls of a cheater that retries until it wins.
func (c cheater) speedup() float64 {
	chance, calls := c.oneTry()
	return budget.Calls(c.params.Weight, c.params.Paths) / (c.treeCalls() + calls/chance)
}

// tuned returns the cheater with the share of real leaves that scores best.
func (c cheater) tuned(score func(cheater) float64) cheater {
	const choices = 1024
	best := c
	best.built = c.params.Weight
	for i := range uint64(choices) {
		if c.built = max(1, c.params.Weight*i/choices); score(c) > score(best) {
			best = c
		}
	}
	return best
}
