package node

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

// A setup is how a node proves, and the weight that it never exceeds.
type setup struct {
	options prover.Options
	ceiling uint64 // 0 until the host has been measured
	source  string
}

func chooseSetup(c Config) (s setup, err error) {
	g := c.Genesis
	if c.Threads < 0 || c.Threads > prover.MaxThreads {
		return s, fmt.Errorf("%d threads is out of range: use 1 to %d", c.Threads, prover.MaxThreads)
	}
	if c.Weight != 0 && (c.Weight < g.MinWeight || c.Weight > g.MaxWeight) {
		return s, fmt.Errorf("the weight is %s, and this genesis allows %s to %s", units.Count(c.Weight), units.Count(g.MinWeight), units.Count(g.MaxWeight))
	}
	s = setup{options: prover.Options{Threads: c.Threads}, ceiling: c.Weight, source: "given"}
	p := c.Profile
	if p == nil {
		s.options.Backend, err = hashers.Fastest(g.Hash)
		return s, err
	}
	if p.Hash != g.Hash {
		return s, fmt.Errorf("the profile is for %s and the genesis for %s: run sievebench calibrate --hash %[2]s", p.Hash, g.Hash)
	}
	if err := checkHost(p); err != nil {
		return s, err
	}
	if s.options.Backend, err = hashers.Lookup(p.Backend); err != nil {
		return s, fmt.Errorf("the profile: %w", err)
	}
	if s.options.Backend.Hash() != g.Hash {
		return s, fmt.Errorf("the profile's backend %s does not compute %s: calibrate again", p.Backend, g.Hash)
	}
	if c.Threads == 0 {
		s.options.Threads, s.options.CPUs = p.Threads, p.CPUs
	}
	if c.Weight == 0 {
		s.source = "profile"
		s.ceiling, err = weightFor(g, p, p.Weight)
	}
	return s, err
}

func checkHost(p *results.Profile) error {
	if changes, _ := p.Host.Changes(calibrate.ThisHost("")); len(changes) > 0 {
		return fmt.Errorf("the profile was measured on another host (%s): run sievebench calibrate here, or give no profile", strings.Join(changes, "; "))
	}
	return nil
}

// weightFor sizes a weight from a measured rate and the window of the genesis, which may not be the profile's.
func weightFor(g core.Genesis, p *results.Profile, most uint64) (uint64, error) {
	window := g.SendAt.Seconds() - p.Reserve.Protocol
	weight := budget.Weight(p.Rate.Safe, window, g.Paths, min(most, g.MaxWeight))
	if weight < g.MinWeight {
		return 0, fmt.Errorf("%w: this host is good for a weight of %s in a step of this genesis, whose least weight is %s: calibrate for its step, or use a faster host",
			calibrate.ErrNoWeight, units.Count(weight), units.Count(g.MinWeight))
	}
	return weight, nil
}

// measure finds the ceiling with a short calibration, which ends before step 0 if it can.
func (s *setup) measure(ctx context.Context, g core.Genesis, now time.Time) error {
	const shortest, longest = 100 * time.Millisecond, 3 * time.Second
	o := calibrate.DefaultOptions()
	o.Hash, o.Threads, o.Nodes = g.Hash, s.options.Threads, 1
	o.Duration = min(max(cmp.Or(max(0, g.Start.Sub(now)/3), g.Step/5), shortest), longest)
	p, err := calibrate.Estimate(ctx, o)
	if err != nil {
		return err
	}
	// Pinning is left to real profiles: nodes that share a host would all pick the same processors.
	s.options.Threads, s.source = p.Threads, "measured"
	if s.options.Backend, err = hashers.Lookup(p.Backend); err != nil {
		return err
	}
	s.ceiling, err = weightFor(g, p, g.MaxWeight)
	return err
}
