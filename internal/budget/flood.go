package budget

import (
	"slices"

	"github.com/sievebench/sievebench/results"
)

// The relay serves first the messages that weigh at least FastLane of a usual one. Usual is the weight above
// which two thirds of a step's weight lies, so an adversary can move it from the lightest correct node's to the median.
const (
	FastLane = 0.75
	// EvenFloodShare is the floodShare of nodes of one weight.
	EvenFloodShare = adversaryPerCorrect / FastLane
)

// stallShare is the share of the reserve that an announcer can waste: the relay's wait, and a little that its bytes earn.
const stallShare = 1.0 / 5

// floodShare returns how many messages an adversary can put in the fast lane, for each correct one.
func floodShare(hosts []Host, weights []uint64) float64 {
	return EvenFloodShare * MeanWeight(hosts, weights) / float64(slices.Min(weights))
}

// FloodSeconds is the time to move and verify as many full messages as the correct nodes send. A proof cannot
// be padded, so the bytes that a block may take add nothing to its verification.
func FloodSeconds(b results.Budget, nodes int) float64 {
	// No node has to fetch its own message, but all must fetch an adversary's.
	wire := b.Relay.Wire * float64(nodes) / float64(max(1, nodes-1))
	return wire + b.Reserve.Verification
}

// StallSeconds is the time to wait for one announcer in vain and to ask another, and for one more hop around the peers that
// pass nothing on. The wait is a share of the reserve that this is a part of. A message that its maker pushes to all waits for nobody.
func StallSeconds(b results.Budget) float64 {
	if b.Relay.Hops <= 1 {
		return 0
	}
	rest := b.Reserve.Delay + b.Reserve.Skew + b.Reserve.Verification + b.Relay.Total()
	askAgain, detour := b.Relay.RoundTrip, 1.5*b.Relay.RoundTrip
	return (rest+askAgain+detour)/(1-stallShare) - rest
}
