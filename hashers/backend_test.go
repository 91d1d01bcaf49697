package hashers

import (
	"context"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
)

// eachBackend skips only for a missing instruction set: a failed known-answer test is a failure.
func eachBackend(t *testing.T, test func(t *testing.T, b *Backend)) {
	run := func(name string, b *Backend) {
		t.Run(name, func(t *testing.T) {
			if b.batch == nil {
				t.Skip(b.Check())
			}
			if err := b.Check(); err != nil {
				t.Fatal(err)
			}
			test(t, b)
		})
	}
	for _, b := range Backends() {
		// Both sets are tested, whichever would win here.
		if k := assembly[b.name]; k.supported && k.wide != nil {
			run(b.name+"/narrow", k.alone(b.name, b.hash))
			run(b.name+"/wide", k.wide.alone(b.name, b.hash))
		} else {
			run(b.name, b)
		}
	}
}

// obvious builds subtrees by the definition.
type obvious struct {
	hash  Hash
	seed  Node
	least *Ticket
}

func (o *obvious) node(level int, index uint64) Node {
	t := Ticket{Level: uint8(level), A: Counter(index)}
	if level > 0 {
		t.A, t.B = o.node(level-1, 2*index), o.node(level-1, 2*index+1)
	}
	t.Output = bySum(o.hash, o.seed, t.Level, t.A, t.B)
	if o.least == nil || t.Beats(*o.least) {
		o.least = &t
	}
	return t.Output
}

func bySum(hash Hash, seed Node, level uint8, a, b Node) Node {
	digest := hash.Sum([]byte(string(a[:]) + string(b[:]) + string(seed[:]) + string([]byte{level})))
	return Node(digest[:16])
}

func randomNodes(random *rand.Rand, n int) []Node {
	nodes := make([]Node, n)
	for i := range nodes {
		for j := range nodes[i] {
			nodes[i][j] = byte(random.Uint32())
		}
	}
	return nodes
}

func TestKnownAnswersFollowFromTheDefinition(t *testing.T) {
	nodes, indices := testInputs()
	seeds := nodes[2*testCalls:]
	for hash, want := range knownAnswers {
		out := make([]Node, 3*testCalls)
		o := obvious{hash: hash, seed: seeds[0]}
		for i := range testCalls {
			out[i] = bySum(hash, seeds[i], testLevel, nodes[2*i], nodes[2*i+1])
			out[testCalls+i] = bySum(hash, seeds[0], testLevel, nodes[2*i], nodes[2*i+1])
			out[2*testCalls+i] = o.node(testHeight, indices[i])
		}
		if got := transcriptDigest(out, *o.least); got != want {
			t.Errorf("%s: the definition gives %s", hash, got)
		}
	}
}

func TestCallsAtEveryLaneBoundary(t *testing.T) {
	eachBackend(t, func(t *testing.T, b *Backend) {
		random := rand.New(rand.NewPCG(1, 2))
		for _, n := range []int{0, 1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, maxKernelCalls, maxKernelCalls + 37} {
			for _, seedCount := range []int{1, n} {
				pairs, seeds, level := randomNodes(random, 2*n), randomNodes(random, seedCount), uint8(random.Uint32())
				out := make([]Node, n+1)
				b.Calls(out[:n], pairs, seeds, level)
				for i := range n {
					if out[i] != bySum(b.Hash(), seeds[i%seedCount], level, pairs[2*i], pairs[2*i+1]) {
						t.Fatalf("call %d of %d, with %d seeds, is wrong", i, n, seedCount)
					}
				}
				if out[n] != (Node{}) {
					t.Fatalf("a batch of %d wrote past its output", n)
				}
			}
		}
	})
}

