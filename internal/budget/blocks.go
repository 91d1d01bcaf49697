package budget

import (
	"fmt"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// WithBlockSize returns parameters for another block size. Larger blocks take their time from the window.
// Smaller ones leave the reserve as it is, since no weight was confirmed for a longer window.
func WithBlockSize(p results.Parameters, blockBytes int) (results.Parameters, error) {
	before := p
	p.BlockBytes = blockBytes
	if err := p.Validate(); err != nil || blockBytes <= before.BlockBytes {
		return p, err
	}
	flood := EvenFloodShare
	if before.Relay.Flood > 0 {
		flood = before.Relay.Flood / FloodSeconds(before.Budget, p.Nodes)
	}
	reserveForBytes(&p.Budget, p.Settings, flood)
	// An early file may reserve more than the model now asks for, and its nodes may need that.
	p.Reserve.Transfer = max(p.Reserve.Transfer, before.Reserve.Transfer)
	if p.WindowSeconds = p.StepSeconds - p.Reserve.Total(); p.WindowSeconds < leastWindow*p.StepSeconds {
		return p, fmt.Errorf("blocks of %s need a reserve of %s, which leaves no window in a step of %s: run sievebench plan with --block-size",
			units.Bytes(float64(blockBytes)), units.Seconds(p.Reserve.Total()), units.Seconds(p.StepSeconds))
	}
	shrunk := p.WindowSeconds / before.WindowSeconds
	p.LeastWeight = max(uint64(p.Paths), uint64(float64(p.LeastWeight)*shrunk))
	p.SafeWeight = uint64(float64(p.SafeWeight) * shrunk)
	p.Speedup.Time = (p.StepSeconds + p.Reserve.Total()) / p.WindowSeconds
	p.Speedup.Total *= p.Speedup.Time / before.Speedup.Time
	p.ToleratedShare = Tolerated(p.Budget)
	return p, nil
}

// BlockSeconds returns what blocks of that size add to the reserve of a network with these settings, proofs aside.
func BlockSeconds(s results.Settings, blockBytes int) float64 {
	reserve := func(s results.Settings) float64 {
		var b results.Budget // the proofs cancel out
		reserveForBytes(&b, s, EvenFloodShare)
		return b.Reserve.Total()
	}
	larger := s
	larger.BlockBytes = max(blockBytes, s.BlockBytes)
	return reserve(larger) - reserve(s)
}
