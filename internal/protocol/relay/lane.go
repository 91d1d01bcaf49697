package relay

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// A lane is a class of traffic. The fast one holds what the reserve was planned for, and the slow one gives way to it.
type lane int

const (
	fast lane = iota
	slow
	lanes
)

const (
	// The least budgets of a step, in bytes. Each grows with the network.
	fastBudget, slowBudget = 256 << 20, 32 << 20
	// slowBlocks is how many full blocks the slow budget holds at least, and slowMessages how many messages
	// at most before it grows. Every coffer will name them.
	slowBlocks, slowMessages = 64, 1024
	// levels are 0 for a message that is not fresh, and for a fresh one each doubling of its worth.
	levels = 66

	headerSize, nameSize = 256, 32
)

// A norm is what the last delivery leads the node to expect. Without one, every fresh message is in the fast lane.
type norm struct {
	// bar is the least worth of the fast lane.
	bar uint64
	// names counts the delivered messages, and count those over the bar.
	names, count int
	budgets      [lanes]int64
}

// Expect takes the weights of the node's last delivery, which it sorts. They set the bar by the messages that
// hold two thirds of the weight, so that an adversary can move it only within the range of the correct ones.
func (r *Relay) Expect(weights []uint64) {
	slices.SortFunc(weights, func(a, b uint64) int { return cmp.Compare(b, a) })
	var total, above uint64
	for _, weight := range weights {
		total += weight
	}
	r.norm = norm{names: len(weights)}
	n := &r.norm
	for _, weight := range weights {
		if 3*above <= 2*total {
			n.bar = weight - weight/4
		}
		above += weight
		if weight >= n.bar {
			n.count++
		}
	}
	expected := int64(n.count) * int64(max(r.fullSize(0, n.bar), r.leastCost()))
	n.budgets = [lanes]int64{max(cmp.Or(r.config.Budget, fastBudget), 4*expected), max(r.leastSlowBudget(), 3*expected)}
}

func (r *Relay) leastSlowBudget() int64 {
	return cmp.Or(r.config.Budget, max(slowBudget, slowBlocks*int64(r.config.BlockSize)))
}

func (r *Relay) leastCost() int { return int(r.leastSlowBudget() / slowMessages) }

// fullSize is the most that a correct message of a weight should need, with a full block if its step has one.
func (r *Relay) fullSize(step, weight uint64) int {
	size := headerSize + nameSize*(2*r.norm.names+256) + dpow.MaxProofSize(weight, r.config.Paths)
	if step%2 == 0 {
		size += r.config.BlockSize
	}
	return size
}

// A placement is the lane that a message goes in, and the level at which it counts against that lane's budget.
type placement struct {
	lane  lane
	level int
}

// place depends on the message alone: its weight, its size, and whether its coffer makes it fresh.
func (r *Relay) place(c *Claim, replacement bool) placement {
	if !c.Fresh || replacement {
		return placement{slow, 0}
	}
	worth, full := c.Weight, r.fullSize(c.Step, c.Weight)
	if c.Size > full {
		worth = uint64(float64(worth) * float64(full) / float64(c.Size))
	}
	p := placement{fast, 1 + bits.Len64(worth)}
	if worth < r.norm.bar || !r.timely(c.Step) {
		p.lane = slow
	}
	return p
}

// A spending is the bytes that count against a step's budgets.
type spending struct {
	byLevel [lanes][levels]int64
	total   [lanes]int64
}

func (r *Relay) charge(s *spending, p placement, size int) {
	cost := int64(max(size, r.leastCost()))
	s.byLevel[p.lane][p.level] += cost
	s.total[p.lane] += cost
}

// leavesRoom never lets what is lighter, or not fresh, use up the room of what is heavier.
func (r *Relay) leavesRoom(s *spending, p placement) bool {
	left := r.norm.budgets[p.lane]
	if s.total[p.lane] < left {
		return true
	}
	for _, cost := range s.byLevel[p.lane][p.level:] {
		left -= cost
	}
	return left > 0
}

func (r *Relay) hasRoom(step uint64, p placement) bool {
	l := r.ledgers[step]
	return l == nil || r.leavesRoom(&l.spent, p)
}

// Believe is for a message that a peer calls fresh, at a node that cannot tell. It charges budgets
// that are that peer's alone, so that no other's hoard can spend them, and reports whether they had room.
func (r *Relay) Believe(peer wire.Peer, c Claim) bool {
	l := r.ledger(c.Step)
	if l.believed[peer] == nil {
		l.believed[peer] = new(spending)
	}
	c.Fresh = true
	s, p := l.believed[peer], r.place(&c, false)
	if !r.leavesRoom(s, p) {
		return false
	}
	r.charge(s, p, c.Size)
	return true
}

// Admits returns Taken if the relay carries a message's stamp, and its budget has room for the message.
func (r *Relay) Admits(c Claim) wire.Verdict {
	if v := wire.CheckStamp(c.Step, r.step); v != wire.Taken {
		return v
	}
	m := r.known(c.Key)
	if m != nil && !m.wants(c.Ticket) {
		return wire.Duplicate
	}
	if !r.hasRoom(c.Step, r.place(&c, m != nil && m.copies > 0)) {
		return wire.OverBudget
	}
	return wire.Taken
}

// timely reports whether a message could still be in time at a peer, whose clock may be behind.
func (r *Relay) timely(step uint64) bool {
	return step >= r.stepAt(r.wall-min(r.config.reserve(), r.config.SendAt/2))
}