func TestRootsAndTicketsAroundAndAboveLeaf2To32(t *testing.T) {
	eachBackend(t, func(t *testing.T, b *Backend) {
		random := rand.New(rand.NewPCG(3, 4))
		for height := range 8 {
			indices := []uint64{1<<(32-height) - 1, 1 << (32 - height), 1<<(40-height) - 1}
			for range random.IntN(40) {
				indices = append(indices, random.Uint64N(1<<(40-height)))
			}
			o := obvious{hash: b.Hash(), seed: randomNodes(random, 1)[0]}
			forest := b.NewForest(o.seed)
			out := make([]Node, len(indices))
			if err := forest.Roots(t.Context(), out, height, indices); err != nil {
				t.Fatal(err)
			}
			for i, index := range indices {
				if out[i] != o.node(height, index) {
					t.Fatalf("node %d of row %d is wrong", index, height)
				}
			}
			if forest.Least() != *o.least {
				t.Fatalf("height %d: ticket %x, want %x", height, forest.Least(), *o.least)
			}
		}
	})
}

func TestTheLastLeafBelow2To32CanBeTheTicket(t *testing.T) {
	eachBackend(t, func(t *testing.T, b *Backend) {
		forest := b.NewForest(Node{})
		if err := forest.Roots(t.Context(), make([]Node, 1), 0, []uint64{1<<32 - 1}); err != nil {
			t.Fatal(err)
		}
		if got := forest.Least().A; got != Counter(1<<32-1) {
			t.Fatalf("the ticket names leaf %x", got)
		}
	})
}

func TestRootsStopWhenCancelled(t *testing.T) {
	eachBackend(t, func(t *testing.T, b *Backend) {
		ctx, cancel := context.WithCancel(t.Context())
		go cancel()
		if err := b.NewForest(Node{}).Roots(ctx, make([]Node, 1), MaxHeight, []uint64{0}); !errors.Is(err, context.Canceled) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestAWarmForestAllocatesNothing(t *testing.T) {
	eachBackend(t, func(t *testing.T, b *Backend) {
		forest, out, indices := b.NewForest(Node{}), make([]Node, 2), []uint64{0, 1}
		build := func() {
			if err := forest.Roots(t.Context(), out, 1, indices); err != nil {
				t.Fatal(err)
			}
		}
		if n := testing.AllocsPerRun(200, build); n > 0 {
			t.Fatalf("%v allocations a run", n)
		}
	})
}

func TestOneWrongBitFailsTheKnownAnswerTest(t *testing.T) {
	good := oneAtATime(SHA256.Sum)
	if err := New("good", SHA256, good).Check(); err != nil {
		t.Fatal(err)
	}
	bad := New("bad", SHA256, func(out, pairs, seeds []Node, level uint8) {
		good(out, pairs, seeds, level)
		out[len(out)-1][15] ^= 1
	})
	if err := bad.Check(); err == nil || !strings.Contains(err.Error(), "known-answer") {
		t.Fatalf("got %v", err)
	}
	defer func() {
		if recover() == nil {
			t.Error("a failed backend computed a batch")
		}
	}()
	bad.Calls(make([]Node, 1), make([]Node, 2), make([]Node, 1), 0)
}

func TestLookupSaysWhyNot(t *testing.T) {
	if _, err := Lookup("md5-fast"); err == nil || !strings.Contains(err.Error(), "sha256-stdlib") {
		t.Errorf("an unknown name gave %v", err)
	}
	_, armErr := Lookup("blake3-neon")
	_, x86Err := Lookup("blake3-avx2")
	if err := errors.Join(armErr, x86Err); err == nil || !strings.Contains(err.Error(), "needs an a") {
		t.Errorf("a backend for another processor gave %v", err)
	}
}

func TestFastestIsAnAvailableBackendOfThatHash(t *testing.T) {
	for _, hash := range []Hash{SHA256, BLAKE3} {
		if b, err := Fastest(hash); err != nil || b.Hash() != hash || b.Check() != nil {
			t.Errorf("%s: got %v, %v", hash, b, err)
		}
	}
	if _, err := Fastest("md5"); err == nil {
		t.Error("an unknown hash function has a fastest backend")
	}
}
