package prover

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/prooftest"
)

var threadCounts = []int{1, 2, 7}

func TestEveryBackendReproducesTheVectors(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		for i, v := range prooftest.Vectors(t, b.Hash()) {
			for j, threads := range threadCounts {
				if testing.Short() && j != i%len(threadCounts) { // the counts take turns
					continue
				}
				proof, err := Prove(t.Context(), v.Params(t), Options{Backend: b, Threads: threads})
				if err != nil {
					t.Fatal(err)
				}
				digest := sha256.Sum256(proof.Bytes)
				if hex.EncodeToString(digest[:]) != v.ProofSHA256 || hex.EncodeToString(proof.Ticket[:]) != v.TicketOutput {
					t.Errorf("weight %d on %d threads: wrong proof or ticket", v.Weight, threads)
				}
			}
		}
	})
}

// Small trees with a raised floor take the paths that only huge ones would.
func TestAgreesWithTheObviousProver(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	weights := []uint64{1, 2, 3, 5, 31, 32, 33, 63, 65, 127, 129, 511, 512, 513, 1023, 1025, 2*minTaskLeaves + 77}
	for range 12 {
		weights = append(weights, 1+random.Uint64N(5000))
	}
	obvious := map[dpow.Params][]byte{}
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		random := rand.New(rand.NewPCG(7, 8))
		for i, weight := range weights {
			p := dpow.Params{Hash: b.Hash(), Challenge: [32]byte{byte(i)}, Weight: weight, Paths: 1 + random.IntN(int(min(weight, 1<<(i%10)))), Format: dpow.Format(1 + i%2)}
			if obvious[p] == nil {
				obvious[p] = prooftest.ObviousProof(p)
			}
			for _, threads := range threadCounts {
				floor := random.IntN(8)
				pr := New(Options{Backend: b, Threads: threads})
				pr.floor = func(uint64, int) int { return floor }
				proof, err := pr.Prove(t.Context(), p)
				if err != nil || !bytes.Equal(proof.Bytes, obvious[p]) {
					t.Fatalf("w=%d k=%d threads=%d floor=%d: wrong proof (%v)", weight, p.Paths, threads, floor, err)
				}
			}
		}
	})
}

func TestTheShortLastNodeOfATreeAbove2To32(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		const first = 1<<39 + 1<<32
		var seed hashers.Node
		leaf := func(i uint64) hashers.Node { return b.Hash().Call(seed, 0, hashers.Counter(first+i), hashers.Node{}) }
		want := b.Hash().Call(seed, 2, b.Hash().Call(seed, 1, leaf(0), leaf(1)), leaf(2))
		got, err := newWorker(b, seed, nil).rebuild(t.Context(), first+3, 20, []uint64{first >> 20})
		if err != nil || got[0] != want {
			t.Fatalf("got %x, %v; want %x", got[0], err, want)
		}
	})
}

func TestPinnedThreadsGiveTheSameProof(t *testing.T) {
	p := dpow.Params{Hash: hashers.BLAKE3, Weight: 40000, Paths: 20}
	proof, err := Prove(t.Context(), p, Options{Threads: 3, CPUs: append(affinity.Allowed(), 1000)})
	if err != nil || !bytes.Equal(proof.Bytes, prooftest.ObviousProof(p)) {
		t.Fatalf("wrong proof (%v)", err)
	}
}

func TestProgressRisesToTheWeight(t *testing.T) {
	var seen []uint64
	p := dpow.Params{Hash: hashers.BLAKE3, Weight: 200001, Paths: 8}
	if _, err := Prove(t.Context(), p, Options{Threads: 3, Progress: func(n uint64) { seen = append(seen, n) }}); err != nil {
		t.Fatal(err)
	}
	if len(seen) < 10 || !slices.IsSorted(seen) || seen[len(seen)-1] != p.Weight {
		t.Fatalf("progress was %v", seen)
	}
}

func TestCancellingStopsAHeavyProofInLittleMemory(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	p := dpow.Params{Hash: hashers.SHA256, Weight: 1e9, Paths: 507}
	_, err := Prove(ctx, p, Options{Threads: 2, Progress: func(uint64) { cancel() }})
	runtime.ReadMemStats(&after)
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 16<<20 {
		t.Fatalf("allocated %d bytes", allocated)
	}
}

func TestStoredRowsAreBoundedAtAnyWeight(t *testing.T) {
	for _, weight := range []uint64{1 << 20, 1<<21 - 1, 1e9, dpow.MaxWeight - 1, dpow.MaxWeight} {
		for _, paths := range []int{1, 507, dpow.MaxPaths} {
			floor := floorLevel(weight, paths)
			if dpow.RowWidth(weight, floor) > maxSubtrees || floor > hashers.MaxHeight {
				t.Errorf("w=%d k=%d: floor %d", weight, paths, floor)
			}
		}
	}
}

func TestRefusesWhatCannotBeProved(t *testing.T) {
	good := dpow.Params{Hash: hashers.SHA256, Weight: 8, Paths: 2}
	broken := hashers.New("broken", hashers.SHA256, func(_, _, _ []hashers.Node, _ uint8) {})
	for want, c := range map[string]struct {
		p dpow.Params
		o Options
	}{
		"unknown hash":    {dpow.Params{Weight: 8, Paths: 2}, Options{}},
		"need a weight":   {dpow.Params{Hash: hashers.SHA256, Weight: 1, Paths: 2}, Options{}},
		"threads":         {good, Options{Threads: -1}},
		"computes blake3": {good, Options{Backend: hashers.Available(hashers.BLAKE3)[0]}},
		"need Verify":     {good, Options{Devices: []Device{nil}}},
		"known-answer":    {good, Options{Backend: broken}},
	} {
		if _, err := Prove(t.Context(), c.p, c.o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}
