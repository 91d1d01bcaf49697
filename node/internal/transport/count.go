package transport

import (
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/metrics"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// Drop is why something was discarded, as the metrics label it.
type Drop string

// The network's own reasons to drop.
const (
	DropReceiveQueue Drop = "receive_queue"
	DropSendQueue    Drop = "send_queue"
	DropOversized    Drop = "oversized"
	DropEnvelope     Drop = "bad_envelope"
	DropTxRate       Drop = "tx_rate"
	DropBanned       Drop = "banned_peer"
	DropPeerLimit    Drop = "peer_limit"
	DropHandshake    Drop = "unfinished_handshake"
	DropSilentPeer   Drop = "silent_peer"
	DropRequest      Drop = "bad_request"
	DropBadReply     Drop = "bad_reply"
	DropFuture       Drop = "future"
	DropOld          Drop = "old"
	DropBudget       Drop = "over_budget"
	DropRelayFault   Drop = "relay_fault"
)

// Drops lists them all.
var Drops = []Drop{
	DropReceiveQueue, DropSendQueue, DropOversized, DropEnvelope, DropTxRate,
	DropBanned, DropPeerLimit, DropHandshake, DropSilentPeer, DropRequest, DropBadReply,
	DropFuture, DropOld, DropBudget, DropRelayFault,
}

// Traffic returns the bytes of all streams so far, without the framing and encryption beneath them.
func (h *Host) Traffic() (received, sent uint64) {
	return h.traffic.received.Load(), h.traffic.sent.Load()
}

// LastHeard returns when a peer that is connected, or just was, last sent anything.
func (h *Host) LastHeard(name wire.Peer) time.Time {
	return h.traffic.since.Add(time.Duration(h.traffic.heard.Of(IDOf(name)).Load()))
}

// traffic counts at once. The library's counter, which stays idle here, lags by a second.
type traffic struct {
	metrics.Reporter
	received, sent atomic.Uint64
	// heard has times that count from since.
	heard *PerPeer[atomic.Int64]
	since time.Time
}

func newTraffic(h *Host) *traffic {
	return &traffic{Reporter: metrics.NewBandwidthCounter(), heard: NewPerPeer(h, func() *atomic.Int64 { return new(atomic.Int64) }), since: time.Now()}
}

func (t *traffic) LogSentMessage(size int64)                      { t.sent.Add(uint64(size)) }
func (t *traffic) LogRecvMessage(size int64)                      { t.received.Add(uint64(size)) }
func (*traffic) LogSentMessageStream(int64, protocol.ID, peer.ID) {}

func (t *traffic) LogRecvMessageStream(size int64, _ protocol.ID, from peer.ID) {
	if size > 0 {
		t.heard.Of(from).Store(int64(time.Since(t.since)))
	}
}
