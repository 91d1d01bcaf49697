// Package hashers computes batches of the oracle calls that a DPoW is made of:
//
//	call(level, a, b) = H(a ‖ b ‖ seed ‖ level)[:16]
//
// Every [Backend] of a hash function gives the same bytes, at its own speed. Those in assembly are
// chosen at run time by what the processor has; the build tag purego leaves them out.
package hashers

//go:generate go -C _asm run .

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/zeebo/blake3"
)

// Hash names a hash function.
type Hash string

// The hash functions that a proof may use.
const (
	SHA256 Hash = "sha256"
	BLAKE3 Hash = "blake3"
)

// ParseHash returns the hash function of that name.
func ParseHash(name string) (Hash, error) {
	if h := Hash(name); h == SHA256 || h == BLAKE3 {
		return h, nil
	}
	return "", fmt.Errorf("unknown hash function %q: use %s or %s", name, SHA256, BLAKE3)
}

// Sum hashes data. It panics on a Hash that [ParseHash] refuses.
func (h Hash) Sum(data []byte) [32]byte {
	switch h {
	case SHA256:
		return sha256.Sum256(data)
	case BLAKE3:
		return blake3.Sum256(data)
	}
	panic("hashers: unknown hash function " + string(h))
}

// Call makes one oracle call. For many, a [Backend] is much faster.
func (h Hash) Call(seed Node, level uint8, a, b Node) Node {
	var input [callBytes]byte
	fillInput(&input, &a, &b, &seed, level)
	digest := h.Sum(input[:])
	return Node(digest[:])
}

const (
	nodeBytes = 16
	callBytes = 3*nodeBytes + 1
)

func fillInput(input *[callBytes]byte, a, b, seed *Node, level uint8) {
	*(*Node)(input[:]), *(*Node)(input[nodeBytes:]), *(*Node)(input[2*nodeBytes:]) = *a, *b, *seed
	input[callBytes-1] = level
}

// putWords writes a node, given its words as the hash function computes with them.
func (h Hash) putWords(n *Node, a, b, c, d uint32) {
	if h == SHA256 {
		a, b, c, d = bits.ReverseBytes32(a), bits.ReverseBytes32(b), bits.ReverseBytes32(c), bits.ReverseBytes32(d)
	}
	binary.LittleEndian.PutUint64(n[:], uint64(a)|uint64(b)<<32)
	binary.LittleEndian.PutUint64(n[8:], uint64(c)|uint64(d)<<32)
}

// Node is an input or the output of a call.
type Node [nodeBytes]byte

// Counter returns i as a little-endian 128-bit integer, the input of a leaf or a draw.
func Counter(i uint64) (n Node) {
	binary.LittleEndian.PutUint64(n[:], i)
	return n
}

// Ticket is a call with its output. The least output wins the leader lottery.
type Ticket struct {
	Level  uint8
	A, B   Node
	Output Node
}

// Beats reports whether t's output is bytewise less than other's.
func (t Ticket) Beats(other Ticket) bool { return bytes.Compare(t.Output[:], other.Output[:]) < 0 }
