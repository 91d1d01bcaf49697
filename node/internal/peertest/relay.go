package peertest

import (
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

type transfer struct {
	to  *transport.Session
	ref uint64
}

// Offer announces a message to every peer, with any claim, and gives data to those that ask.
func (p *Peer) Offer(claim relay.Claim, data []byte) {
	p.mutex.Lock()
	p.offers = append(p.offers, data)
	ref := uint64(len(p.offers))
	p.mutex.Unlock()
	p.Broadcast(relay.Frame{Kind: relay.Announce, Ref: ref, Claim: claim})
}

// Broadcast sends any frame to every peer.
func (p *Peer) Broadcast(f relay.Frame) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	for _, s := range p.sessions {
		s.Send(&f)
	}
}

// LinkUp implements [transport.Receiver].
func (p *Peer) LinkUp(link wire.Link, s *transport.Session) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if s != nil {
		p.sessions[link.ID] = s
	}
	p.counts["up"]++
}

// LinkDown implements [transport.Receiver].
func (p *Peer) LinkDown(link wire.Link) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	delete(p.sessions, link.ID)
	p.counts["down"]++
}

// Fault implements [transport.Receiver].
func (p *Peer) Fault(wire.Peer, string) { p.add("fault") }

// Frame serves what was offered, and asks for nothing.
func (p *Peer) Frame(from wire.LinkID, f relay.Frame) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.counts["frame"]++
	s := p.sessions[from]
	switch f.Kind {
	case relay.Announce:
		p.counts["announced"]++
	case relay.Probe:
		s.Send(&relay.Frame{Kind: relay.Echo, Ref: f.Ref})
	case relay.Cancel:
		s.Send(&relay.Frame{Kind: relay.Gone, Ref: f.Ref})
	case relay.Ask:
		p.counts["asked"]++
		if f.Ref-1 >= uint64(len(p.offers)) {
			return
		}
		data, t := p.offers[f.Ref-1], transfer{s, f.Ref}
		for sent := p.served[t]; sent < min(f.Bytes, len(data)); sent = p.served[t] {
			p.served[t] = min(sent+relay.PieceSize, len(data))
			s.Send(&relay.Frame{Kind: relay.Piece, Ref: f.Ref, Data: data[sent:p.served[t]]})
		}
	}
}
