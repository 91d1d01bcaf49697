package pace

import (
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/selfprofile"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// Safety needs the bound in every step, and not on average. Four tuned nodes run here, and the last
// one's profile names the share that such a network tolerates. An adversary with just that share may
// reach a third of the work in one step of 100.
func TestTheToleratedShareOfATunedNetworkHoldsInAllButItsWorstSteps(t *testing.T) {
	const nodes, warmUp, steps, hostSpeed = 4, 200, 1000, 2
	for _, deviation := range []float64{0.015, 0.1} {
		correct := make([]float64, steps)
		var log selfprofile.Log
		for seed := range uint64(nodes) {
			h, speedOf := newTunedHost(1<<40), noisy(seed+1, hostSpeed, deviation)
			for step := -warmUp; step < steps; step++ {
				speed := speedOf()
				h.speed = steady(speed)
				share, _ := h.run(0)
				if step < 0 {
					continue
				}
				correct[step] += share * ceiling
				log.Add(selfprofile.Step{
					Window: window, Proving: time.Second, Leaves: uint64(speed * fullRate), Sent: uint64(share * ceiling),
					Verified: core.Tally{Messages: nodes, Weight: nodes * ceiling}, Verifying: time.Millisecond,
				})
			}
		}
		p, err := log.Profile(selfprofile.Node{
			Genesis: core.Genesis{Hash: hashers.SHA256, Paths: 507, Step: stepLength, SendAt: window, MinWeight: 1 << 10, MaxWeight: 1 << 36, BlockSize: 1 << 10},
			Host:    results.Host{Cores: 1}, Setup: results.Setup{Threads: 1}, Tuned: true,
		})
		if err != nil {
			t.Fatal(err)
		}
		// An adversary hashes for a step and a reserve, and skips all that t allows.
		stepsOver := func(share float64) (over int) {
			faulty := share / (1 - share) * nodes * hostSpeed * fullRate * (2*stepLength - window).Seconds() / p.WorkThreshold
			for _, work := range correct {
				if faulty/(faulty+work) >= results.Rho {
					over++
				}
			}
			return over
		}
		printed, byTheMean := stepsOver(p.ToleratedShare), stepsOver(1/(1+2*p.Speedup.Total))
		t.Logf("deviation %v: %.3f is tolerated and fails in %d steps; by the mean it would fail in %d", deviation, p.ToleratedShare, printed, byTheMean)
		// One in 100 comes to 10 of these steps, give or take 3, and the profile has its own error from 500 samples.
		if printed > 20 || byTheMean < 10*steps/100 {
			t.Errorf("with a deviation of %v, the printed share fails in %d of %d steps, and that of the mean in %d", deviation, printed, steps, byTheMean)
		}
		if stepsOver(1.25*p.ToleratedShare) <= steps/100 {
			t.Errorf("with a deviation of %v, a quarter more than the printed share would do", deviation)
		}
	}
}
