package dpow

import (
	"encoding/binary"
	"math"

	"github.com/sievebench/sievebench/hashers"
)

// KeyLevel is the level of the call that yields the draws' key.
const KeyLevel = 254

const (
	tollBaseLevel     = 253
	leavesPerTollCall = 2048
)

// MeanTollCalls returns D, the number of calls that pay the toll of a format 2 proof on average.
func MeanTollCalls(weight uint64) uint64 { return (max(weight, 1)-1)/leavesPerTollCall + 1 }

// Toll is the puzzle that a format 2 prover must solve for each set of draws: a number n for which the key,
// call(KeyLevel, Base, Input(n)), is small enough.
type Toll struct {
	Base   hashers.Node
	Weight uint64
}

// Toll returns the puzzle of a head. seed must be p.Seed(), and the head's ticket must have its output.
func (p Params) Toll(seed hashers.Node, head Head) Toll {
	return Toll{p.Hash.Call(seed, tollBaseLevel, head.Root, head.Ticket.Output), p.Weight}
}

// Input returns w ‖ n.
func (t Toll) Input(n uint64) hashers.Node {
	input := hashers.Counter(t.Weight)
	binary.LittleEndian.PutUint64(input[8:], n)
	return input
}

// Key returns the draws' key for the toll n, and whether n pays.
func (t Toll) Key(hash hashers.Hash, seed hashers.Node, n uint64) (key hashers.Node, paid bool) {
	key = hash.Call(seed, KeyLevel, t.Base, t.Input(n))
	return key, binary.LittleEndian.Uint64(key[:]) <= t.Limit()
}

// Limit returns the greatest x with ⌊x·D / 2^64⌋ = 0. A key pays if its first 8 bytes are no greater.
func (t Toll) Limit() uint64 { return math.MaxUint64 / MeanTollCalls(t.Weight) }

// DrawKey returns the key of a head's draws, and whether its toll is paid. Format 1 has none to pay.
// seed must be p.Seed(), and the head's ticket must have its output.
func (p Params) DrawKey(seed hashers.Node, head Head) (key hashers.Node, paid bool) {
	if p.Format != Format2 {
		return p.Hash.Call(seed, KeyLevel, head.Root, head.Ticket.Output), true
	}
	return p.Toll(seed, head).Key(p.Hash, seed, head.Toll)
}
