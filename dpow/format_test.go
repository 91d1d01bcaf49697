package dpow

import (
	"math"
	"math/bits"
	"testing"

	"github.com/sievebench/sievebench/hashers"
)

func TestFormat2NeedsFewerPathsAtAnyWeight(t *testing.T) {
	for _, maxWeight := range []uint64{1 << 10, 1 << 36, MaxWeight} {
		for _, threshold := range []float64{0.25, 0.5, 0.6, 0.9, 0.99} {
			k, err := Format2.SoundPaths(threshold, 40, maxWeight)
			bound := func(k int) float64 { return 4096 * math.Pow(threshold, float64(k)) }
			if err != nil || bound(k) >= 0x1p-40 || bound(k-1) < 0x1p-40 || threshold == 0.9 && k != 343 {
				t.Errorf("t=%v: k=%d, %v", threshold, k, err)
			}
		}
	}
	if k, err := Format(0).SoundPaths(0.9, 40, 1<<36); k != 507 || err != nil {
		t.Errorf("the zero format gave k=%d, %v", k, err)
	}
	if bytes, _ := Format2.ExpectedCost(1e9, 343); bytes > 115_000 {
		t.Errorf("a proof has %.0f bytes", bytes)
	}
}

func TestTheLimitIsTheLastKeyThatPays(t *testing.T) {
	for weight, d := range map[uint64]uint64{1: 1, 2048: 1, 2049: 2, 6000: 3, 1e9: 488282, MaxWeight: 1 << 29} {
		limit := Toll{Weight: weight}.Limit()
		at, _ := bits.Mul64(limit, d)
		past, _ := bits.Mul64(limit+1, d)
		if MeanTollCalls(weight) != d || at != 0 || past == 0 && limit != math.MaxUint64 {
			t.Errorf("w=%d: D=%d, limit %d", weight, MeanTollCalls(weight), limit)
		}
	}
}

func TestAHeadSurvivesItsEncoding(t *testing.T) {
	for format, size := range map[Format]int{0: 49, Format1: 49, Format2: 57} {
		head := Head{Root: hashers.Counter(1), Ticket: hashers.Ticket{Level: 2, A: hashers.Counter(3), B: hashers.Counter(4)}}
		if format == Format2 {
			head.Toll = 1<<40 + 5
		}
		data := format.AppendHead(nil, head)
		got, rest, err := format.Split(append(data, 9))
		if len(data) != size || format.HeadSize() != size || got != head || len(rest) != 1 || err != nil {
			t.Errorf("format %d: %d bytes gave %+v, %v", format, len(data), got, err)
		}
		if _, _, err := format.Split(data[:size-1]); err == nil {
			t.Errorf("format %d: a cut head was read", format)
		}
	}
	if err := (Params{Hash: hashers.SHA256, Weight: 1, Paths: 1, Format: 3}).Validate(); err == nil {
		t.Error("format 3 is valid")
	}
}
