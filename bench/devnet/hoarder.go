package devnet

import (
	"context"
	"crypto/rand"
	"runtime"
	"sync"
	"time"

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
	sent map[core.ID]uint64 // the step of each

	mutex  sync.Mutex
	coffer []core.ID // the latest that its node knows
}

func newHoarder(l layout) *hoarder { return &hoarder{layout: l, sent: map[core.ID]uint64{}} }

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
				h.sent[m.ID()] = step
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
	h.mutex.Lock()
	header := core.Header{
		Network: h.genesis.ID(), Step: stamp, Weight: h.weight, Coffer: h.coffer,
		Proposal: &mmr.Block{Step: stamp, Txs: [][]byte{[]byte("rewritten history")}},
	}
	h.mutex.Unlock()
	rand.Read(header.Nonce[:])
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	options, yielded := h.proverOptions(), time.Now()
	options.Progress = func(uint64) { // as a node's prover does
		if time.Since(yielded) > time.Millisecond {
			runtime.Gosched()
			yielded = time.Now()
		}
	}
	proof, err := prover.Prove(ctx, h.genesis.ProofParams(header), options)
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
