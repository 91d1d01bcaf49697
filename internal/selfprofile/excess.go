package selfprofile

import (
	"fmt"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// settledSteps outweigh a slow start.
const settledSteps = 10

// Allowed returns the speedup that the genesis allows: that against a node which uses all of its hardware until the send time.
func Allowed(n Node) float64 {
	return n.speedupAtBest().Total
}

func (n Node) speedupAtBest() results.Speedup {
	s, sendAt := n.settings(), n.Genesis.SendAt.Seconds()
	f := results.Speedup{Skipping: 1 / s.WorkThreshold, Time: (2*s.StepSeconds - sendAt) / sendAt, Hardware: s.HardwareFactor}
	f.Total = f.Skipping * f.Time * f.Hardware
	return f
}

// FarAbove returns the factor over [Allowed] from which a speedup calls for action. Format 1 needs room for its margin.
func FarAbove(f dpow.Format) float64 {
	if f == dpow.Format2 {
		return 1.25
	}
	return 2
}

// Excess returns the node's speedup over what its genesis allows, or 0 before it has sent.
// If that has settled far above 1, remedy names the largest cause and what to do.
func (l Log) Excess(n Node) (factor float64, remedy string) {
	s, known := l.summary(n)
	if !known {
		return 0, ""
	}
	measured, best := n.speedup(s), n.speedupAtBest()
	factor = measured.Total / best.Total
	if factor <= FarAbove(n.Genesis.ProofFormat) || len(l.steps) < settledSteps {
		return factor, ""
	}
	var largest float64
	consider := func(size float64, advice string) {
		if size > largest {
			largest, remedy = size, advice
		}
	}
	gpus := n.idleGPUs() / s.rate.Median
	consider(1+gpus, "a GPU is idle or out of service: pass --device all, and see sievebench devices")
	consider(n.idleHardware(s.rate.Median)-gpus, "it proves on only some of its cores: leave out --threads, set no GOMAXPROCS, and calibrate without them")
	consider(s.capped, n.capAdvice())
	consider(measured.Margin, n.marginAdvice(s, len(l.steps)))
	consider(measured.Backend, "its profile names a slow backend: calibrate without --backend")
	consider(measured.Time/best.Time, "it starts to prove late in each step: check its clock, its disk and other load")
	return factor, fmt.Sprintf("This node's speedup is %s, where the genesis allows %s, mostly since %s.", units.Factor(measured.Total), units.Factor(best.Total), remedy)
}

func (n Node) capAdvice() string {
	if n.Cap != 0 && n.Cap < n.Genesis.MaxWeight {
		return "--weight holds it back: raise that or leave it out, unless a plan asked for it"
	}
	return "it reaches the genesis's greatest weight: make a genesis with a shorter step or a greater --max-weight"
}

func (n Node) marginAdvice(s summary, steps int) string {
	atCap := func(most uint64) bool { return most != 0 && s.weight >= 0.9*float64(most) }
	switch {
	case n.isDeadline() || s.missed*10 > steps:
		return "it misses steps or closes its proofs early: stop other load, or give it cores of its own"
	case atCap(n.Cap) || atCap(n.Genesis.MaxWeight):
		return n.capAdvice()
	case n.Tuned:
		return "its rate swings from step to step: give it cores of its own, or move the network to proof format 2"
	}
	return "its weight is far below what it can prove: calibrate again, or run it with --tune"
}
