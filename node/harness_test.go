package node

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
	"github.com/sievebench/sievebench/prover"
)

// Light proofs leave most of each step free, so that the tests pass on a busy machine.
const (
	testStep   = 600 * time.Millisecond
	testWeight = 4096
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func testGenesis(t testing.TB, step, startIn time.Duration) core.Genesis {
	g, err := NewGenesis(nil, step, time.Now().Add(startIn))
	must(t, err)
	g.ProofFormat, g.Paths, g.MinWeight, g.BlockSize = dpow.Format2, 16, 64, 1<<10
	return g
}

func legacyGenesis(t testing.TB, step, startIn time.Duration) core.Genesis {
	g := testGenesis(t, step, startIn)
	g.ProofFormat = dpow.Format1
	return g
}

func launch(t testing.TB, c Config, peers ...*Node) *Node {
	t.Helper()
	c.DataDir, c.Weight, c.Threads = t.TempDir(), cmp.Or(c.Weight, testWeight), 1
	c.Log = slog.New(slog.NewTextHandler(t.Output(), nil))
	for _, peer := range peers {
		c.Peers = append(c.Peers, peer.Addrs()...)
	}
	ctx, stop := context.WithCancel(context.Background())
	n, err := Start(ctx, c)
	must(t, err)
	t.Cleanup(func() {
		stop()
		if err := n.Wait(); err != nil {
			t.Error(err)
		}
	})
	return n
}

// found starts a network's first node. A busy host may be too slow for step 0, which someone must run.
func found(t *testing.T, c Config) *Node { return foundBy(t, testGenesis, c) }

func foundBy(t *testing.T, genesis func(testing.TB, time.Duration, time.Duration) core.Genesis, c Config) *Node {
	for lead := time.Second; ; lead *= 2 {
		c.Genesis = genesis(t, testStep, lead)
		n := launch(t, c)
		if time.Now().Before(c.Genesis.Start) {
			return n
		}
		n.stop(nil)
	}
}

// idle starts a node whose step 0 is far off, so that it only receives.
func idle(t testing.TB) *Node {
	return launch(t, Config{Genesis: testGenesis(t, time.Hour, time.Hour), API: "127.0.0.1:0"})
}

func (n *Node) height() uint64 { return n.store.Durable().Height }

// agree waits until every node has committed a new block, and compares their chains.
func agree(t *testing.T, nodes ...*Node) {
	t.Helper()
	var top uint64
	for _, n := range nodes {
		top = max(top, n.height())
	}
	var first []core.Commit
	for _, n := range nodes {
		await(t, "a new block", func() bool { return n.height() > top })
		chain, err := n.Blocks(1, math.MaxInt)
		if must(t, err); first == nil {
			first = chain
		}
		if !slices.EqualFunc(chain[:top+1], first[:top+1], func(a, b core.Commit) bool { return a.Tip == b.Tip }) {
			t.Fatal("two nodes have committed different chains")
		}
	}
}

func value(counter prometheus.Counter) float64 {
	var m dto.Metric
	_ = counter.Write(&m) // a counter never fails
	return m.GetCounter().GetValue()
}

func (n *Node) dropped(reason transport.Drop) float64 {
	return value(n.metrics.drops.WithLabelValues(string(reason)))
}

func (n *Node) doubted(why machine.Cause) bool {
	return value(n.metrics.doubts.WithLabelValues(string(why))) > 0
}

func proved(t testing.TB, g core.Genesis, h core.Header) core.Message {
	key := core.NewMessageKey(newNonce())
	h.Network, h.ProofFormat, h.Nonce, h.Weight = g.ID(), g.ProofFormat, key.Nonce(), cmp.Or(h.Weight, g.MinWeight)
	proof, err := prover.Prove(t.Context(), g.ProofParams(h), prover.Options{Threads: 1})
	must(t, err)
	m := core.Message{Header: h, Proof: proof.Bytes}
	if g.ProofFormat == dpow.Format2 {
		m = key.Sign(m)
	}
	return m
}

// take gives a node a message as a peer would, and reports whether it is stored and relayed.
func (n *Node) take(data []byte) (taken bool) {
	if m, err := n.check(data); err == nil {
		n.driver.tell(func(p *protocol.Node, now wire.Time) { taken = p.Unannounced(now, "peer", m) == wire.Taken })
	}
	return taken
}

// linkedPeer returns a peer that does only what the test tells it.
func linkedPeer(t *testing.T, n *Node) *peertest.Peer {
	before := n.network.Peers()
	p := peertest.Start(t, peertest.Options{Genesis: n.genesis, Peers: n.Addrs()})
	await(t, "the link", func() bool { return p.Links.Working() == 1 && n.network.Peers() > before })
	return p
}

// claimOf returns what a correct peer announces of a message, and its encoding.
func (n *Node) claimOf(t testing.TB, m core.Message) (relay.Claim, []byte) {
	checked, err := n.check(m.Encode())
	must(t, err)
	claim := relay.Claim{Key: checked.WorkKey(), Weight: m.Weight, Size: len(checked.Data), Fresh: true}
	if n.genesis.ProofFormat != dpow.Format2 {
		claim.Ticket = checked.Ticket
	}
	return claim, checked.Data
}
