package transport

import (
	"fmt"
	"log/slog"
	"net"
	"testing"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/sievebench/sievebench/node/internal/descriptors"
)

type fakeSocket struct {
	manet.Conn
	remote ma.Multiaddr
	closed bool
}

func (s *fakeSocket) RemoteMultiaddr() ma.Multiaddr { return s.remote }
func (s *fakeSocket) LocalMultiaddr() ma.Multiaddr  { return ma.StringCast(Loopback) }
func (s *fakeSocket) RemoteAddr() net.Addr          { return &net.TCPAddr{} }
func (s *fakeSocket) Close() error                  { s.closed = true; return nil }

func TestAFloodOfHandshakesDisplacesOnlyItsOwn(t *testing.T) {
	const limit, flood = 8, 100
	for _, pattern := range []string{"/ip4/192.0.2.9/tcp/%d", "/ip6/2001:db8::%d/tcp/1"} {
		dropped := 0
		hs := newHandshakes(Config{Shares: descriptors.Shares{Handshakes: limit}, Dropped: func(Drop) { dropped++ }, Log: slog.New(slog.DiscardHandler)})
		sockets := []*fakeSocket{{remote: ma.StringCast("/ip4/192.0.2.1/tcp/1")}}
		for i := range flood {
			sockets = append(sockets, &fakeSocket{remote: ma.StringCast(fmt.Sprintf(pattern, i+1))})
		}
		for _, s := range sockets {
			hs.begin(s)
		}
		for _, s := range sockets {
			hs.finish(s)
		}
		if sockets[0].closed || !sockets[1].closed || sockets[flood].closed || dropped != flood+1-limit || len(hs.bySource) > 0 {
			t.Errorf("%s: %d are dropped, the peer's among them: %v", pattern, dropped, sockets[0].closed)
		}
	}
}
