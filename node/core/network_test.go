package core_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func testGenesis() core.Genesis {
	return core.Genesis{
		Random: [32]byte{1}, Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Hash: hashers.SHA256, Paths: 1,
		Step: time.Second, SendAt: time.Second / 2, MinWeight: 1, MaxWeight: 1000, BlockSize: 1024,
	}
}

type node struct {
	*core.Core
	store *core.MemoryStore
	last  core.Outcome
}

func (n *node) txs() (txs []string) {
	for _, c := range n.store.Chain {
		for _, tx := range c.Txs {
			txs = append(txs, string(tx))
		}
	}
	return txs
}

// A network steps some nodes of weight 10 in lockstep. Every store gets every message.
type network struct {
	t       *testing.T
	genesis core.Genesis
	random  *rand.ChaCha8
	step    uint64
	nodes   []*node
	pending [][]byte
}

func newNetwork(t *testing.T, g core.Genesis, size int) *network {
	w := &network{t: t, genesis: g, random: rand.NewChaCha8([32]byte{})}
	for range size {
		n := &node{store: new(core.MemoryStore)}
		w.restart(n, core.State{}, core.Tip{})
		w.nodes = append(w.nodes, n)
	}
	return w
}

func (w *network) restart(n *node, state core.State, tip core.Tip) {
	w.t.Helper()
	state, err := core.DecodeState(state.Encode())
	if err == nil {
		n.Core, err = core.New(w.genesis, n.store, state, tip)
	}
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *network) nonce() (nonce [32]byte) {
	_, _ = w.random.Read(nonce[:]) // never fails
	return nonce
}

func (w *network) try(n *node) (err error) {
	n.last, err = n.Step(w.step, core.Input{Weight: 10, Nonce: w.nonce(), Pending: w.pending})
	return err
}

// run has the active nodes, or else all, take some steps.
func (w *network) run(steps int, active ...*node) {
	w.t.Helper()
	if len(active) == 0 {
		active = w.nodes
	}
	for range steps {
		for _, n := range active {
			if err := w.try(n); err != nil {
				w.t.Fatalf("step %d: %v", w.step, err)
			}
			nonce := w.nonce()
			nonce[0] |= 1 // a forged ticket of zero wins
			w.send(n.last.Header, hashers.Node(nonce[:]), w.step, w.nodes...)
		}
		w.step++
	}
}

func (w *network) send(h core.Header, ticket hashers.Node, arrived uint64, to ...*node) {
	w.t.Helper()
	if err := w.genesis.CheckHeader(h); err != nil {
		w.t.Fatal(err)
	}
	for _, n := range to {
		n.store.Add(core.NewRecord(h, ticket, arrived), h.Proposal)
	}
}

// forge returns a header like that of the first node in the step just run.
func (w *network) forge(weight uint64) core.Header {
	h := w.nodes[0].last.Header
	h.Weight, h.Nonce, h.Coffer = weight, w.nonce(), slices.Clone(h.Coffer)
	if h.Proposal != nil {
		h.Proposal = &mmr.Block{Parent: h.Proposal.Parent, Step: h.Step}
	}
	return h
}

func (w *network) submit(txs ...string) {
	for _, tx := range txs {
		w.pending = append(w.pending, []byte(tx))
	}
}

func (w *network) wantAgreement(height uint64, txs ...string) {
	w.t.Helper()
	for i, n := range w.nodes {
		if tip := n.Tip(); tip != w.nodes[0].Tip() || tip.Height != height || len(n.store.Chain) != int(height) {
			w.t.Errorf("node %d is at %v, want height %d and node 0's chain", i, tip, height)
		}
		if !slices.Equal(n.txs(), txs) {
			w.t.Errorf("node %d committed %q, want %q", i, n.txs(), txs)
		}
	}
}
