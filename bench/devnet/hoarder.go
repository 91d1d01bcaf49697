package devnet

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/prover"
)

// hoardSteps is how many steps' work goes into one attack.
const hoardSteps = 4

// A hoarder proves messages that are stamped with a later step, and sends them all in that step. They
// vote for the empty chain and propose a rival to it. Only their coffers, which cannot name what has
// not been sent yet, give them away.
type hoarder struct {
	layout
	index int // of its node
	sent  []hoarded

	mutex  sync.Mutex
	coffer []core.ID // the latest that its node knows
}

type hoarded struct {
	ID           core.ID
	Step, Weight uint64
}

func newHoarder(l layout, index int) *hoarder {
	return &hoarder{layout: l, index: index}
}

func (h *hoarder) observe(r node.Report) {
	h.mutex.Lock()
	defer h.mutex.Unlock()
	h.coffer = r.Coffer
}

func (h *hoarder) run(ctx context.Context, through *node.Node, steps uint64) error {
	g := h.genesis
	var hoard []core.Message
	for step := range steps - 1 {
		sendAt := g.StepStart(step).Add(g.SendAt)
		if !sleepUntil(ctx, g.StepStart(step)) {
			return nil
		}
		if step%hoardSteps == 0 {
			for _, m := range hoard {
				if err := through.Relay(ctx, m); err != nil {
					return err
				}
				h.sent = append(h.sent, hoarded{m.ID(), step, m.Weight})
			}
			hoard = nil
		}
		m, err := h.prove(ctx, step-step%hoardSteps+hoardSteps, sendAt)
		if err != nil {
			return err
		}
		if m.Proof != nil {
			hoard = append(hoard, m)
		}
	}
	return nil
}

// prove works only while correct nodes do, so that it takes no more than its share of the host.
// It returns no proof if it is not done by then.
func (h *hoarder) prove(ctx context.Context, stamp uint64, deadline time.Time) (core.Message, error) {
	g, own := h.genesis, h.shares[h.index]
	h.mutex.Lock()
	header := core.Header{
		ProofFormat: g.ProofFormat, Network: g.ID(), Step: stamp, Weight: cmp.Or(own.Limit, g.MaxWeight), Coffer: h.coffer,
		Proposal: &mmr.Block{Step: stamp, Txs: [][]byte{[]byte("rewritten history")}},
	}
	h.mutex.Unlock()
	rand.Read(header.Nonce[:])
	options, yielded := prover.Options{Backend: h.backend, Threads: own.Threads}, time.Now()
	options.Progress = func(uint64) { // as a node's prover does
		if time.Since(yielded) > time.Millisecond {
			runtime.Gosched()
			yielded = time.Now()
		}
	}
	if g.ProofFormat == dpow.Format2 {
		key := core.NewMessageKey(header.Nonce)
		header.Nonce = key.Nonce()
		proof, err := prover.New(options).ProveUntil(ctx, g.ProofParams(header), prover.Goal{Deadline: deadline, MinWeight: g.MinWeight})
		if ctx.Err() != nil || errors.Is(err, prover.ErrTooLight) {
			return core.Message{}, nil
		}
		header.Weight = proof.Weight
		return key.Sign(core.Message{Header: header, Proof: proof.Bytes}), err
	}
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	proof, err := prover.Prove(ctx, g.ProofParams(header), options)
	if ctx.Err() != nil {
		err = nil
	}
	return core.Message{Header: header, Proof: proof.Bytes}, err
}

func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(t)):
	}
	return ctx.Err() == nil
}
