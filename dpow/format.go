package dpow

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Format is a version of the proof. The zero Format means [Format1].
// The functions of this package that take no Format or [Params] are those of format 1.
type Format int

const (
	// Format1 binds the weight in the seed, so a prover must name it before it starts.
	Format1 Format = 1
	// Format2 binds the weight only when the tree is closed, and puts a toll on each set of draws.
	Format2 Format = 2
)

const tollSize = 8

// Validate returns why f is no format, or nil.
func (f Format) Validate() error {
	if f < 0 || f > Format2 {
		return fmt.Errorf("proof format %d is unknown: use 1 or 2", f)
	}
	return nil
}

// Number returns 1 for the zero Format, and otherwise f.
func (f Format) Number() int { return int(max(f, Format1)) }

// SoundPaths returns the least k with which a prover that makes under the share t of the calls passes with a
// chance under 2^-security. In format 2 that is the least with 2^12·t^k < 2^-security, whatever maxWeight is.
func (f Format) SoundPaths(t float64, security int, maxWeight uint64) (int, error) {
	if maxWeight < 1 || maxWeight > MaxWeight {
		return 0, fmt.Errorf("the greatest weight %d is out of range: use 1 to 2^40", maxWeight)
	}
	return leastPaths(t, security, math.Log2(f.MostTries(maxWeight)))
}

// MostTries bounds the sets of draws that a prover can expect for less than a faithful prover's calls.
func (f Format) MostTries(maxWeight uint64) float64 {
	if f == Format2 {
		return 2 * leavesPerTollCall
	}
	return 2 * float64(maxWeight)
}

// HeadSize returns the size of what precedes the siblings, which is also that of the smallest proof.
func (f Format) HeadSize() int {
	if f == Format2 {
		return MinProofSize + tollSize
	}
	return MinProofSize
}

// AppendHead adds the head's bytes to proof.
func (f Format) AppendHead(proof []byte, h Head) []byte {
	proof = h.Append(proof)
	if f == Format2 {
		return binary.LittleEndian.AppendUint64(proof, h.Toll)
	}
	return proof
}

// Split parses the head of a proof, and returns the bytes after it.
func (f Format) Split(proof []byte) (head Head, siblings []byte, err error) {
	if f != Format2 {
		return Split(proof)
	}
	if len(proof) < f.HeadSize() {
		return Head{}, nil, fmt.Errorf("it has %d bytes, and a root, a ticket and a toll take %d", len(proof), f.HeadSize())
	}
	head, rest, err := Split(proof)
	if err != nil {
		return Head{}, nil, err
	}
	head.Toll = binary.LittleEndian.Uint64(rest)
	return head, rest[tollSize:], nil
}

// MaxProofSize returns a size, in bytes, that no proof of that weight or less exceeds.
func (f Format) MaxProofSize(weight uint64, paths int) int {
	return MaxProofSize(weight, paths) + f.extraBytes()
}

// ExpectedCost returns the mean size of a proof in bytes, and the mean number of calls that verify it.
func (f Format) ExpectedCost(weight uint64, paths int) (bytes, calls float64) {
	bytes, calls = ExpectedCost(weight, paths)
	return bytes + float64(f.extraBytes()), calls + float64(f.extraCalls())
}

// VerifyCalls returns the calls that verify a valid proof of that size, leaving out repeated draws.
func (f Format) VerifyCalls(paths, proofBytes int) int {
	return VerifyCalls(paths, proofBytes-f.extraBytes()) + f.extraCalls()
}

// extraBytes and extraCalls are what a proof costs its verifier beyond one of format 1: the toll, and its base.
func (f Format) extraBytes() int { return f.HeadSize() - MinProofSize }

func (f Format) extraCalls() int {
	if f == Format2 {
		return 1
	}
	return 0
}
