package node

import (
	"cmp"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

// A setup is how a node proves.
type setup struct {
	options prover.Options
	// ceiling is the weight to expect of a good step, or 0 if nothing says. In proof format 2 it limits nothing.
	ceiling uint64
	// bestThreads is the number that the node has found fastest, or 0.
	bestThreads int
}

func (s *setup) threads() int { return cmp.Or(s.options.Threads, runtime.GOMAXPROCS(0)) }

func (*setup) cap(c Config) uint64 { return cmp.Or(c.Weight, c.Genesis.MaxWeight) }

func chooseSetup(c Config, log *slog.Logger) (s setup, err error) {
	g := c.Genesis
	if c.Threads < 0 || c.Threads > prover.MaxThreads {
		return s, fmt.Errorf("%d threads is out of range: use 1 to %d", c.Threads, prover.MaxThreads)
	}
	if c.Weight != 0 && (c.Weight < g.MinWeight || c.Weight > g.MaxWeight) {
		return s, fmt.Errorf("the weight is %s, and this genesis allows %s to %s", units.Count(c.Weight), units.Count(g.MinWeight), units.Count(g.MaxWeight))
	}
	if err := device.CheckIDs(c.Devices); err != nil {
		return s, err
	}
	s.options.Threads = c.Threads
	if c.Profile == nil {
		s.options.Backend, err = hashers.Fastest(g.Hash)
	} else {
		err = s.follow(c, log)
	}
	if err != nil {
		return s, err
	}
	if g.ProofFormat != dpow.Format2 {
		err = s.legacyCeiling(c)
	}
	s.ceiling = min(s.ceiling, s.cap(c))
	return s, err
}

// follow takes what the profile has, scaled to the step of the genesis.
func (s *setup) follow(c Config, log *slog.Logger) (err error) {
	g, p := c.Genesis, c.Profile
	if p.Hash != g.Hash {
		return fmt.Errorf("the profile is for %s and the genesis for %s: run sievebench calibrate --hash %[2]s", p.Hash, g.Hash)
	}
	if err := checkHost(p); err != nil {
		return err
	}
	if s.options.Backend, err = hashers.Lookup(p.Backend); err != nil {
		return fmt.Errorf("the profile: %w", err)
	}
	if s.options.Backend.Hash() != g.Hash {
		return fmt.Errorf("the profile's backend %s does not compute %s: calibrate again", p.Backend, g.Hash)
	}
	s.ceiling = budget.WeightFor(g, p)
	if c.Threads == 0 {
		s.options.Threads, s.options.CPUs = p.Threads, p.CPUs
		s.keepWithin(affinity.Allowed(), log)
	}
	return nil
}

// keepWithin gives up a profile's pinning if it would take the prover off the processors that the process was given.
func (s *setup) keepWithin(allowed []int, log *slog.Logger) {
	forbidden := func(cpu int) bool { return !slices.Contains(allowed, cpu) }
	if len(allowed) == 0 || !slices.ContainsFunc(s.options.CPUs, forbidden) {
		return
	}
	log.Warn("the profile pins the prover to processors that this process may not use, so it runs unpinned: calibrate with the same limits",
		"profile_cpus", fmt.Sprint(s.options.CPUs), "allowed_cpus", fmt.Sprint(allowed))
	threads := min(s.threads(), len(allowed))
	s.ceiling = s.ceiling / uint64(s.threads()) * uint64(threads)
	s.options.Threads, s.options.CPUs = threads, nil
}

func checkHost(p *results.Profile) error {
	if changes, _ := p.Host.Changes(calibrate.ThisHost("")); len(changes) > 0 {
		return fmt.Errorf("the profile was measured on another host (%s): run sievebench calibrate here, or give no profile", strings.Join(changes, "; "))
	}
	return nil
}
