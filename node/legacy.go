package node

// This file serves only networks of proof format 1, where a node names its weight before it proves it.

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node/core"
)

// legacyPacer measures the host if nothing has given the setup a ceiling.
func (d *driver) legacyPacer(ctx context.Context, c Config, s *setup) (*pace.Pacer, error) {
	source := "given"
	switch {
	case s.ceiling == 0:
		source = "measured"
		if err := s.measure(ctx, d.genesis, d.now()); err != nil {
			return nil, err
		}
	case c.Weight == 0:
		source = "profile"
	}
	d.log.Info("proving", "weight", s.ceiling, "from", source, "backend", s.options.Backend.Name())
	return pace.New(pace.Config{Least: d.genesis.MinWeight, Ceiling: s.ceiling, Most: s.cap(c), Tune: c.Tune}), nil
}

// legacyCeiling settles the weight that a node aims for, unless the host is yet to be measured.
func (s *setup) legacyCeiling(c Config) error {
	s.ceiling = cmp.Or(c.Weight, s.ceiling)
	if c.Profile == nil {
		return nil
	}
	return checkCeiling(c.Genesis, s.ceiling)
}

func checkCeiling(g core.Genesis, weight uint64) error {
	if weight >= g.MinWeight {
		return nil
	}
	return fmt.Errorf("%w: this host is good for a weight of %s in a step of this genesis, whose least weight is %s: calibrate for its step, or use a faster host",
		calibrate.ErrNoWeight, units.Count(weight), units.Count(g.MinWeight))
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
	if s.options.Threads == 0 {
		s.bestThreads = p.Threads
	}
	// Pinning is left to real profiles: nodes that share a host would all pick the same processors.
	s.options.Threads, s.ceiling = p.Threads, budget.WeightFor(g, p)
	if s.options.Backend, err = hashers.Lookup(p.Backend); err != nil {
		return err
	}
	return checkCeiling(g, s.ceiling)
}

// legacyProve gives up if the protocol finds that the proof will not be done in time.
func (d *driver) legacyProve(ctx context.Context, job machine.Job) (core.Message, error) {
	ctx, giveUp := context.WithCancel(ctx)
	defer giveUp()
	d.proving.pause = func() {
		d.tell(func(p *protocol.Node, now wire.Time) {
			if !p.Progress(now, job.ID, d.proving.built) {
				giveUp()
			}
		})
	}
	proof, err := d.proving.prover.Prove(ctx, d.genesis.ProofParams(job.Header))
	return core.Message{Header: job.Header, Proof: proof.Bytes}, err
}
