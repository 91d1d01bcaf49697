package transport

import (
	"bufio"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

const (
	relayProtocol = "/relay/1"
	// relayVersion is the first byte of a session. The peer that takes the stream sends it once it listens there.
	relayVersion = 1

	writeTimeout = 30 * time.Second
	// frameRate is how many frames other than pieces are read from a peer in a second. The rest wait.
	frameRate = 50_000
)

// A Session is the stream on which the relay talks with one peer.
type Session struct {
	stream network.Stream
	// replaces is the stream of the session before, which ends once this one is up.
	replaces network.Stream
	outbox   outbox
}

// Send queues a frame, and keeps its Data. It does not wait.
func (s *Session) Send(f *relay.Frame) { s.outbox.add(f) }

func (ls *Links) openSession(conn network.Conn) {
	stream, err := ls.openStream(conn)
	var s *Session
	ls.update(conn.RemotePeer(), func(p *presence) {
		p.opening = false
		if err == nil {
			s = ls.replaceSession(p, stream)
		} else if p.session == nil && !errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) {
			p.lost = true
		}
	})
	if s != nil {
		ls.keepSession(s)
	}
}

// openStream does by hand what the host would do on a connection of its own choice.
func (ls *Links) openStream(conn network.Conn) (network.Stream, error) {
	ctx, cancel := context.WithTimeout(ls.open, handshakeTimeout)
	defer cancel()
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	defer stop()
	var version [1]byte
	name := ls.host.Protocol(relayProtocol)
	if err = multistream.SelectProtoOrFail(name, stream); err == nil {
		_, err = io.ReadFull(stream, version[:])
	}
	if err == nil && version[0] != relayVersion {
		err = ErrMalformed
	}
	if err == nil {
		err = stream.SetProtocol(name)
	}
	if err != nil {
		_ = stream.Reset()
	}
	return stream, err
}

func (ls *Links) acceptSession(stream network.Stream) {
	conn := stream.Conn()
	var s *Session
	ls.update(conn.RemotePeer(), func(p *presence) {
		// A new session starts with a clean record, so it must cost a new connection.
		if conn.RemotePeer() < ls.host.ID() && !slices.Contains(p.used, conn) && ls.open.Err() == nil {
			p.used, s = append(p.used, conn), ls.replaceSession(p, stream, relayVersion)
			ls.tasks.Go(func() { ls.keepSession(s) })
		}
	})
	if s == nil {
		ls.host.Dropped(DropRequest)
		_ = stream.Reset()
	}
}

// replaceSession needs the mutex.
func (ls *Links) replaceSession(p *presence, stream network.Stream, greeting ...byte) *Session {
	s := &Session{stream: stream, outbox: outbox{urgent: greeting, filled: make(chan struct{}, 1)}}
	if p.session != nil {
		s.replaces = p.session.stream
	}
	p.session, p.lost = s, false
	return s
}

// keepSession returns when the stream has failed or been reset.
func (ls *Links) keepSession(s *Session) {
	id := s.stream.Conn().RemotePeer()
	link := ls.newLink(id, false)
	ls.receiver.LinkUp(link, s)
	if s.replaces != nil {
		_ = s.replaces.Reset()
	}
	var writing sync.WaitGroup
	ended := make(chan struct{})
	writing.Go(func() {
		ls.write(s, ended)
		_ = s.stream.Reset() // which ends the reading
	})
	ls.read(s, link)
	ls.receiver.LinkDown(link)
	close(ended)
	_ = s.stream.Reset() // which ends the writing
	writing.Wait()
	ls.update(id, func(p *presence) {
		if p.session == s {
			p.session, p.lost = nil, true
		}
	})
}

func (ls *Links) read(s *Session, link wire.Link) {
	frames := rate.NewLimiter(frameRate, frameRate)
	for reader := bufio.NewReader(s.stream); ; {
		f, err := relay.ReadFrame(reader)
		if errors.Is(err, relay.ErrMalformed) {
			ls.receiver.Fault(link.Peer, err.Error())
		}
		if err != nil || f.Kind != relay.Piece && frames.Wait(ls.open) != nil {
			return
		}
		ls.receiver.Frame(link.ID, f)
	}
}

func (ls *Links) write(s *Session, ended <-chan struct{}) {
	var data []byte
	for {
		var whole bool
		data, whole = s.outbox.take(data[:0])
		if !whole {
			ls.host.Dropped(DropSendQueue)
			return
		}
		if len(data) == 0 {
			select {
			case <-ended:
				return
			case <-s.outbox.filled:
				continue
			}
		}
		_ = s.stream.SetWriteDeadline(time.Now().Add(writeTimeout)) // it fails only on a dead stream
		if _, err := s.stream.Write(data); err != nil {
			return
		}
	}
}
