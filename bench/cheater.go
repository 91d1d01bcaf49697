package bench

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/verifier"
)

// A cheater is a prover that builds only the first leaves of a tree and puts junk in place of the rest.
// Its proof is valid if no draw falls on a leaf that it skipped. It retries by changing what the draws hang on.
type cheater struct {
	backend *hashers.Backend
	params  dpow.Params
	built   uint64 // how many leaves are real
	budget  float64
	retries bool
	move    move
}

// A move is what a cheater changes for another key.
type move int

const (
	// newTicket makes one up. It is the cheapest move of format 1, since another root never costs less.
	newTicket move = iota
	// newToll counts on. It and the moves below are for format 2.
	newToll
	// newRoot changes the junk just below the root, so the root's right half must be junk.
	newRoot
	// newWeight claims a few more leaves of junk, which leaves the root as it is. It too needs a right half of junk.
	newWeight
	// unpaidToll counts on, and uses every key whether it pays or not.
	unpaidToll
)

// claimedWeights is how many weights newWeight goes through before it takes the next toll.
const claimedWeights = 32

// drawLevel is that of the draws' calls, as the format numbers them.
const drawLevel = 255

// keyCalls is what one key costs, paid or not.
func (c cheater) keyCalls() float64 {
	switch {
	case c.params.Format != dpow.Format2:
		return 2 // the ticket and the key
	case c.move == newTicket || c.move == newRoot:
		return 3 // and the toll's base
	}
	return 1
}

// cheat returns the best proof that the budget buys, valid or not, with what it claims and the calls that it took.
func (c cheater) cheat() (claim verifier.Claim, calls float64) {
	p, seed := c.params, c.params.Seed()
	rows := c.buildRows(seed)
	for _, row := range rows {
		calls += float64(len(row))
	}
	top := len(rows) - 1
	head := dpow.Head{Root: rows[top][0]}
	head.Ticket.Output = p.Hash.Call(seed, 0, head.Ticket.A, head.Ticket.B)
	if c.keyCalls() == 1 {
		calls += 2 // the ticket and the toll's base, once
	}
	if c.move == newRoot {
		rows[top-1] = append(rows[top-1], hashers.Node{})
	}
	for try := uint64(0); ; try++ {
		switch c.move {
		case newTicket:
			head.Ticket.A = hashers.Counter(try)
			head.Ticket.Output = p.Hash.Call(seed, 0, head.Ticket.A, head.Ticket.B)
		case newRoot:
			rows[top-1][1] = hashers.Counter(try)
			head.Root = p.Hash.Call(seed, uint8(top), rows[top-1][0], rows[top-1][1])
		case newWeight:
			p.Weight, head.Toll = c.params.Weight+try%claimedWeights, try/claimedWeights
		case newToll, unpaidToll:
			head.Toll = try
		}
		key, paid := p.DrawKey(seed, head)
		calls += c.keyCalls()
		if paid || c.move == unpaidToll {
			draws, lucky := c.drawUntilUnlucky(p, seed, key)
			calls += draws
			if lucky || !c.retries {
				break
			}
		}
		// A try can take k draws, so the last one starts while the budget still covers that.
		if calls+c.keyCalls()+float64(p.Paths) > c.budget {
			break
		}
	}
	proof := p.Format.AppendHead(nil, head)
	leaves := new(dpow.Drawer).Leaves(nil, c.backend, p, seed, head)
	for level, indices := range dpow.Siblings(p.Weight, leaves) {
		for _, index := range indices {
			var node hashers.Node // junk is zero
			if index < uint64(len(rows[level])) {
				node = rows[level][index]
			}
			proof = append(proof, node[:]...)
		}
	}
	return verifier.Claim{Params: p, Proof: proof}, calls
}

// buildRows computes the nodes that have a real leaf below them.
func (c cheater) buildRows(seed hashers.Node) (rows [][]hashers.Node) {
	pairs := make([]hashers.Node, 2*c.built)
	for leaf := range c.built {
		binary.LittleEndian.PutUint64(pairs[2*leaf][:], leaf)
	}
	for level := range bits.Len64(c.params.Weight-1) + 1 {
		width := len(pairs) / 2
		row := make([]hashers.Node, width, width+1)
		c.backend.Calls(row, pairs, []hashers.Node{seed}, uint8(level))
		if level > 0 && uint64(len(pairs)) > dpow.RowWidth(c.params.Weight, level-1) { // the last node had no partner
			row[width-1] = pairs[len(pairs)-2]
		}
		rows, pairs = append(rows, row), row[:width+width%2]
	}
	return rows
}

// drawUntilUnlucky stops at the first skipped leaf, as a thrifty cheat would.
func (c cheater) drawUntilUnlucky(p dpow.Params, seed, key hashers.Node) (draws float64, lucky bool) {
	var distinct []uint64
	for j := uint64(0); len(distinct) < p.Paths; j++ {
		out := p.Hash.Call(seed, drawLevel, key, hashers.Counter(j))
		leaf, _ := bits.Mul64(binary.LittleEndian.Uint64(out[:]), p.Weight)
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
	chance, calls = 1, c.keyCalls()
	if c.params.Format == dpow.Format2 && c.move != unpaidToll {
		calls *= float64(dpow.MeanTollCalls(c.params.Weight))
	}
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
