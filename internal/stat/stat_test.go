package stat

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestIntervalCoversTheMedianAsOftenAsItSays(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{2, 5, 6, 11, 40} {
		const trials = 10000
		var covered, claimed float64
		for range trials {
			values := make([]float64, n)
			for i := range values {
				values[i] = random.NormFloat64()
			}
			var low, high float64
			if low, high, claimed = Interval(values); low < 0 && high > 0 {
				covered += 1.0 / trials
			}
		}
		if covered < claimed-0.03 || covered > claimed+0.03 || (claimed >= 0.95) != (n >= 6) {
			t.Errorf("%d samples: claimed %.3f, covered %.3f", n, claimed, covered)
		}
	}
}

func TestBestNeedsEnoughRoundsAndAClearLead(t *testing.T) {
	rounds := func(n int, value float64) []float64 { return slices.Repeat([]float64{value}, n) }
	for _, c := range []struct {
		lead   []float64
		clears bool
	}{{rounds(6, 2), true}, {rounds(5, 2), false}, {rounds(30, 1.005), false}, {append(rounds(5, 2), 0.9), false}} {
		if best, significant := Best([][]float64{rounds(len(c.lead), 1), c.lead}); best != 1 || significant != c.clears {
			t.Errorf("%v: best %d, significant %v", c.lead, best, significant)
		}
	}
}

func TestInterleaveWarmsUpAndAlternates(t *testing.T) {
	turn := 0.0
	got, err := Interleave(2, 2, func(int) (float64, error) { turn++; return turn, nil })
	if err != nil || !slices.Equal(got[0], []float64{3, 6}) || !slices.Equal(got[1], []float64{4, 5}) {
		t.Errorf("%v, %v", got, err)
	}
}
