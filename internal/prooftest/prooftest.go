// Package prooftest gives tests what to hold the fast prover and verifier to: the format's vectors,
// and a prover that follows the definition and shares no code with them.
package prooftest

import (
	"bytes"
	_ "embed" // for the vectors
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"math/bits"
	"testing"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

//go:embed testdata/dpow.json
var format1Vectors []byte

//go:embed testdata/dpow2.json
var format2Vectors []byte

// Vector is one expected proof, with its bytes in hex. Only small ones have Proof.
type Vector struct {
	Hash         hashers.Hash
	Challenge    string
	Weight       uint64
	Paths        int
	Seed         string
	TicketOutput string `json:"ticket_output"`
	ProofSHA256  string `json:"proof_sha256"`
	Proof        string
	Format       dpow.Format `json:"-"`
}

// Params returns what the vector proves.
func (v Vector) Params(t testing.TB) dpow.Params {
	return dpow.Params{Hash: v.Hash, Challenge: [32]byte(Unhex(t, v.Challenge)), Weight: v.Weight, Paths: v.Paths, Format: v.Format}
}

// Unhex decodes s.
func Unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(s)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// Vectors returns the vectors of one hash function, in both formats.
func Vectors(t testing.TB, hash hashers.Hash) (vectors []Vector) {
	for i, data := range [][]byte{format1Vectors, format2Vectors} {
		var file struct{ Cases []Vector }
		if err := json.Unmarshal(data, &file); err != nil {
			t.Fatal(err)
		}
		for _, v := range file.Cases {
			if v.Hash == hash {
				v.Format = dpow.Format(i + 1)
				vectors = append(vectors, v)
			}
		}
	}
	if len(vectors) == 0 {
		t.Fatalf("no vectors for %s", hash)
	}
	return vectors
}

// EachBackend runs test on every backend, and shows a skip for each that cannot run.
func EachBackend(t *testing.T, test func(t *testing.T, b *hashers.Backend)) {
	for _, b := range hashers.Backends() {
		t.Run(b.Name(), func(t *testing.T) {
			if err := b.Check(); err != nil {
				t.Skip(err)
			}
			test(t, b)
		})
	}
}

type position struct {
	level int
	index uint64
}

// ObviousProof builds the whole tree by recursion, one call at a time.
func ObviousProof(p dpow.Params) []byte {
	le := binary.LittleEndian
	digest := p.Hash.Sum(le.AppendUint32(le.AppendUint64(append([]byte("sieve-dpow-v1"), p.Challenge[:]...), p.Weight), uint32(p.Paths)))
	if p.Format == dpow.Format2 {
		digest = p.Hash.Sum(le.AppendUint32(append([]byte("sieve-dpow-v2"), p.Challenge[:]...), uint32(p.Paths)))
	}
	counter := func(i uint64) []byte { return le.AppendUint64(le.AppendUint64(nil, i), 0) }
	call := func(level int, a, b []byte) []byte {
		out := p.Hash.Sum(bytes.Join([][]byte{a, b, digest[:16], {byte(level)}}, nil))
		return out[:16]
	}

	var ticket, least []byte
	tree := map[position][]byte{}
	var build func(level int, index uint64) []byte
	build = func(level int, index uint64) []byte {
		a, b := counter(index), counter(0)
		if level > 0 {
			a = build(level-1, 2*index)
			if (2*index+1)<<(level-1) >= p.Weight {
				tree[position{level, index}] = a
				return a
			}
			b = build(level-1, 2*index+1)
		}
		node := call(level, a, b)
		if least == nil || bytes.Compare(node, least) < 0 {
			ticket, least = bytes.Join([][]byte{{byte(level)}, a, b}, nil), node
		}
		tree[position{level, index}] = node
		return node
	}
	top := bits.Len64(p.Weight - 1)
	root := build(top, 0)

	onPath := map[position]bool{}
	key := call(254, root, least)
	var toll []byte
	for n := uint64(0); p.Format == dpow.Format2 && toll == nil; n++ {
		key = call(254, call(253, root, least), le.AppendUint64(le.AppendUint64(nil, p.Weight), n))
		if high, _ := bits.Mul64(le.Uint64(key), (p.Weight+2047)/2048); high == 0 {
			toll = le.AppendUint64(nil, n)
		}
	}
	for j, distinct := uint64(0), 0; distinct < p.Paths; j++ {
		leaf, _ := bits.Mul64(le.Uint64(call(255, key, counter(j))), p.Weight)
		if !onPath[position{0, leaf}] {
			distinct++
		}
		for level := range top {
			onPath[position{level, leaf >> level}] = true
		}
	}
	proof := bytes.Join([][]byte{root, ticket, toll}, nil)
	for level := range top {
		for index := uint64(0); index<<level < p.Weight; index++ {
			if onPath[position{level, index ^ 1}] && !onPath[position{level, index}] {
				proof = append(proof, tree[position{level, index}]...)
			}
		}
	}
	return proof
}
