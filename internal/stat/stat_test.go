package stat

import (
	"math"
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

func TestARateThatWandersHasNotFallen(t *testing.T) {
	const runs = 1000
	random := rand.New(rand.NewPCG(1, 2))
	fell := func(samples int, noise, correlation float64, trend func(done float64) float64) (count int) {
		for range runs {
			run, level := make([]float64, samples), random.NormFloat64()
			for i := range run {
				level = correlation*level + math.Sqrt(1-correlation*correlation)*random.NormFloat64()
				run[i] = trend(float64(i)/float64(samples)) * math.Exp(noise*level)
			}
			if Fell(run) {
				count++
			}
		}
		return count
	}
	for _, samples := range []int{20, 100} {
		for _, correlation := range []float64{0, 0.8} {
			if n := fell(samples, 0.07, correlation, func(float64) float64 { return 1 }); n > runs/30 {
				t.Errorf("%d steady samples with a correlation of %v fell in %d of %d runs", samples, correlation, n, runs)
			}
		}
	}
	credits := fell(20, 0.07, 0.8, func(done float64) float64 { return map[bool]float64{true: 1, false: 0.6}[done < 0.5] })
	heat := fell(20, 0.01, 0.8, func(done float64) float64 { return 1 - 0.15*done })
	if min(credits, heat) < runs*9/10 {
		t.Errorf("of %d real falls, %d sudden and %d slow ones were seen", runs, credits, heat)
	}
}
