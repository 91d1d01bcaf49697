// Package verifier checks DPoW proofs, one at a time or in batches that share a kernel's lanes.
package verifier

import (
	"errors"
	"fmt"
	"sync"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// ErrInvalid is wrapped by every error that is the proof's fault, and not that of the parameters.
var ErrInvalid = errors.New("invalid proof")

// Claim is a proof with what it is said to prove.
type Claim struct {
	Params dpow.Params
	Proof  []byte
}

// Verdict is the answer to a Claim.
type Verdict struct {
	// Err is nil for a valid proof, and otherwise says why it is refused.
	Err error
	// Ticket is the output of a valid proof's ticket.
	Ticket hashers.Node
}

// Verifier checks proofs on the calling goroutine. It is safe for concurrent use.
type Verifier struct {
	backend *hashers.Backend
	benches sync.Pool
}

// New returns a verifier for the backend's hash function. With a nil backend it takes proofs of either
// function, and checks each with [hashers.Fastest].
func New(backend *hashers.Backend) *Verifier {
	return &Verifier{backend: backend, benches: sync.Pool{New: func() any { return &workbench{backend: backend} }}}
}

// fastest holds a verifier for each hash function.
var fastest = map[hashers.Hash]func() (*Verifier, error){
	hashers.SHA256: onFastestBackend(hashers.SHA256),
	hashers.BLAKE3: onFastestBackend(hashers.BLAKE3),
}

func onFastestBackend(hash hashers.Hash) func() (*Verifier, error) {
	return sync.OnceValues(func() (*Verifier, error) {
		backend, err := hashers.Fastest(hash)
		return New(backend), err
	})
}

// verifyByHash hands each run of claims with one hash function to the verifier of that function.
func verifyByHash(claims []Claim, verdicts []Verdict) {
	for at := 0; at < len(claims); {
		hash, end := claims[at].Params.Hash, at+1
		for end < len(claims) && claims[end].Params.Hash == hash {
			end++
		}
		var v *Verifier
		_, err := hashers.ParseHash(string(hash))
		if err == nil {
			v, err = fastest[hash]()
		}
		if err == nil {
			v.verifyGroup(claims[at:end], verdicts[at:])
			at = end
		}
		for ; at < end; at++ {
			verdicts[at].Err = err
		}
	}
}

// Verify returns the output of the proof's ticket, or why the proof is refused.
func (v *Verifier) Verify(p dpow.Params, proof []byte) (ticket hashers.Node, err error) {
	var verdict [1]Verdict
	v.verifyGroup([]Claim{{p, proof}}, verdict[:])
	return verdict[0].Ticket, verdict[0].Err
}

// VerifyBatch gives each claim the verdict that Verify would, in less time. Their parameters may differ.
func (v *Verifier) VerifyBatch(claims []Claim) []Verdict {
	verdicts := make([]Verdict, len(claims))
	for at := 0; at < len(claims); at += groupSize {
		v.verifyGroup(claims[at:min(at+groupSize, len(claims))], verdicts[at:])
	}
	return verdicts
}

const (
	// A proof climbs alone while its rows fill the lanes, and then waits for the rest of its group.
	narrowRow = 32
	groupSize = 16
)

func (v *Verifier) verifyGroup(claims []Claim, verdicts []Verdict) {
	if v.backend == nil {
		verifyByHash(claims, verdicts)
		return
	}
	w := v.benches.Get().(*workbench)
	defer v.benches.Put(w)
	climbs := w.climbs[:len(claims)]
	for i, claim := range claims {
		w.start(&climbs[i], claim)
		for climbs[i].active() && len(climbs[i].indices) > narrowRow {
			w.climbRow(climbs[i:i+1], climbs[i].level)
		}
		climbs[i].park()
	}
	for level := range dpow.MaxLevel {
		w.climbRow(climbs, level)
	}
	for i := range climbs {
		verdicts[i] = climbs[i].verdict()
		climbs[i].siblings = nil // the pool must not keep the proof alive
	}
}

func invalid(reason string) error { return fmt.Errorf("%w: %s", ErrInvalid, reason) }
