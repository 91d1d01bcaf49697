package prover

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/prooftest"
)

var long = flag.Bool("long", false, "run the measurements, which need a quiet host")

func unbounded(hash hashers.Hash) dpow.Params {
	return dpow.Params{Hash: hash, Weight: dpow.MaxWeight, Paths: 40, Format: dpow.Format2}
}

// proveFor doubles the time until the host, however busy, makes a proof in it.
func proveFor(t *testing.T, pr *Prover, p dpow.Params, window time.Duration, least uint64) Proof {
	t.Helper()
	for ; ; window *= 2 {
		proof, err := pr.ProveUntil(t.Context(), p, Goal{time.Now().Add(window), least})
		if err == nil && proof.Weight >= least {
			return proof
		}
		if !errors.Is(err, ErrTooLight) || window > time.Minute {
			t.Fatalf("weight %d, %v", proof.Weight, err)
		}
	}
}

func wantFaithful(t *testing.T, p dpow.Params, proof Proof) {
	t.Helper()
	p.Weight = proof.Weight
	want, err := Prove(t.Context(), p, Options{Threads: 1})
	if err != nil || !bytes.Equal(proof.Bytes, want.Bytes) || proof.Ticket != want.Ticket {
		t.Fatalf("the proof of weight %d is not the faithful one (%v)", p.Weight, err)
	}
}

func TestAStoppedProofIsTheOneAskedFor(t *testing.T) {
	prooftest.EachBackend(t, func(t *testing.T, b *hashers.Backend) {
		for i, threads := range threadCounts {
			p := unbounded(b.Hash())
			p.Challenge[0] = byte(i)
			wantFaithful(t, p, proveFor(t, New(Options{Backend: b, Threads: threads}), p, 8*time.Millisecond, 100))
		}
	})
}

func TestStopsEarlyAtTheGreatestWeight(t *testing.T) {
	for _, weight := range []uint64{40, 5*minTaskLeaves + 77, 1 << 19} {
		p := unbounded(hashers.BLAKE3)
		p.Weight = weight
		proof := proveFor(t, New(Options{Threads: 3}), p, time.Hour, 0)
		if wantFaithful(t, p, proof); proof.Weight != weight {
			t.Errorf("stopped at %d, not %d", proof.Weight, weight)
		}
	}
}

