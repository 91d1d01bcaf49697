package verifier

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/prooftest"
	"github.com/sievebench/sievebench/prover"
)

func fastestVerifier(t testing.TB, hash hashers.Hash) *Verifier {
	backend, err := hashers.Fastest(hash)
	if err != nil {
		t.Fatal(err)
	}
	return New(backend)
}

func proved(t testing.TB, p dpow.Params) Claim {
	proof, err := prover.Prove(t.Context(), p, prover.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return Claim{p, proof.Bytes}
}

func TestEveryBackendAcceptsTheVectors(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		for _, v := range prooftest.Vectors(t, b.Hash()) {
			proof := prooftest.Unhex(t, v.Proof)
			if v.Proof == "" {
				proof = proved(t, v.Params(t)).Proof
			}
			ticket, err := New(b).Verify(v.Params(t), proof)
			if err != nil || hex.EncodeToString(ticket[:]) != v.TicketOutput {
				t.Errorf("weight %d: ticket %x, %v", v.Weight, ticket, err)
			}
		}
	})
}

func TestABatchJudgesEachProofAlone(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		random := rand.New(rand.NewPCG(9, 10))
		var claims []Claim
		var valid []bool
		for i := range 3*groupSize + 5 {
			weight := 1 + random.Uint64N(1<<random.IntN(13))
			c := proved(t, dpow.Params{Hash: b.Hash(), Challenge: [32]byte{byte(i)}, Weight: weight, Paths: 1 + random.IntN(int(min(weight, 700))), Format: dpow.Format(i % 3)})
			fault := random.IntN(8)
			switch fault {
			case 0:
				c.Proof = c.Proof[:len(c.Proof)-dpow.NodeSize]
			case 1:
				c.Proof[0] ^= 1
			case 2:
				c.Params.Paths = 0
			}
			claims, valid = append(claims, c), append(valid, fault > 2)
		}
		v := New(b)
		for i, verdict := range v.VerifyBatch(claims) {
			ticket, err := v.Verify(claims[i].Params, claims[i].Proof)
			if (verdict.Err == nil) != valid[i] || (err == nil) != valid[i] || ticket != verdict.Ticket {
				t.Errorf("claim %d (valid: %v): in a batch %v, alone %v", i, valid[i], verdict.Err, err)
			}
		}
	})
}

func TestAnyChangeToARealisticProofIsRefused(t *testing.T) {
	c := proved(t, dpow.Params{Hash: hashers.BLAKE3, Weight: 300007, Paths: 507})
	v := fastestVerifier(t, hashers.BLAKE3)
	refuse := func(what string, at int, p dpow.Params, proof []byte) {
		if _, err := v.Verify(p, proof); !errors.Is(err, ErrInvalid) {
			t.Fatalf("%s %d: got %v", what, at, err)
		}
	}
	// Emulators and the race detector get every byte of the head, and a spread of the others.
	stride := map[bool]int{false: 1, true: 997}[testing.Short()]
	for at := range c.Proof {
		if at < dpow.MinProofSize || at%stride == 0 {
			c.Proof[at] ^= 1 << (at % 7)
			refuse("changed byte", at, c.Params, c.Proof)
			c.Proof[at] ^= 1 << (at % 7)
		}
	}
	for _, n := range []int{1, 15, 16, 32, len(c.Proof) - 49, len(c.Proof) - 48, len(c.Proof)} {
		refuse("bytes missing:", n, c.Params, c.Proof[:len(c.Proof)-n])
		refuse("bytes spare:", n, c.Params, append(slices.Clone(c.Proof), make([]byte, n)...))
	}
	for i, change := range []func(*dpow.Params){
		func(p *dpow.Params) { p.Challenge[31] ^= 1 },
		func(p *dpow.Params) { p.Weight++ },
		func(p *dpow.Params) { p.Weight-- },
		func(p *dpow.Params) { p.Weight = dpow.MaxWeight },
		func(p *dpow.Params) { p.Paths++ },
		func(p *dpow.Params) { p.Paths-- },
	} {
		p := c.Params
		change(&p)
		refuse("other parameters", i, p, c.Proof)
	}
	if _, err := v.Verify(c.Params, c.Proof); err != nil {
		t.Fatalf("the unchanged proof: %v", err)
	}
}

// A backend without a climber takes another way through the wide rows.
func TestEveryBackendGivesTheSameVerdictOnWideRows(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		v, plain := New(b), New(hashers.Available(b.Hash())[0])
		for _, paths := range []int{100, hashers.MaxClimberPaths, hashers.MaxClimberPaths + 1} {
			c := proved(t, dpow.Params{Hash: b.Hash(), Weight: 20001, Paths: paths})
			for _, size := range []int{len(c.Proof), len(c.Proof) - dpow.NodeSize, dpow.MinProofSize + 150*dpow.NodeSize, dpow.MinProofSize} {
				_, err := v.Verify(c.Params, c.Proof[:size])
				_, want := plain.Verify(c.Params, c.Proof[:size])
				if (err == nil) != (size == len(c.Proof)) || fmt.Sprint(err) != fmt.Sprint(want) {
					t.Errorf("k=%d, %d of %d bytes: got %v, want %v", paths, size, len(c.Proof), err, want)
				}
			}
		}
	})
}

