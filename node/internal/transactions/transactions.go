// Package transactions gossips pending transactions on a topic, within a rate for each peer.
package transactions

import (
	"bytes"
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/topics"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// Verdict is a node's answer to a peer's transaction.
type Verdict int

// Only Relay forwards, and only Invalid counts against the peer.
const (
	Relay   Verdict = iota
	Keep            // no fault of the peer's
	Invalid         // a correct peer sends none
)

// Receiver is the node behind a Gossip. Its methods are called concurrently, and may keep their arguments.
type Receiver interface {
	Transaction(data []byte) Verdict
	// Junk hears of a peer that sent an invalid transaction or batch.
	Junk(from wire.Peer)
}

// limits are in bytes a second. A peer's allowance is wider than a node's own, since it relays for others.
type limits struct {
	ownRate, peerRate   rate.Limit
	ownBurst, peerBurst int
	// leastCost is what the smallest transaction counts as.
	leastCost int
	batches   bool
}

// limitsOf is part of the wire format: peers drop what exceeds them. Transactions that travel one by one
// cannot fill blocks of over a megabyte, so those of such a genesis travel in batches.
func limitsOf(g core.Genesis) limits {
	l := limits{ownRate: 1 << 20, ownBurst: 64 << 10, peerBurst: 512 << 10, leastCost: 1 << 10, batches: g.BlockSize > 1<<20}
	if l.batches {
		l.ownRate = max(l.ownRate, rate.Limit(2*float64(g.BlockSize)/g.Step.Seconds()))
		l.ownBurst, l.peerBurst, l.leastCost = g.BlockSize, 4*g.BlockSize, 128
	}
	l.peerRate = 4 * l.ownRate
	return l
}

// cost is what a transaction or a batch counts as against a rate, in bytes.
func (l limits) cost(data []byte) (cost int) {
	if l.batches {
		txs, _ := decodeBatch(data) // a bad one costs its size
		for _, tx := range txs {
			cost += max(len(tx), l.leastCost)
		}
	}
	return max(cost, len(data), l.leastCost)
}

// Gossip is a node's part in the topic.
type Gossip struct {
	limits
	topic      topics.Topic
	receiver   Receiver
	dropped    func(transport.Drop)
	own        *rate.Limiter
	allowances *transport.PerPeer[rate.Limiter]
}

// New returns a Gossip whose topic is yet to be joined.
func New(h *transport.Host, links *transport.Links, receiver Receiver) *Gossip {
	l := limitsOf(h.Genesis)
	g := &Gossip{
		limits: l, receiver: receiver, dropped: h.Dropped, own: rate.NewLimiter(l.ownRate, l.ownBurst),
		allowances: transport.NewPerPeer(h, func() *rate.Limiter { return rate.NewLimiter(l.peerRate, l.peerBurst) }),
	}
	g.topic = topics.Topic{Name: "/txs", MaxPayload: maxBatchSize, Admit: g.admit, Take: g.take, Joined: links.SetGossiping}
	return g
}

// Topic is to be joined before anything is sent.
func (g *Gossip) Topic() *topics.Topic { return &g.topic }

// Send gossips transactions, which the Receiver does not see. It waits to keep well within the rate that peers accept.
func (g *Gossip) Send(ctx context.Context, txs [][]byte) error {
	for len(txs) > 0 {
		data := txs[0]
		if g.batches {
			data, txs = nextBatch(txs)
		} else {
			txs = txs[1:]
		}
		if err := g.own.WaitN(ctx, g.cost(data)); err != nil {
			return err
		}
		if err := g.topic.Publish(ctx, data); err != nil {
			return err
		}
	}
	return nil
}

func (g *Gossip) admit(from transport.Peer, data []byte) bool {
	allowed := g.allowances.Of(from).AllowN(time.Now(), g.cost(data))
	if !allowed {
		g.dropped(transport.DropTxRate)
	}
	return allowed
}

func (g *Gossip) take(from wire.Peer, data []byte) bool {
	verdict := g.judge(data)
	if verdict == Invalid {
		g.receiver.Junk(from)
	}
	return verdict == Relay
}

// judge relays a batch that has something to relay and nothing invalid.
func (g *Gossip) judge(data []byte) Verdict {
	if !g.batches {
		return g.receiver.Transaction(data)
	}
	txs, err := decodeBatch(data)
	if err != nil {
		return Invalid
	}
	verdict := Keep
	for _, tx := range txs {
		// A copy, since one transaction in the pool would keep the whole batch in memory.
		switch g.receiver.Transaction(bytes.Clone(tx)) {
		case Invalid:
			return Invalid
		case Relay:
			verdict = Relay
		}
	}
	return verdict
}