func TestGoalsThatCannotBeMet(t *testing.T) {
	p, soon := unbounded(hashers.BLAKE3), time.Now().Add(5*time.Millisecond)
	for _, goal := range []Goal{{soon, dpow.MaxWeight}, {time.Now().Add(-time.Second), 0}} {
		if _, err := New(Options{}).ProveUntil(t.Context(), p, goal); !errors.Is(err, ErrTooLight) {
			t.Errorf("%v gave %v", goal, err)
		}
	}
	first := p
	first.Format = dpow.Format1
	for want, c := range map[string]struct {
		p    dpow.Params
		goal Goal
	}{"format 2": {first, Goal{Deadline: soon}}, "no deadline": {p, Goal{}}, "above the greatest": {p, Goal{soon, p.Weight + 1}}} {
		if _, err := New(Options{}).ProveUntil(t.Context(), c.p, c.goal); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

// stalling returns a backend that never returns from the nth batch of a level, until the test is over.
func stalling(t *testing.T, level uint8, nth int64) (backend *hashers.Backend, stalled func() bool) {
	fast, err := hashers.Fastest(hashers.BLAKE3)
	if err != nil {
		t.Fatal(err)
	}
	var armed atomic.Bool
	var batches atomic.Int64
	over := t.Context().Done()
	backend = hashers.New("stalling", hashers.BLAKE3, func(out, pairs, seeds []hashers.Node, l uint8) {
		if armed.Load() && l == level && batches.Add(1) == nth {
			<-over
		}
		fast.Calls(out, pairs, seeds, l)
	})
	if err := backend.Check(); err != nil {
		t.Fatal(err)
	}
	armed.Store(true)
	return backend, func() bool { return batches.Load() >= nth }
}

func TestAStalledThreadHoldsNothingUp(t *testing.T) {
	const least = 8 * minTaskLeaves
	p := unbounded(hashers.BLAKE3)
	t.Run("in the tree", func(t *testing.T) {
		backend, stalled := stalling(t, 0, 30)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		p := p
		p.Weight = least
		proof, err := New(Options{Backend: backend, Threads: 2}).ProveUntil(ctx, p, Goal{time.Now().Add(time.Hour), least})
		if err != nil || !stalled() {
			t.Fatalf("stalled: %v, %v", stalled(), err)
		}
		wantFaithful(t, p, proof)
	})
	t.Run("in the toll", func(t *testing.T) {
		backend, stalled := stalling(t, dpow.KeyLevel, 1)
		proof := proveFor(t, New(Options{Backend: backend, Threads: 2}), p, 20*time.Millisecond, least)
		if wantFaithful(t, p, proof); !stalled() {
			t.Fatal("no thread was stalled")
		}
	})
}

// Pieces of any size, with a rising floor and overlaps, close into the tree of their weight at every point.
func TestATreeClosesAtEveryPrefix(t *testing.T) {
	random := rand.New(rand.NewPCG(11, 12))
	p := unbounded(hashers.BLAKE3)
	p.Paths = 1
	backend, seed := hashers.Available(p.Hash)[0], p.Seed()
	for range 6 {
		tr, w, floor := newTree(backend, seed), newWorker(backend, seed, nil), 0
		for tr.leaves < 3000 {
			first := tr.leaves
			if first%(2<<floor) == 0 && random.IntN(3) == 0 {
				floor++
			} else if first >= 2<<floor && random.IntN(3) == 0 {
				first -= 2 << floor
			}
			end := tr.leaves + (1+random.Uint64N(uint64(1+400>>floor)))<<floor
			built, err := w.build(t.Context(), span{first, end, floor}, tr.least.Output)
			if err != nil {
				t.Fatal(err)
			}
			tr.add(built)
			p.Weight = end
			if got := tr.close(p.Hash).head.Append(nil); !bytes.HasPrefix(prooftest.ObviousProof(p), got) {
				t.Fatalf("weight %d, floor %d: wrong root or ticket", end, floor)
			}
		}
		tr.release()
	}
}

func TestTheAllowanceFollowsTheHostWithinBounds(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct {
		delays       delays
		window, want time.Duration
	}{
		{delays{}, time.Second, 3 * ms}, {delays{}, 10 * time.Second, 25 * ms}, {delays{}, 4 * ms, ms},
		{delays{stall: 2 * ms}, time.Second, 4 * ms}, {delays{stall: time.Second}, time.Second, 5 * ms},
		{delays{late: 5 * ms}, time.Second, 8 * ms}, {delays{late: time.Hour}, time.Second, 103 * ms},
	} {
		if got := c.delays.allowance(c.window); got != c.want {
			t.Errorf("%+v in %v: %v, want %v", c.delays, c.window, got, c.want)
		}
	}
}

func believeAnyRoot(t *testing.T) {
	strict := sameRoot
	sameRoot = func(_, _ hashers.Node) bool { return true }
	t.Cleanup(func() { sameRoot = strict })
}

// An instantDevice leaves its roots as zeros.
type instantDevice struct{ Device }

func (instantDevice) Ready(hashers.Hash) (Launch, bool) { return Launch{1 << 30, time.Hour}, true }

func (instantDevice) Subtrees(context.Context, []hashers.Node, hashers.Node, int, uint64, hashers.Node) (hashers.Ticket, bool, error) {
	return hashers.Ticket{}, false, nil
}

// Past the middle of its window, a tree raises its floor only as far as its memory demands.
func TestAGrowingTreeThinsItsRows(t *testing.T) {
	if testing.Short() {
		t.Skip("joins millions of nodes")
	}
	believeAnyRoot(t)
	p := unbounded(hashers.BLAKE3)
	p.Weight = 1<<26 + 12345
	options, err := Options{Threads: 1, Devices: []Device{instantDevice{}}, DevicesOnly: true, Verify: func(dpow.Params, []byte) error { return nil }}.resolve(p)
	if err != nil {
		t.Fatal(err)
	}
	a := attempt{prover: New(options), options: options, params: p, began: time.Now().Add(-2 * time.Hour), goal: Goal{time.Now().Add(time.Hour), p.Weight}}
	a.crew, a.tree, a.deviceLeaves = newCrew(options, p, a.seed), newTree(options.Backend, a.seed), make([]uint64, 1)
	defer a.crew.dismiss()
	if err := a.grow(t.Context(), a.goal.Deadline); err != nil {
		t.Fatal(err)
	}
	blocks := 0
	for _, r := range a.tree.rows {
		blocks += len(r.blocks)
	}
	if stored := blocks * blockNodes * dpow.NodeSize; a.tree.leaves != p.Weight || stored > 35<<20 {
		t.Errorf("%d leaves take %d bytes, from row %d up", a.tree.leaves, stored, a.tree.floor)
	}
}
