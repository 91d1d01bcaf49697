// Package legacy serves only peers of the first release, which have no relay and gossip whole messages on a topic.
package legacy

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/topics"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const (
	largestBlock = 1 << 20
	// settling is how long after it joins a peer starts to relay on a topic: the mesh forms at a heartbeat.
	settling = topics.Heartbeat + 100*time.Millisecond
)

// CanRun reports whether the first release can run a genesis.
func CanRun(g core.Genesis) bool { return g.BlockSize <= largestBlock && g.ProofFormat != dpow.Format2 }

// Bridge carries messages between a node and its peers of the first release.
type Bridge struct {
	topic    topics.Topic
	links    *transport.Links
	dropped  func(transport.Drop)
	outgoing chan []byte
	received atomic.Uint64

	mutex sync.Mutex
	// peers has each one's timer for settling.
	peers map[transport.Peer]*time.Timer
}

// NewBridge gives take each message that such a peer sends, and passes it on to the others if take says so.
func NewBridge(h *transport.Host, links *transport.Links, take func(from wire.Peer, data []byte) bool) *Bridge {
	b := &Bridge{links: links, dropped: h.Dropped, outgoing: make(chan []byte, topics.QueueLength), peers: map[transport.Peer]*time.Timer{}}
	b.topic = topics.Topic{Name: "/messages", Unless: "/relay", MaxPayload: h.Genesis.MaxMessageSize(), Admit: b.count, Take: take, Joined: b.note}
	return b
}

// Topic is to be joined if [CanRun].
func (b *Bridge) Topic() *topics.Topic { return &b.topic }

func (b *Bridge) count(_ transport.Peer, data []byte) bool {
	b.received.Add(uint64(len(data)))
	return true
}

// Received returns the bytes of the messages that have come, duplicates included.
func (b *Bridge) Received() uint64 { return b.received.Load() }

func (b *Bridge) note(peer transport.Peer, joined bool) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	if timer := b.peers[peer]; timer != nil {
		timer.Stop()
		delete(b.peers, peer)
		b.links.SetLegacy(peer, false)
	}
	if !joined {
		return
	}
	b.peers[peer] = time.AfterFunc(settling, func() {
		b.mutex.Lock()
		defer b.mutex.Unlock()
		b.links.SetLegacy(peer, b.peers[peer] != nil)
	})
}

// Send does not wait.
func (b *Bridge) Send(data []byte) {
	b.mutex.Lock()
	listeners := len(b.peers)
	b.mutex.Unlock()
	if listeners == 0 {
		return
	}
	select {
	case b.outgoing <- data:
	default:
		b.dropped(transport.DropSendQueue)
	}
}

// Run publishes what was sent, until ctx ends.
func (b *Bridge) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case data := <-b.outgoing:
			_ = b.topic.Publish(ctx, data) // it fails only once ctx has ended
		}
	}
}
