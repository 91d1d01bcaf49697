package calibrate

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/results"
)

const (
	// The slowest host may slow by this factor before it falls under the least weight.
	slowdownRoom = 16
	day          = 24 * 3600
	// txBytes is the size of the transactions that throughput and disk are given for.
	txBytes = 250
)

// describe works out all that follows from the chosen network.
func (p planner) describe(ctx context.Context, q budget.Point) (*results.Plan, error) {
	slowest := slices.Min(q.Weights)
	q.LeastWeight = cmp.Or(p.LeastWeight, max(uint64(q.Paths), slowest/slowdownRoom))
	if q.LeastWeight < uint64(q.Paths) || q.LeastWeight > slowest {
		return nil, fmt.Errorf("a least weight of %d is out of range: use k = %d to the slowest host's weight in proof format %d, which is %d", q.LeastWeight, q.Paths, q.ProofFormat.Number(), slowest)
	}
	stepsPerDay, total := day/q.StepSeconds, float64(q.Nodes)*budget.MeanWeight(p.hosts, q.Weights)
	// Blocks are proposed in every other step only.
	meanMessage := q.MessageBytes - float64(q.BlockBytes)/2
	plan := &results.Plan{
		Origin:     results.NewOrigin(results.PlanFormat, "sievebench plan PROFILE…"),
		Parameters: results.Parameters{Settings: q.Settings, Budget: q.Budget},
		Adversary:  p.attackOn(q), AdversaryCount: cmp.Or(p.AdversaryCount, 1), Hosts: p.plannedHosts(q, total),
		TrafficBytesPerDay: stepsPerDay * budget.StepTraffic(q.Settings, meanMessage),
		DiskBytesPerDay:    stepsPerDay * stepOnDisk(q),
		MaxNodes:           budget.MaxNodes(q.Settings, p.hosts),
		LatencySeconds:     latency(q.StepSeconds), TxPerSecond: txPerSecond(q.Settings),
		Warnings: []string{},
	}
	plan.Flood, plan.HeaviestLost, plan.Basis = flood(plan.Parameters, p.hosts, total), heaviestLost(plan), basisOf(plan)
	var err error
	if plan.Tradeoffs, err = p.tradeoffs(ctx, q.StepSeconds); err != nil {
		return nil, err
	}
	plan.NeededHosts = new(0)
	if needed, found := p.neededHosts(ctx, plan.AdversaryCount, q.StepSeconds); found {
		plan.NeededHosts, plan.NeededStepSeconds = new(needed.Nodes), needed.StepSeconds
	}
	plan.Warn(slices.Concat(planWarnings(plan, p.fleet), p.goalWarnings(plan))...)
	return plan, ctx.Err()
}

func (p planner) plannedHosts(q budget.Point, total float64) (hosts []results.PlannedHost) {
	for i, weight := range q.Weights {
		h := results.PlannedHost{Name: p.fleet[i].Profile.Host.Name(), Weight: weight, Share: min(1, float64(weight)/total), Count: p.fleet[i].Count}
		if h.Count == 0 && q.Nodes%len(p.fleet) == 0 {
			h.Count = q.Nodes / len(p.fleet)
		}
		if p.hosts[i].Cap != 0 {
			h.Cap = weight
		}
		hosts = append(hosts, h)
	}
	return hosts
}

// goalWarnings say what was asked for and is not met. The step is chosen for format 2, so format 1 may miss its share.
func (p planner) goalWarnings(plan *results.Plan) (warnings []results.Warning) {
	if plan.ToleratedShare < p.TargetShare {
		warnings = append(warnings, results.Warning{Code: results.WarnGoalMissed, Values: results.Values{"share": plan.ToleratedShare},
			Text: fmt.Sprintf("In proof format 1 this step tolerates only %s, short of the target.", units.Percent(plan.ToleratedShare))})
	}
	if a := plan.Adversary; a.Count <= p.AdversaryCount {
		warnings = append(warnings, results.Warning{Code: results.WarnOutnumbered, Values: results.Values{"devices": a.Count},
			Text: fmt.Sprintf("These hosts do not withstand %s × %s: %s such devices would pass the tolerated share.", units.Number(p.AdversaryCount), a.Device, units.Number(a.Count))})
	}
	return warnings
}

func basisOf(p *results.Plan) map[string]results.Basis {
	basis := map[string]results.Basis{
		"rate": results.Measured, "verifier's rate": results.Measured, "proof size": results.Modelled, "traffic": results.Modelled,
		"disk": results.Modelled, "flood": results.Modelled, "speedup": results.Modelled, "bad step": results.Modelled, "latency": results.Modelled,
		"bandwidth": budget.BasisOf(p.FromLinks.Bandwidth), "round trip": budget.BasisOf(p.FromLinks.RoundTrip), "adversary's rate": p.Adversary.Basis,
	}
	for _, term := range budget.TermsOf(p.Parameters) {
		basis[term.Name] = term.Basis
	}
	return basis
}

// txPerSecond counts one block in every other step.
func txPerSecond(s results.Settings) float64 {
	empty := mmr.Block{}.Size()
	perBlock := (s.BlockBytes - empty) / (mmr.Block{Txs: [][]byte{make([]byte, txBytes)}}.Size() - empty)
	return float64(perBlock) / (2 * s.StepSeconds)
}

// heaviestLost takes one node's work away, and leaves all else as it is.
func heaviestLost(p *results.Plan) *results.Loss {
	h := slices.MaxFunc(p.Hosts, func(a, b results.PlannedHost) int { return cmp.Compare(a.Weight, b.Weight) })
	left := 1 - h.Share
	// What is crowded out stays as heavy, and so is a greater part of what is left.
	after := p.Budget
	after.CrowdedShare = min(1, p.CrowdedShare/left)
	after.Speedup.Total /= left
	odds := func(share float64) float64 { return share / (1 - share) }
	tolerated := budget.Tolerated(after)
	return &results.Loss{
		Name: h.Name, Share: h.Share, HoldsCommits: h.Share >= results.Rho,
		ToleratedShare: tolerated, Devices: p.Adversary.Count * odds(tolerated) / odds(p.ToleratedShare),
	}
}

// stepOnDisk returns the bytes that a node stores for a step. A transaction is stored once, however many propose it.
func stepOnDisk(p budget.Point) float64 {
	const recordBytes, txIndexBytes = 370, 130
	// The index names the coffer again.
	message := budget.MessageBytes(p.ProofBytes, 2*p.Nodes, 0) + budget.SignatureBytes(p.ProofFormat) + recordBytes
	return float64(p.Nodes)*message + float64(p.BlockBytes)/2*(1+1.0*txIndexBytes/txBytes)
}

// flood is what an adversary just under ρ can send, given the correct nodes' total weight.
func flood(p results.Parameters, hosts []budget.Host, correctWeight float64) results.Flood {
	messages := math.Floor(correctWeight * results.Rho / (1 - results.Rho) / float64(p.LeastWeight))
	proofBytes, calls := p.ProofFormat.ExpectedCost(p.LeastWeight, p.Paths)
	slowest := slices.MinFunc(hosts, func(a, b budget.Host) int { return cmp.Compare(a.VerifyRate, b.VerifyRate) })
	size := p.MessageBytes - p.ProofBytes + proofBytes
	return results.Flood{Messages: messages, Seconds: messages * (p.Relay.Wire/float64(p.Nodes)*size/p.MessageBytes + calls/slowest.VerifyRate)}
}
