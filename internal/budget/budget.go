// Package budget is the model of a step: from measured rates and a network's settings to weights and
// the Byzantine speedup. Calibration, the planner and the reports all use it. docs/calibration.md explains it.
package budget

import (
	"crypto/ed25519"
	"math"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

const (
	// The allowance for Sieve, MMR and storage: a durable write, and costs by message, by name
	// in a coffer, and by byte of the block that is committed and of the one that is proposed.
	protocolFixed        = 10e-3
	protocolPerMessage   = 50e-6
	protocolPerName      = 40e-9
	protocolPerBlockByte = 10e-9

	// leastWindow is the share of a step below which a window counts as none. Proofs shrink with the
	// window, so an overloaded network would otherwise seem to fit, with a window of microseconds.
	leastWindow = 0.02

	// A profile's least weight leaves room for slower hosts, and for this one on a bad day.
	leastWeightDivisor = 256
)

// emptyMessageBytes is a message with no proof, coffer or block.
var emptyMessageBytes = len(core.Message{}.Encode())

// MessageBytes returns the size of a message that names one of each node.
func MessageBytes(proofBytes float64, nodes, blockBytes int) float64 {
	return proofBytes + float64(emptyMessageBytes+len(core.ID{})*nodes+blockBytes)
}

// SignatureBytes returns what a message of that format has beyond [MessageBytes].
func SignatureBytes(f dpow.Format) float64 {
	if f == dpow.Format2 {
		return ed25519.SignatureSize
	}
	return 0
}

// LeastWeight returns the lightest message that a network should accept, given its slowest host's weight.
func LeastWeight(slowest uint64, paths int) uint64 {
	return max(uint64(paths), slowest/leastWeightDivisor)
}

// Outcome is a budget with the weight of each host.
type Outcome struct {
	results.Budget
	Weights []uint64
}

// Calls returns the calls of a faithful proof.
func Calls(weight uint64, paths int) float64 { return 2*float64(weight) + float64(paths) }

// Weight returns P(n): the heaviest proof, up to most, that a rate makes within a window. It may be under k, or 0.
func Weight(rate, window float64, paths int, most uint64) uint64 {
	return uint64(max(0, min((rate*window-float64(paths))/2, float64(most))))
}

// A Model is a network's hosts in one proof format, ready to be sized for many steps and thresholds.
type Model struct {
	hosts   []Host
	badStep float64
}

// ModelOf takes the proof format and the number of nodes from the settings.
func ModelOf(s results.Settings, hosts []Host) Model { return Model{hosts, BadStep(s, hosts)} }

// Size works out the budget of a network of those hosts. The settings must be valid.
// fits is false if no window is left, or if some host could not prove even k leaves in it.
func Size(s results.Settings, hosts []Host) (o Outcome, fits bool) { return ModelOf(s, hosts).Size(s) }

// Size is as the function [Size], for settings with the model's format and nodes.
func (m Model) Size(s results.Settings) (o Outcome, fits bool) {
	if o, fits = fit(s, m.hosts); !fits {
		return o, false
	}
	kinds := kindsOf(s.Nodes, m.hosts, o.Weights)
	o.LeastWeight = LeastWeight(slices.Min(o.Weights), o.Paths)
	o.SafeWeight = uint64(kinds.safeWeight(s))
	o.BadStep, o.CrowdedShare = m.badStep, kinds.crowdedShare(s)
	o.Speedup = o.speedup(s, m.hosts)
	o.ToleratedShare, o.PaperShare = Tolerated(o.Budget), s.WorkThreshold*results.Rho
	return o, true
}

// fit finds the reserve, the window and the weights.
func fit(s results.Settings, hosts []Host) (o Outcome, fits bool) {
	o.Paths, _ = s.ProofFormat.SoundPaths(s.WorkThreshold, s.Security, s.MaxWeight) // valid settings give no error
	o.PaperPaths, _ = dpow.PaperPaths(s.WorkThreshold, s.Security)
	weights := func(window float64) (all []uint64, fit bool) {
		all, fit = o.Weights[:0], window >= leastWindow*s.StepSeconds
		for _, h := range hosts {
			weight := h.weight(s.ProofFormat, window, o.Paths, s.MaxWeight)
			fit = fit && weight >= uint64(o.Paths)
			all = append(all, max(weight, uint64(o.Paths)))
		}
		return all, fit
	}
	// A longer window means larger proofs and so a larger reserve. Bisection finds where they meet,
	// and quickly, since what one window's reserve leaves of the step lies on the other side of that point.
	const precision = 1e-8
	short, long := leastWindow*s.StepSeconds, s.StepSeconds
	for long-short > precision*s.StepSeconds {
		window := (short + long) / 2
		o.Weights, _ = weights(window)
		o.reserve(s, hosts)
		left := s.StepSeconds - o.Reserve.Total()
		short, long = max(short, min(window, left)), min(long, max(window, left))
	}
	o.Weights, _ = weights(long)
	o.reserve(s, hosts)
	o.WindowSeconds = s.StepSeconds - o.Reserve.Total()
	o.Weights, fits = weights(o.WindowSeconds)
	return o, fits
}

func (o *Outcome) reserve(s results.Settings, hosts []Host) {
	var logs, parts float64
	slowestVerifier := math.Inf(1)
	for i, h := range hosts {
		logs, parts = logs+h.part()*math.Log(float64(o.Weights[i])), parts+h.part()
		slowestVerifier = min(slowestVerifier, h.VerifyRate)
	}
	// A proof's cost grows with log w, so the mean cost is that of the geometric mean.
	proofBytes, calls := s.ProofFormat.ExpectedCost(uint64(math.Round(math.Exp(logs/parts))), o.Paths)
	o.ProofBytes = proofBytes
	o.Reserve = results.Reserve{Delay: s.DelaySeconds, Skew: 2 * s.SkewSeconds, Verification: float64(s.Nodes) * calls / slowestVerifier}
	o.VerificationOverhead = o.Reserve.Verification / s.StepSeconds
	reserveForBytes(&o.Budget, s, floodShare(hosts, o.Weights))
}

// reserveForBytes sets the terms that depend on the block size. flood is the messages that an adversary
// can put ahead of a correct one, over the number of nodes.
func reserveForBytes(b *results.Budget, s results.Settings, flood float64) {
	n := float64(s.Nodes)
	b.MessageBytes = MessageBytes(b.ProofBytes, s.Nodes, s.BlockBytes) + SignatureBytes(s.ProofFormat)
	b.Relay = Relay(s, b.MessageBytes, b.Reserve.Verification/n)
	b.Relay.Flood = flood * FloodSeconds(*b, s.Nodes)
	b.Relay.Stall = StallSeconds(*b)
	b.Relay.History = historySeconds(*b, s)
	b.Reserve.Transfer = b.Relay.Total()
	b.Reserve.Protocol = protocolFixed + protocolPerMessage*n + protocolPerName*n*n + protocolPerBlockByte*float64(s.BlockBytes)
}

// Duration converts seconds, to the microsecond.
func Duration(seconds float64) time.Duration {
	return time.Duration(math.Round(seconds*1e6)) * time.Microsecond
}
