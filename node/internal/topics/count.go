package topics

import (
	"context"
	"errors"
	"log/slog"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/sievebench/sievebench/node/internal/transport"
)

// A tracer hears of what pubsub would drop in silence.
type tracer struct{ dropped func(transport.Drop) }

func (t tracer) RejectMessage(_ *pubsub.Message, reason string) {
	switch reason {
	case pubsub.RejectValidationIgnored: // the validator has counted it
	case pubsub.RejectValidationQueueFull, pubsub.RejectValidationThrottled:
		t.dropped(transport.DropReceiveQueue)
	default:
		t.dropped(transport.DropEnvelope)
	}
}

// DropRPC counts what an RPC carried. Most carry only control, whose loss loses nothing.
func (t tracer) DropRPC(rpc *pubsub.RPC, _ peer.ID) {
	for range rpc.GetPublish() {
		t.dropped(transport.DropSendQueue)
	}
}

func (t tracer) UndeliverableMessage(*pubsub.Message) { t.dropped(transport.DropReceiveQueue) }

func (tracer) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (tracer) OnClosedOutboundStream(peer.ID)                       {}
func (tracer) Join(string)                                          {}
func (tracer) Leave(string)                                         {}
func (tracer) Graft(peer.ID, string)                                {}
func (tracer) Prune(peer.ID, string)                                {}
func (tracer) ValidateMessage(*pubsub.Message)                      {}
func (tracer) DeliverMessage(*pubsub.Message)                       {}
func (tracer) DuplicateMessage(*pubsub.Message)                     {}
func (tracer) ThrottlePeer(peer.ID)                                 {}
func (tracer) RecvRPC(*pubsub.RPC)                                  {}
func (tracer) SendRPC(*pubsub.RPC, peer.ID)                         {}
func (tracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}

// An rpcWatch is a log of pubsub's, which alone tells of an RPC that is too large or cannot be parsed.
type rpcWatch struct{ dropped func(transport.Drop) }

func (rpcWatch) Enabled(context.Context, slog.Level) bool { return true }
func (w rpcWatch) WithAttrs([]slog.Attr) slog.Handler     { return w }
func (w rpcWatch) WithGroup(string) slog.Handler          { return w }

func (w rpcWatch) Handle(_ context.Context, r slog.Record) error {
	if r.Level >= slog.LevelWarn {
		w.dropped(transport.DropEnvelope)
	}
	for attr := range r.Attrs {
		if err, is := attr.Value.Any().(error); is && errors.Is(err, msgio.ErrMsgTooLarge) {
			w.dropped(transport.DropOversized)
		}
	}
	return nil
}
