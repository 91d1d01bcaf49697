// Package topics is a node's GossipSub router, with the parameters that every release shares.
package topics

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pb "github.com/libp2p/go-libp2p-pubsub/pb"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const (
	// Heartbeat is how often the router mends its meshes.
	Heartbeat = 500 * time.Millisecond
	// QueueLength holds a whole step's burst. The library's 32 loses messages from 17 nodes on.
	QueueLength = 2048
	// framing bounds what an RPC carries beside messages.
	framing = 64 << 10
	// largestMesh is more peers than a node has, since a hub that pruned its spokes would cut them off.
	largestMesh = 1 << 12
)

// A Topic is what a router carries. Its functions are called concurrently.
type Topic struct {
	// Name follows that of the network.
	Name       string
	MaxPayload int
	// Admit runs before the queue for validation, which it can keep a flood out of.
	Admit func(from transport.Peer, data []byte) bool
	// Take consumes what a peer sent, and reports whether to pass it on.
	Take func(from wire.Peer, data []byte) bool
	// Joined hears of the peers that join and leave.
	Joined func(peer transport.Peer, joined bool)
	// A peer that joins the topic Unless, which carries nothing and which this node joins too, is left out of this one.
	Unless string

	joined *pubsub.Topic
}

// Publish sends the node's own data, once the topic has been joined.
func (t *Topic) Publish(ctx context.Context, data []byte) error { return t.joined.Publish(ctx, data) }

type router struct {
	host   *transport.Host
	topics map[string]*Topic // by their whole names
}

// Join starts a router for the topics, which runs until ctx ends.
func Join(ctx context.Context, h *transport.Host, topics ...*Topic) error {
	r := router{h, map[string]*Topic{}}
	var names []string
	var maxPayload int
	for _, t := range topics {
		r.topics[h.Name+t.Name] = t
		names, maxPayload = append(names, h.Name+t.Name), max(maxPayload, t.MaxPayload)
		if t.Unless != "" {
			// First, so that no peer sees this node in the topic without it.
			names = slices.Insert(names, 0, h.Name+t.Unless)
		}
	}
	params := pubsub.DefaultGossipSubParams()
	params.HeartbeatInterval, params.HistoryLength, params.HistoryGossip, params.IDontWantMessageTTL = Heartbeat, 10, 4, 6
	params.Dhi, params.MaxIHaveMessages = largestMesh, QueueLength
	params.PrunePeers = 0 // no peer exchange
	gossip, err := pubsub.NewGossipSub(ctx, h.Host,
		pubsub.WithGossipSubParams(params), pubsub.WithFloodPublish(true),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign), pubsub.WithNoAuthor(), pubsub.WithMessageIdFn(contentID),
		pubsub.WithValidateQueueSize(QueueLength), pubsub.WithPeerOutboundQueueSize(QueueLength), pubsub.WithMaxMessageSize(maxPayload+framing),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(names...)), pubsub.WithAppSpecificRpcInspector(r.inspect),
		pubsub.WithRawTracer(tracer{h.Dropped}), pubsub.WithRPCLogger(slog.New(rpcWatch{h.Dropped})),
	)
	for _, name := range names {
		if err == nil {
			err = r.join(ctx, gossip, name)
		}
	}
	return err
}

// contentID covers the proof too. An ID counts as seen before it is validated, so with the
// protocol's own ID a spoilt copy would shut out the valid one.
func contentID(m *pb.Message) string {
	h := sha256.New()
	h.Write([]byte(m.GetTopic()))
	h.Write(m.GetData())
	return string(h.Sum(nil))
}

// join makes no subscription, whose buffer could overflow: the validator consumes.
func (r router) join(ctx context.Context, gossip *pubsub.PubSub, name string) error {
	if err := gossip.RegisterTopicValidator(name, r.validate, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	joined, err := gossip.Join(name)
	if err != nil {
		return err
	}
	t := r.topics[name]
	if _, err = joined.Relay(); err != nil || t == nil {
		return err
	}
	t.joined = joined
	events, err := joined.EventHandler()
	if err != nil {
		return err
	}
	go func() {
		for event, err := events.NextPeerEvent(ctx); err == nil; event, err = events.NextPeerEvent(ctx) {
			t.Joined(event.Peer, event.Type == pubsub.PeerJoin)
		}
	}()
	return nil
}

func (r router) validate(_ context.Context, from transport.Peer, m *pubsub.Message) pubsub.ValidationResult {
	switch {
	case from == r.host.ID():
		return pubsub.ValidationAccept
	case r.host.Doorkeeper.Banned(transport.NameOf(from)):
		r.host.Dropped(transport.DropBanned)
	case r.topics[m.GetTopic()].Take(transport.NameOf(from), m.GetData()):
		return pubsub.ValidationAccept
	}
	return pubsub.ValidationIgnore
}

func (r router) inspect(from transport.Peer, rpc *pubsub.RPC) error {
	for name, t := range r.topics {
		excludes := func(s *pb.RPC_SubOpts) bool { return s.GetTopicid() == r.host.Name+t.Unless }
		if t.Unless != "" && slices.ContainsFunc(rpc.Subscriptions, excludes) {
			rpc.Subscriptions = slices.DeleteFunc(rpc.Subscriptions, func(s *pb.RPC_SubOpts) bool { return excludes(s) || s.GetTopicid() == name })
		}
	}
	rpc.Publish = slices.DeleteFunc(rpc.Publish, func(m *pb.Message) bool {
		m.ProtoReflect().SetUnknown(nil) // padding outside the ID would be relayed
		t := r.topics[m.GetTopic()]
		if t == nil {
			r.host.Dropped(transport.DropEnvelope)
		}
		return t == nil || !t.Admit(from, m.GetData())
	})
	return nil
}