func TestAProofPassesInItsOwnFormatOnly(t *testing.T) {
	v := New(nil)
	for _, weight := range []uint64{1, 7, 2048, 50001} {
		for made, other := range map[dpow.Format]dpow.Format{dpow.Format1: dpow.Format2, dpow.Format2: dpow.Format1} {
			c := proved(t, dpow.Params{Hash: hashers.SHA256, Weight: weight, Paths: int(min(weight, 30)), Format: made})
			head, siblings, _ := made.Split(c.Proof)
			c.Params.Format = other
			for _, proof := range [][]byte{c.Proof, append(other.AppendHead(nil, head), siblings...)} {
				if _, err := v.Verify(c.Params, proof); !errors.Is(err, ErrInvalid) {
					t.Errorf("w=%d, format %d as %d: %v", weight, made, other, err)
				}
			}
		}
	}
}

// The siblings are right for the draws of each toll, so only the toll's own check can refuse these.
func TestAnUnpaidTollIsRefused(t *testing.T) {
	const weight = 3 * 2048
	c := proved(t, dpow.Params{Hash: hashers.BLAKE3, Weight: weight, Paths: weight, Format: dpow.Format2})
	head, _, _ := dpow.Format2.Split(c.Proof)
	v, paid := New(nil), 0
	for head.Toll = range uint64(60) {
		if _, err := v.Verify(c.Params, dpow.Format2.AppendHead(nil, head)); err == nil {
			paid++
		} else if !strings.Contains(err.Error(), "toll is not paid") {
			t.Fatal(err)
		}
	}
	if paid < 10 || paid > 30 {
		t.Errorf("%d of 60 tolls pay, where a third should", paid)
	}
}

func TestWithNoBackendEachHashFunctionGetsOne(t *testing.T) {
	first, second := proved(t, dpow.Params{Hash: hashers.SHA256, Weight: 99, Paths: 5}), proved(t, dpow.Params{Hash: hashers.BLAKE3, Weight: 99, Paths: 5})
	for i, verdict := range New(nil).VerifyBatch([]Claim{first, second, second, {}, {}, first}) {
		if (verdict.Err != nil) != (i == 3 || i == 4) {
			t.Errorf("claim %d: %v", i, verdict.Err)
		}
	}
}

func TestRefusalsSayWhy(t *testing.T) {
	c := proved(t, dpow.Params{Hash: hashers.SHA256, Weight: 5000, Paths: 30})
	with := func(at int, b byte) []byte { return slices.Replace(slices.Clone(c.Proof), at, at+1, b) }
	for want, proof := range map[string][]byte{
		"a root and a ticket take 49": nil,
		"level 41":                    with(16, 41),
		"into a node":                 c.Proof[:len(c.Proof)-3],
		"runs out of siblings":        c.Proof[:len(c.Proof)-16],
		"no path needs":               append(slices.Clone(c.Proof), make([]byte, 16)...),
		"do not lead to its root":     with(60, ^c.Proof[60]),
	} {
		if _, err := fastestVerifier(t, hashers.SHA256).Verify(c.Params, proof); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
	if _, err := fastestVerifier(t, hashers.BLAKE3).Verify(c.Params, c.Proof); err == nil || errors.Is(err, ErrInvalid) {
		t.Errorf("a backend of another hash function is the caller's fault, but gave %v", err)
	}
}

// No valid proof this heavy can be made in a test, so the climb itself is held to the definition.
func TestClimbsFromLeavesAbove2To32(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		p := dpow.Params{Hash: b.Hash(), Weight: dpow.MaxWeight, Paths: 1}
		proof := bytes.Repeat([]byte{7}, dpow.MinProofSize+dpow.MaxLevel*dpow.NodeSize)
		w := &workbench{backend: b}
		c := &w.climbs[0]
		w.start(c, Claim{p, proof})
		leaf, sibling := c.indices[0], hashers.Node(proof)
		want := p.Hash.Call(p.Seed(), 0, hashers.Counter(leaf), hashers.Node{})
		for level := range dpow.MaxLevel {
			w.climbRow(w.climbs[:1], level)
			pair := [2]hashers.Node{sibling, sibling}
			pair[leaf>>level&1] = want
			want = p.Hash.Call(p.Seed(), uint8(level+1), pair[0], pair[1])
		}
		if leaf < 1<<32 || c.err != nil || c.nodes[0] != want {
			t.Fatalf("leaf %d: reached %x, want %x (%v)", leaf, c.nodes, want, c.err)
		}
	})
}

func FuzzVerify(f *testing.F) {
	for _, p := range []dpow.Params{{Weight: 1, Paths: 1}, {Weight: 17, Paths: 4}, {Weight: 3000, Paths: 70}} {
		p.Hash = hashers.BLAKE3
		for _, p.Format = range []dpow.Format{dpow.Format1, dpow.Format2} {
			f.Add(p.Weight, uint16(p.Paths), proved(f, p).Proof)
		}
	}
	fast, plain := fastestVerifier(f, hashers.BLAKE3), New(hashers.Available(hashers.BLAKE3)[0])
	f.Fuzz(func(t *testing.T, weight uint64, paths uint16, proof []byte) {
		p := dpow.Params{Hash: hashers.BLAKE3, Weight: weight, Paths: int(paths % 2048)}
		if (len(proof)-dpow.Format2.HeadSize())%dpow.NodeSize == 0 {
			p.Format = dpow.Format2
		}
		ticket, err := plain.Verify(p, proof)
		for _, verdict := range fast.VerifyBatch([]Claim{{p, proof}, {p, proof}}) {
			if (verdict.Err == nil) != (err == nil) || verdict.Ticket != ticket {
				t.Fatalf("alone %v, in a batch %v", err, verdict.Err)
			}
		}
		// A ticket may differ where the draws happen not to. Nobody finds another root by chance.
		if err == nil && (weight > 1<<20 || !bytes.HasPrefix(proof, proved(t, p).Proof[:dpow.NodeSize])) {
			t.Fatal("accepted a root that is not the tree's")
		}
	})
}
