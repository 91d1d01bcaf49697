package selfprofile

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// ErrTooEarly is the error of a Log that lacks the steps for a profile.
var ErrTooEarly = errors.New("the node has not yet sent and verified a message: ask again in a few steps")

// Profile returns the steps as a profile of this host in the network that it runs in.
func (l Log) Profile(n Node) (*results.Profile, error) {
	g := n.Genesis
	s, known := l.summary(n)
	var verifyRates, verifying, nodes []float64
	for _, step := range l.steps {
		if count := uint64(step.Verified.Messages); count > 0 && step.Verifying > 0 {
			_, calls := g.ProofFormat.ExpectedCost(max(step.Verified.Weight/count, g.MinWeight), g.Paths)
			verifyRates = append(verifyRates, float64(count)*calls/step.Verifying.Seconds())
			verifying, nodes = append(verifying, step.Verifying.Seconds()), append(nodes, float64(count))
		}
	}
	if !known || len(verifyRates) == 0 {
		return nil, ErrTooEarly
	}
	p := &results.Profile{
		Origin: results.NewOrigin(results.ProfileFormat, "sievebench node"), Host: n.Host, Setup: n.Setup,
		Devices: n.Devices, DevicesOnly: n.DevicesOnly && slices.ContainsFunc(n.Devices, func(d results.Device) bool { return !d.Idle }),
		Weight: min(max(uint64(s.weight), g.MinWeight), g.MaxWeight), Rate: s.rate, VerifyRate: stat.Median(verifyRates), VerifySamples: verifyRates,
		Candidates: []results.Candidate{}, Trials: []results.Trial{}, Warnings: []string{},
	}
	p.Settings = n.settings()
	p.Nodes = min(int(math.Round(stat.Median(nodes))), results.MaxNodes)
	p.Budget = n.budget(p, s, stat.Median(verifying))
	p.Adversary = budget.Attack(p.Parameters, s.weight, budget.DeviceOfRate(0))
	p.Warn(l.warnings(n, s, p.Reserve)...)
	if n.isDeadline() {
		p.Deadline = &results.Deadline{Weight: p.Weight, Parameters: p.Parameters, Adversary: p.Adversary, Sent: s.rate.Sent}
		n.restateInFormat1(p)
	} else if n.Tuned {
		p.Command += " --tune"
	}
	return p, nil
}

// budget divides up the step as it was measured. What the other terms leave of the reserve counts as transfer.
func (n Node) budget(p *results.Profile, s summary, verifying float64) results.Budget {
	const instant = 1e-9 // a profile has no term of 0
	g := n.Genesis
	b := results.Budget{Paths: g.Paths, LeastWeight: g.MinWeight, WindowSeconds: s.window, Speedup: n.speedup(s), PaperShare: p.WorkThreshold * results.Rho}
	b.PaperPaths, _ = dpow.PaperPaths(p.WorkThreshold, p.Security) // no more than the genesis's k
	b.ProofBytes, _ = g.ProofFormat.ExpectedCost(p.Weight, g.Paths)
	b.MessageBytes = budget.MessageBytes(b.ProofBytes, p.Nodes, g.BlockSize) + budget.SignatureBytes(g.ProofFormat)
	afterSending := (g.Step - g.SendAt).Seconds()
	verifying = max(min(verifying, afterSending), instant)
	b.Reserve = results.Reserve{Delay: p.DelaySeconds, Skew: 2 * p.SkewSeconds, Verification: verifying, Protocol: max(g.SendAt.Seconds()-s.window, instant)}
	b.Reserve.Transfer = max(afterSending-b.Reserve.Delay-b.Reserve.Skew-verifying, 0)
	b.VerificationOverhead = verifying / p.StepSeconds
	steps := budget.Shares(s.rate.Sent, s.rate.Safe)
	b.BadStep = budget.BadStep(p.Settings, []budget.Host{{MedianRate: 1, SafeRate: 1, FixedSteps: steps, DeadlineSteps: steps}})
	b.ToleratedShare = budget.Tolerated(b)
	return b
}

// restateInFormat1 gives the top of a format 2 node's profile the meaning that it has in every profile. It keeps k, and with
// it the size of a proof and the reserve, and lowers t to what that k is sound for. The weight is sized as a calibration would.
func (n Node) restateInFormat1(p *results.Profile) {
	n.Genesis.ProofFormat = dpow.Format1
	nodes := p.Nodes
	p.Settings = n.settings()
	p.Nodes = nodes
	p.PaperPaths, _ = dpow.PaperPaths(p.WorkThreshold, p.Security) // no more than the genesis's k
	p.Rate.Sent, p.Rate.Safe = nil, budget.SafeRate(p.Rate.Samples, p.Rate.Median, p.Rate.Seconds)
	p.Weight = max(budget.Weight(p.Rate.Safe, p.WindowSeconds, p.Paths, p.MaxWeight), uint64(p.Paths))
	p.LeastWeight = min(p.LeastWeight, p.Weight)
	p.Speedup.Skipping, p.Speedup.Idle = 1/p.WorkThreshold, n.idleHardware(p.Rate.Median)
	p.Speedup.Margin = max(1, p.Rate.Median*p.WindowSeconds/budget.Calls(p.Weight, p.Paths))
	p.Speedup, p.BadStep, p.PaperShare = budget.WithTotal(p.Speedup), 1, p.WorkThreshold*results.Rho
	p.ToleratedShare = budget.Tolerated(p.Budget)
	p.Adversary = budget.Attack(p.Parameters, float64(p.Weight), budget.DeviceOfRate(0))
}

func (l Log) warnings(n Node, s summary, reserve results.Reserve) (warnings []results.Warning) {
	warn := func(when bool, code results.WarningCode, values results.Values, text string) {
		if when {
			warnings = append(warnings, results.Warning{Code: code, Text: text, Values: values})
		}
	}
	steps := len(l.steps)
	warn(steps < budget.TellingSteps, results.WarnShortRun, results.Values{"steps": float64(steps), "needed_steps": budget.TellingSteps}, fmt.Sprintf(
		"It rests on %s, too few to show the worst step in 100, which takes %d. Let the node run longer.", units.Plural(steps, "step"), budget.TellingSteps))
	warn(float64(s.missed) > budget.BadStepRate*float64(steps), results.WarnMissedSteps, results.Values{"steps": float64(s.missed)}, fmt.Sprintf(
		"The node missed %d of %d steps, which raises its margin. Use a quieter host or dedicated cores.", s.missed, steps))
	warn(n.Tuned && !n.isDeadline(), results.WarnNeedsTuning, results.Values{"margin": s.margin}, "Its margin holds only for a node that runs with --tune.")
	warn(reserve.Transfer == 0, results.WarnNarrowReserve, nil, "The genesis's reserve has no room for the delay and the skew that this profile assumes.")
	return warnings
}
