package node

import (
	"context"
	"crypto/rand"
	"math"
	"runtime"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/prover"
)

const (
	// A weight is sized to take this share of the time that is left: less after a proof has failed.
	firstTryShare, retryShare = 0.92, 0.7
	// The rate falls to a slower measurement at once, and closes this part of the gap to a faster one.
	climb = 0.25
	// A proof is judged by its progress only after this share of its time, since it may start slowly.
	graceShare = 0.3
	// The least weight is proved first, as a fallback, if the real weight is this many times heavier.
	fallbackRatio = 16
)

// A pacer makes each step's proof as heavy as will be ready in time, up to a ceiling.
type pacer struct {
	genesis core.Genesis
	ceiling uint64
	// rate is the leaves a second to plan with. It is infinite until a proof has been timed.
	rate float64
	// now and prove are the host. prove gives up at the deadline, or when keepGoing says so.
	now   func() time.Time
	prove func(ctx context.Context, p dpow.Params, deadline time.Time, keepGoing func(leaves uint64) bool) (proof []byte, err error)
}

func newPacer(g core.Genesis, s setup, now func() time.Time) *pacer {
	prove := func(ctx context.Context, p dpow.Params, deadline time.Time, keepGoing func(uint64) bool) ([]byte, error) {
		limited, cancel := context.WithTimeout(ctx, deadline.Sub(now()))
		defer cancel()
		options, yielded := s.options, time.Now()
		options.Progress = func(leaves uint64) {
			if !keepGoing(leaves) {
				cancel()
			}
			// The scheduler alone would let each prover in a process hold up timers and gossip for 10 ms.
			if len(options.CPUs) == 0 && time.Since(yielded) > time.Millisecond {
				runtime.Gosched()
				yielded = time.Now()
			}
		}
		proof, err := prover.Prove(limited, p, options)
		if err != nil && limited.Err() != nil {
			return nil, ctx.Err()
		}
		return proof.Bytes, err
	}
	return &pacer{genesis: g, ceiling: s.ceiling, rate: math.Inf(1), now: now, prove: prove}
}

// An effort is what proving came to in one step. The message has no proof if none was ready.
type effort struct {
	message    core.Message
	leaves     uint64 // in all proofs, finished or not
	start, end time.Time
	retries    int
}

// work proves h, at a weight that it chooses, by sendAt. If it has nothing by then, it tries the least weight until lastCall.
func (p *pacer) work(ctx context.Context, h core.Header, sendAt, lastCall time.Time) (e effort, err error) {
	least := p.genesis.MinWeight
	e.start = p.now()
	if p.weightFor(sendAt, firstTryShare)/fallbackRatio >= least {
		if _, err = p.try(ctx, h, least, lastCall, &e); err != nil {
			return e, err
		}
	}
	for share := firstTryShare; ; share, e.retries = retryShare, e.retries+1 {
		weight, deadline := p.weightFor(sendAt, share), sendAt
		if weight == least {
			deadline = lastCall
		}
		if weight <= e.message.Weight || !p.now().Before(deadline) {
			break
		}
		rate, err := p.try(ctx, h, weight, deadline, &e)
		if err != nil {
			return e, err
		}
		if e.message.Weight == weight {
			p.learn(rate)
			break
		}
		p.rate = min(p.rate, rate)
	}
	e.end = p.now()
	return e, nil
}

func (p *pacer) learn(rate float64) { p.rate = min(rate, (1-climb)*p.rate+climb*rate) }

func (p *pacer) weightFor(deadline time.Time, share float64) uint64 {
	seconds := deadline.Sub(p.now()).Seconds()
	if seconds <= 0 {
		return p.genesis.MinWeight
	}
	return max(p.genesis.MinWeight, uint64(min(p.rate*seconds*share, float64(p.ceiling))))
}

// try makes one proof, and puts it in e if it is ready in time. It returns the leaves a second that it saw.
func (p *pacer) try(ctx context.Context, h core.Header, weight uint64, deadline time.Time, e *effort) (rate float64, err error) {
	if h, err = p.genesis.Reissue(h, weight, newNonce()); err != nil {
		return 0, err
	}
	start := p.now()
	allowed, done := deadline.Sub(start).Seconds(), uint64(0)
	proof, err := p.prove(ctx, p.genesis.ProofParams(h), deadline, func(leaves uint64) bool {
		done = leaves
		used := p.now().Sub(start).Seconds() / allowed
		return weight == p.genesis.MinWeight || used < graceShare || float64(leaves)/float64(weight) >= used
	})
	if e.leaves += done; proof != nil {
		e.message = core.Message{Header: h, Proof: proof}
	}
	return float64(done) / max(p.now().Sub(start), time.Microsecond).Seconds(), err
}

func newNonce() (nonce [32]byte) {
	rand.Read(nonce[:])
	return nonce
}
