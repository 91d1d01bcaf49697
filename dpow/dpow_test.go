package dpow

import (
	"encoding/binary"
	"maps"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/hashers"
)

func TestSoundPathsIsTheLeastThatMeetsTheBound(t *testing.T) {
	for _, threshold := range []float64{0.25, 0.5, 0.6, 0.9, 0.99} {
		k, err := SoundPaths(threshold, 40, 1<<36)
		bound := func(k int) float64 { return 2 * (1 << 36) * math.Pow(threshold, float64(k)) }
		if err != nil || bound(k) >= 0x1p-40 || bound(k-1) < 0x1p-40 {
			t.Errorf("t=%v: k=%d, %v", threshold, k, err)
		}
	}
	for _, threshold := range []float64{0, 1, -1, math.NaN(), 0.99999} {
		if k, err := SoundPaths(threshold, 40, 1<<36); err == nil {
			t.Errorf("t=%v gave k=%d", threshold, k)
		}
	}
}

func TestLeavesFollowTheDefinition(t *testing.T) {
	backend := hashers.Available(hashers.SHA256)[0]
	var drawer Drawer
	for i, p := range []Params{
		{Weight: 1, Paths: 1}, {Weight: 300, Paths: 300}, {Weight: 64 * 700, Paths: 700},
		{Weight: 64*700 + 1, Paths: 700}, {Weight: 65, Paths: 1}, {Weight: MaxWeight, Paths: 507}, {Weight: 1<<33 + 5, Paths: 3},
	} {
		p.Hash = hashers.SHA256
		seed, head := p.Seed(), Head{Root: hashers.Counter(uint64(i))}
		key := p.Hash.Call(seed, 254, head.Root, head.Ticket.Output)
		want := map[uint64]bool{}
		for j := uint64(0); len(want) < p.Paths; j++ {
			out := p.Hash.Call(seed, 255, key, hashers.Counter(j))
			leaf, _ := bits.Mul64(binary.LittleEndian.Uint64(out[:]), p.Weight)
			want[leaf] = true
		}
		if got := drawer.Leaves(nil, backend, p, seed, head); !slices.Equal(got, slices.Sorted(maps.Keys(want))) {
			t.Errorf("w=%d k=%d: wrong leaves", p.Weight, p.Paths)
		}
	}
}

func TestSizesAgreeWithRandomDraws(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, p := range []Params{{Weight: 7, Paths: 7}, {Weight: 21, Paths: 3}, {Weight: 1025, Paths: 40}, {Weight: 3e8 + 1, Paths: 507}} {
		const trials = 300
		var bytes, calls float64
		for range trials {
			drawn := map[uint64]bool{}
			for len(drawn) < p.Paths {
				drawn[random.Uint64N(p.Weight)] = true
			}
			siblings := len(slices.Concat(Siblings(p.Weight, slices.Sorted(maps.Keys(drawn)))...))
			size := MinProofSize + NodeSize*siblings
			if size > MaxProofSize(p.Weight, p.Paths) {
				t.Fatalf("w=%d: %d bytes exceed the bound", p.Weight, size)
			}
			bytes, calls = bytes+float64(size)/trials, calls+float64(VerifyCalls(p.Paths, size))/trials
		}
		wantBytes, wantCalls := ExpectedCost(p.Weight, p.Paths)
		if math.Abs(bytes/wantBytes-1) > 0.02 || math.Abs(calls/wantCalls-1) > 0.02 {
			t.Errorf("w=%d: drew %.1f bytes and %.1f calls, expected %.1f and %.1f", p.Weight, bytes, calls, wantBytes, wantCalls)
		}
	}
}
