package node

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/prover"
)

// progressInterval is how often a proof pauses for the rest of the node.
const progressInterval = time.Millisecond

// proving is a node's prover, and the proof that it is making. All of it is guarded by the mutex, which a proof holds.
type proving struct {
	mutex  sync.Mutex
	prover *prover.Prover
	// built counts the leaves so far. pause, unless nil, hears of it now and then.
	built  uint64
	pause  func()
	paused time.Time
}

func (p *proving) setUp(options prover.Options) {
	options.Progress = func(leaves uint64) {
		p.built = leaves
		if time.Since(p.paused) < progressInterval {
			return
		}
		if p.pause != nil {
			p.pause()
		}
		// The scheduler alone would let each prover in a process hold up timers and gossip for 10 ms.
		if len(options.CPUs) == 0 {
			runtime.Gosched()
		}
		p.paused = time.Now()
	}
	p.prover = prover.New(options)
}

// beginProving lets the protocol order proofs.
func (d *driver) beginProving(ctx context.Context, c Config, s setup) (err error) {
	var pacer *pace.Pacer
	if d.genesis.ProofFormat == dpow.Format2 {
		d.logSetup(c, s)
	} else if pacer, err = d.legacyPacer(ctx, c, &s); err != nil {
		return err
	}
	set, err := d.openDevices(ctx, c)
	if err != nil {
		return err
	}
	s.options = set.Apply(s.options)
	d.reporter.ceiling.Store(s.ceiling)
	d.learnt.begin(c, s)
	d.proving.setUp(s.options)
	d.tell(func(p *protocol.Node, now wire.Time) { p.Pace(now, pacer, c.Weight) })
	d.findIdleDevices(ctx, c)
	return nil
}

func (d *driver) logSetup(c Config, s setup) {
	d.log.Info("proving until the send time", "weight_cap", s.cap(c), "backend", s.options.Backend.Name(), "threads", s.threads())
	if c.Tune {
		d.log.Info("--tune has no effect in proof format 2, where every weight follows the speed of the host")
	}
}

func (d *driver) prove(ctx context.Context, job machine.Job, deadline time.Time) {
	d.proving.mutex.Lock() // the proof that this one replaces is ending
	d.proving.built = 0
	var m core.Message
	var err error
	if d.genesis.ProofFormat == dpow.Format2 {
		m, err = d.proveUntil(ctx, job.Header, deadline)
	} else {
		m, err = d.legacyProve(ctx, job)
	}
	built := d.proving.built
	d.proving.mutex.Unlock()

	var proved *wire.Message
	switch {
	case err == nil:
		proved, err = d.check(m.Encode())
		if err != nil {
			d.failed(fmt.Errorf("the node's own message is refused, so the processor or its memory is faulty: %w", err))
			return
		}
		built = m.Weight
	case errors.Is(err, prover.ErrTooLight):
		d.reporter.warn("the host did not reach the least weight by the send time: stop other load, or use a faster host", slog.Uint64("least_weight", d.genesis.MinWeight))
	case ctx.Err() == nil && !errors.Is(err, context.Canceled):
		d.failed(err)
	}
	d.tell(func(p *protocol.Node, now wire.Time) { p.Proved(now, job.ID, built, proved) })
}

// proveUntil takes a job's header, which has the secret of the message's key as its nonce, and the greatest weight.
func (d *driver) proveUntil(ctx context.Context, h core.Header, deadline time.Time) (core.Message, error) {
	key := core.NewMessageKey(h.Nonce)
	h.Nonce = key.Nonce()
	proof, err := d.proving.prover.ProveUntil(ctx, d.genesis.ProofParams(h), prover.Goal{Deadline: deadline, MinWeight: d.genesis.MinWeight})
	if err != nil {
		return core.Message{}, err
	}
	h.Weight = proof.Weight
	d.learnt.hashed(h.Step, proof.Hashing)
	return key.Sign(core.Message{Header: h, Proof: proof.Bytes}), nil
}
