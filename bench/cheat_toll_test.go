package bench

import (
	"math"
	"testing"

	"github.com/sievebench/sievebench/dpow"
)

func TestEveryMoveOfACheaterPaysTheToll(t *testing.T) {
	r := testRunner(t)
	ours, _ := dpow.Format2.SoundPaths(cheatThreshold, cheatSecurity, tollCheatWeight)
	for m, name := range moveNames {
		c := r.tollCheater(10, move(m))
		want := c.acceptance()
		if c.move == unpaidToll { // its lucky key pays only by chance
			want /= float64(dpow.MeanTollCalls(tollCheatWeight))
		}
		if got := seededTrials(t, c, 150); math.Abs(got-want) > 0.1 || got == 0 {
			t.Errorf("%s at the paper's k won %v, and the model says %v", name, got, want)
		}
		if got := seededTrials(t, r.tollCheater(ours, move(m)), 30); got > 0 {
			t.Errorf("%s at our k won %v", name, got)
		}
	}
}

func TestACheaterOfFormat2StaysUnderItsBounds(t *testing.T) {
	backend := testRunner(t).backend
	for _, threshold := range []float64{0.5, 0.9, 0.97} {
		k, _ := dpow.Format2.SoundPaths(threshold, 40, dpow.MaxWeight)
		for _, weight := range []uint64{1 << 16, 1e9, dpow.MaxWeight} {
			c := bestCheater(backend, dpow.Format2, weight, k)
			if got := c.speedup(); got >= 1/threshold || speedupBound(dpow.Format2, k) > 1/threshold {
				t.Errorf("t = %v, w = %d: speedup %v", threshold, weight, got)
			}
			c.budget = threshold * 2 * float64(weight)
			if got := c.tuned(cheater.acceptance).acceptance(); got >= 0x1p-40 {
				t.Errorf("t = %v, w = %d: accepted with a chance of %v", threshold, weight, got)
			}
		}
	}
	c := bestCheater(backend, dpow.Format2, 5001, 32)
	if got := seededTrials(t, c, 10); got < 0.99 || c.built >= 5001 {
		t.Errorf("with %d real leaves and no limit, %v of its proofs are accepted", c.built, got)
	}
}
