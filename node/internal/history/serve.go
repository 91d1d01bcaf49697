package history

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A peer may have maxStreams requests open, of which maxRequests give way to the relay.
const maxStreams, maxRequests = 8, 4

// Source is what a node has stored. Its methods are called concurrently.
type Source interface {
	// Keys lists the first messages after a key. The next two return nil for what is not held.
	Keys(after wire.Key, limit int) []wire.Key
	// A message may lie in buffer, which a request reuses.
	Message(key wire.Key, buffer *[]byte) []byte
	Block(id mmr.BlockID) *mmr.Block
	// Urgent reports whether to serve a peer that asks for this block alone, as it does for that of a vote.
	Urgent(peer wire.Peer, id mmr.BlockID) bool
}

// Server answers peers' requests.
type Server struct {
	open   context.Context
	host   *transport.Host
	source Source
	now    func() time.Time
	askers *transport.PerPeer[asker]
	// All askers share total, and while the relay has the link they share trickle too.
	total, trickle *rate.Limiter
}

type asker struct {
	streams, requests atomic.Int32
	flow
}

// Serve answers requests until ctx ends. now is the node's clock.
func Serve(ctx context.Context, h *transport.Host, source Source, now func() time.Time) *Server {
	s := &Server{
		open: ctx, host: h, source: source, now: now,
		askers: transport.NewPerPeer(h, func() *asker { return &asker{flow: newFlow()} }),
		total:  rate.NewLimiter(totalRate, rateBurst), trickle: rate.NewLimiter(trickleRate, leastTurn),
	}
	h.SetStreamHandler(h.Protocol(protocolName), s.serve)
	return s
}

func (s *Server) serve(raw network.Stream) {
	to, from := stream{raw}, s.askers.Of(raw.Conn().RemotePeer())
	streams := from.streams.Add(1)
	defer from.streams.Add(-1)
	if streams > maxStreams || s.take(to, from) != nil {
		s.host.Dropped(transport.DropRequest)
		_ = to.Reset()
		return
	}
	_ = to.Close() // the asker notices if the reply is cut off
}

func (s *Server) take(to stream, from *asker) error {
	data, err := to.read(maxRequestSize)
	if err != nil {
		return err
	}
	r, err := decodeRequest(data)
	if err != nil {
		return err
	}
	if r.kind == askBlocks && r.keys[0].Step == 1 {
		return s.answerAtOnce(to, r)
	}
	requests := from.requests.Add(1)
	defer from.requests.Add(-1)
	if requests > maxRequests {
		return errors.New("too many requests")
	}
	return s.answer(r, func(data []byte) error { return s.send(to, &from.flow, transport.Frame(data)) })
}

// answerAtOnce serves or refuses a request for one block, which never waits: a vote counts only with its block.
func (s *Server) answerAtOnce(to stream, r request) error {
	reply := func(data []byte) error {
		to.allow(len(data))
		_, err := to.Write(transport.Frame(data))
		return err
	}
	if !s.source.Urgent(transport.NameOf(to.Conn().RemotePeer()), mmr.BlockID(r.keys[0].ID)) {
		return reply(nil)
	}
	return s.answer(r, reply)
}

func (s *Server) answer(r request, reply func([]byte) error) error {
	switch r.kind {
	case askKeys:
		return reply(appendKeys(nil, s.source.Keys(r.keys[0], wire.PageKeys)))
	case askMessages:
		var buffer []byte
		for _, key := range r.keys {
			if err := reply(s.source.Message(key, &buffer)); err != nil {
				return err
			}
		}
		return nil
	}
	id := mmr.BlockID(r.keys[0].ID)
	for range r.keys[0].Step {
		b := s.source.Block(id)
		if b == nil {
			break
		}
		if err := reply(b.Append(nil)); err != nil {
			return err
		}
		id = b.Parent
	}
	return reply(nil)
}
