// Package dpow defines the deterministic proof of work, in both its formats: its parameters, the
// layout of a proof, the leaves that a proof must open, and the arithmetic of its soundness.
// Packages prover and verifier make and check proofs; docs/proof-format.md has the definition.
package dpow

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/hashers"
)

// FormatVersion is the format that [Params] mean unless they name another.
const FormatVersion = 1

// The limits of both formats.
const (
	MaxWeight = 1 << 40
	MaxPaths  = 65536
	// MaxLevel is the top row of the heaviest tree.
	MaxLevel = 40
)

const (
	seedDomain1 = "sieve-dpow-v1"
	seedDomain2 = "sieve-dpow-v2"
	drawLevel   = 255
)

// Params say what a proof proves. None of them is in the proof's bytes.
type Params struct {
	Hash      hashers.Hash
	Challenge [32]byte
	Weight    uint64 // w, the number of leaves
	Paths     int    // k, the number of leaves opened
	Format    Format
}

// Validate returns why no proof can have these parameters, or nil.
func (p Params) Validate() error {
	if _, err := hashers.ParseHash(string(p.Hash)); err != nil {
		return err
	}
	if err := p.Format.Validate(); err != nil {
		return err
	}
	switch {
	case p.Weight < 1 || p.Weight > MaxWeight:
		return fmt.Errorf("weight %d is out of range: use 1 to 2^40", p.Weight)
	case p.Paths < 1 || p.Paths > MaxPaths:
		return fmt.Errorf("paths %d is out of range: use 1 to %d", p.Paths, MaxPaths)
	case uint64(p.Paths) > p.Weight:
		return fmt.Errorf("%d paths need a weight of at least %d, not %d", p.Paths, p.Paths, p.Weight)
	}
	return nil
}

// ValidateFor is Validate, and also returns why the backend cannot compute such a proof.
func (p Params) ValidateFor(backend *hashers.Backend) error {
	if err := p.Validate(); err != nil {
		return err
	}
	if backend == nil {
		return errors.New("no backend was given")
	}
	if backend.Hash() != p.Hash {
		return fmt.Errorf("backend %s computes %s, not %s", backend.Name(), backend.Hash(), p.Hash)
	}
	if err := backend.Check(); err != nil {
		return fmt.Errorf("backend %s cannot run here: %w", backend.Name(), err)
	}
	return nil
}

// Seed returns the salt of every call in the proof. In format 1 it covers w, so that no subtree is a proof.
func (p Params) Seed() hashers.Node {
	input := make([]byte, 0, len(seedDomain1)+len(p.Challenge)+8+4)
	if p.Format == Format2 {
		input = append(append(input, seedDomain2...), p.Challenge[:]...)
	} else {
		input = append(append(input, seedDomain1...), p.Challenge[:]...)
		input = binary.LittleEndian.AppendUint64(input, p.Weight)
	}
	input = binary.LittleEndian.AppendUint32(input, uint32(p.Paths))
	digest := p.Hash.Sum(input)
	return hashers.Node(digest[:])
}

// RowWidth returns the number of nodes in a row of the tree of that weight.
func RowWidth(weight uint64, level int) uint64 { return (weight-1)>>level + 1 }
