package dpow

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/sievebench/sievebench/hashers"
)

const (
	// NodeSize is the size of a root or a sibling, in bytes.
	NodeSize = len(hashers.Node{})
	// MinProofSize is the size of a proof with no siblings: the root and the ticket.
	MinProofSize = 3*NodeSize + 1

	ticketAndDrawKey = 2 // calls
)

// Head is what a proof holds before its siblings.
type Head struct {
	Root hashers.Node
	// Ticket's Output is not in the proof: a verifier computes it.
	Ticket hashers.Ticket
	// Toll is in proofs of format 2 only.
	Toll uint64
}

// Append adds the head's bytes in format 1 to proof. See [Format.AppendHead].
func (h Head) Append(proof []byte) []byte {
	proof = append(append(proof, h.Root[:]...), h.Ticket.Level)
	return append(append(proof, h.Ticket.A[:]...), h.Ticket.B[:]...)
}

// Split parses the head of a proof, and returns the bytes after it.
func Split(proof []byte) (head Head, siblings []byte, err error) {
	if len(proof) < MinProofSize {
		return Head{}, nil, fmt.Errorf("it has %d bytes, and a root and a ticket take %d", len(proof), MinProofSize)
	}
	ticket := proof[NodeSize:]
	head = Head{Root: hashers.Node(proof), Ticket: hashers.Ticket{Level: ticket[0], A: hashers.Node(ticket[1:]), B: hashers.Node(ticket[1+NodeSize:])}}
	if head.Ticket.Level > MaxLevel {
		return Head{}, nil, fmt.Errorf("its ticket has level %d, above the limit of %d", head.Ticket.Level, MaxLevel)
	}
	return head, proof[MinProofSize:], nil
}

// Siblings returns, for each row below the root, the indices of the nodes that a proof of the
// ascending leaves carries, in the order it carries them.
func Siblings(weight uint64, leaves []uint64) [][]uint64 {
	rows := make([][]uint64, bits.Len64(weight-1))
	known := append([]uint64(nil), leaves...)
	for level := range rows {
		parents := known[:0]
		for i := 0; i < len(known); i++ {
			index := known[i]
			if i+1 < len(known) && known[i+1] == index^1 {
				i++
			} else if index^1 < RowWidth(weight, level) {
				rows[level] = append(rows[level], index^1)
			}
			parents = append(parents, index/2)
		}
		known = parents
	}
	return rows
}

// MaxProofSize returns a size, in bytes, that no proof of that weight or less exceeds.
func MaxProofSize(weight uint64, paths int) int {
	size := MinProofSize
	for level := 0; weight > 0 && RowWidth(weight, level) > 1; level++ {
		size += NodeSize * int(min(uint64(paths), RowWidth(weight, level)/2))
	}
	return size
}

// ExpectedCost returns the mean size of a proof in bytes, and the mean number of calls that verify it.
func ExpectedCost(weight uint64, paths int) (bytes, calls float64) {
	w, k := float64(weight), float64(paths)
	// missed is the chance that no path starts in a span of leaves. The k draws are distinct.
	missed := func(span float64) float64 {
		factors, hit := min(span, k), max(span, k) // the product is symmetric in the two
		if factors > 16 {
			return math.Pow(max(0, 1-hit/(w-(factors-1)/2)), factors) // the middle factor stands for all
		}
		chance := 1.0
		for i := range int(factors) {
			chance *= max(0, 1-hit/(w-float64(i)))
		}
		return chance
	}
	var siblings, joins float64
	for span := uint64(1); span < weight; span *= 2 {
		pairs, s := float64(weight/(2*span)), float64(span)
		siblings += pairs * 2 * (missed(s) - missed(2*s))
		joins += pairs * (1 - missed(2*s))
		if rest := float64(weight % (2 * span)); rest > s { // a last pair whose right node is not whole
			siblings += missed(s) + missed(rest-s) - 2*missed(rest)
			joins += 1 - missed(rest)
		}
	}
	return float64(MinProofSize) + float64(NodeSize)*siblings, ticketAndDrawKey + 2*k + joins
}

// VerifyCalls returns the calls that verify a valid proof of that size, leaving out repeated draws.
func VerifyCalls(paths, proofBytes int) int {
	// Each join turns two nodes into one, until the root is left.
	joins := paths + (proofBytes-MinProofSize)/NodeSize - 1
	return ticketAndDrawKey + 2*paths + joins
}
