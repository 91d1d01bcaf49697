package transport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/node/internal/descriptors"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
)

var must, await = peertest.Must, peertest.Await

func linked(t *testing.T, to ...*peertest.Peer) *peertest.Peer {
	return peertest.Linked(t, peertest.Options{}, to...)
}

func TestIdleConnectionsKeepNoPeerOut(t *testing.T) {
	t.Parallel()
	const idle = 100
	for _, limit := range []int{64, 1024} { // of descriptors
		shares := descriptors.Divide(limit)
		hub := peertest.Start(t, peertest.Options{Shares: shares})
		for range idle {
			conn, err := net.Dial("tcp", transport.AddrPort(hub.Network().ListenAddresses()[0]).String())
			must(t, err)
			defer conn.Close() //nolint:errcheck // the hub closes it first
		}
		await(t, "the surplus to be closed", func() bool { return hub.Drops(transport.DropHandshake) >= idle-shares.Handshakes })
		// With no given peer it dials only once.
		p, began := peertest.Start(t, peertest.Options{}), time.Now()
		must(t, p.Dial(t.Context(), hub.ID(), transport.AddrPort(hub.Network().ListenAddresses()[0])))
		await(t, "the link", func() bool { return hub.Links.Working() == 1 })
		t.Logf("with %d descriptors, a peer links in %v", limit, time.Since(began))
		if limit == 1024 {
			await(t, "all to be closed", func() bool { return hub.Drops(transport.DropHandshake) == idle })
		}
		if !hub.HasLogged("do not finish their handshake") || hub.Count("down") > 0 {
			t.Error("the idle connections are not logged, or the link went with them")
		}
	}
}

type noDialer struct{}

func (noDialer) DialContext(context.Context, string, string) (net.Conn, error) {
	return nil, errors.ErrUnsupported
}

func TestOnlyGivenPeersGetInOnceTheDescriptorsAreUsed(t *testing.T) {
	t.Parallel()
	given := peertest.Start(t, peertest.Options{Identity: "given"})
	addrs := given.DialAddrs()
	given.Stop()
	hub := peertest.Start(t, peertest.Options{Peers: addrs, Dialer: noDialer{}, Shares: descriptors.Shares{Handshakes: 4, Links: 1}})
	linked(t, hub)
	stranger := peertest.Start(t, peertest.Options{Peers: hub.DialAddrs()})
	await(t, "the refusal", func() bool { return hub.Drops(transport.DropPeerLimit) > 0 })
	peertest.Linked(t, peertest.Options{Identity: "given"}, hub)
	if stranger.Links.Working() > 0 {
		t.Error("the stranger got in")
	}
}

func TestIdentifyTellsNoAddress(t *testing.T) {
	t.Parallel()
	two := []string{transport.Loopback, "/ip4/127.0.0.1/tcp/0"}
	for _, o := range []peertest.Options{{Listen: two}, {Listen: two, Announce: []string{"/ip4/192.0.2.1/tcp/7400"}}} {
		shy, p := peertest.Start(t, o), peertest.Start(t, peertest.Options{})
		events, err := p.EventBus().Subscribe(new(event.EvtPeerIdentificationCompleted))
		must(t, err)
		must(t, p.Dial(t.Context(), shy.ID(), transport.AddrPort(shy.Network().ListenAddresses()[0])))
		if told := (<-events.Out()).(event.EvtPeerIdentificationCompleted); len(told.ListenAddrs) > 0 || told.SignedPeerRecord != nil {
			t.Errorf("the peer learns %v", told.ListenAddrs)
		}
		must(t, events.Close())
	}
}

func TestPeerOfAnotherGenesisIsNamed(t *testing.T) {
	t.Parallel()
	other := peertest.Genesis
	other.Random[0]++
	stranger := peertest.Start(t, peertest.Options{Genesis: other, Peers: linked(t).DialAddrs()})
	await(t, "the warning", func() bool { return stranger.HasLogged("another genesis") })
	if stranger.Links.Working() > 0 {
		t.Error("it counts as a peer")
	}
}

func TestAPeerWithAnotherIDIsNamed(t *testing.T) {
	t.Parallel()
	there := linked(t)
	stale := strings.Replace(there.DialAddrs()[0], there.ID().String(), transport.Identity([32]byte{1}).String(), 1)
	p := peertest.Start(t, peertest.Options{Peers: []string{stale}})
	await(t, "the warning", func() bool { return p.HasLogged("cannot reach a peer") })
	if !p.HasLogged("the node there has the peer ID " + there.ID().String()) {
		t.Error("the warning does not give the ID")
	}
}

func TestOnlyGivenAddressesAreDialledAndNamesResolve(t *testing.T) {
	t.Parallel()
	given, other := linked(t), linked(t)
	p := peertest.Start(t, peertest.Options{Peers: []string{strings.Replace(given.DialAddrs()[0], "/ip4/127.0.0.1", "/dns4/localhost", 1)}})
	await(t, "the given peer", func() bool { return p.Links.Working() == 1 })
	if err := p.Connect(t.Context(), peer.AddrInfo{ID: other.ID(), Addrs: other.Network().ListenAddresses()}); err == nil {
		t.Error("a peer that was not given is dialled")
	}
	first := p.Network().ConnsToPeer(given.ID())
	given.Disconnect(p.PeerName())
	await(t, "the redial", func() bool {
		now := p.Network().ConnsToPeer(given.ID())
		return len(now) > 0 && !slices.Contains(first, now[0]) && p.Links.Working() == 1
	})
}

func TestBadAddressesAreExplained(t *testing.T) {
	for _, bad := range []string{"", "127.0.0.1:7400", "/ip4/127.0.0.1/udp/1/quic-v1", "/ip4/127.0.0.1/tcp/1/p2p/x"} {
		_, listenErr := transport.ParseAddresses([]string{bad}, nil)
		_, peerErr := transport.ParseAddresses(nil, []string{bad})
		if !strings.Contains(fmt.Sprint(listenErr), "want an address like") || !strings.Contains(fmt.Sprint(peerErr), "want an address like") {
			t.Errorf("%q gives %v and %v", bad, listenErr, peerErr)
		}
	}
	for _, bad := range []string{"", "192.0.2.1:7400", "/ip4/0.0.0.0/tcp/7400", "/ip4/169.254.1.1/tcp/1", "/ip4/192.0.2.1/tcp/0", "/dns/node.example/tcp/0", "/ip4/192.0.2.1/udp/1"} {
		if _, err := transport.ParseAddresses(nil, nil, bad); !strings.Contains(fmt.Sprint(err), "cannot announce") {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}

func TestResetSessionMends(t *testing.T) {
	t.Parallel()
	a := linked(t)
	b := linked(t, a)
	for round, end := range []*peertest.Peer{a, b} {
		await(t, "the link", func() bool { return a.Count("up") == round+1 && b.Count("up") == round+1 })
		a.Broadcast(relay.Frame{Kind: relay.Echo})
		b.Broadcast(relay.Frame{Kind: relay.Echo})
		await(t, "the frames", func() bool { return a.Count("frame") == round+1 && b.Count("frame") == round+1 })
		for _, s := range end.Network().Conns()[0].GetStreams() {
			if s.Protocol() == end.Protocol("/relay/1") {
				must(t, s.Reset())
			}
		}
	}
	await(t, "the link", func() bool { return a.Count("up") == 3 && a.Count("up") == a.Count("down")+1 })
}

func TestAPeerThatComesBackReplacesItsDeadLink(t *testing.T) {
	t.Parallel()
	// The end with the lesser ID opens the session, so each takes a turn at staying.
	for _, names := range [][2]string{{"a", "b"}, {"b", "a"}} {
		t.Run(names[0], func(t *testing.T) {
			t.Parallel()
			hub := peertest.Start(t, peertest.Options{Identity: names[0]})
			// The old link must look alive to the hub, so its owner runs on, and has no reason to redial.
			old := peertest.Start(t, peertest.Options{Identity: names[1]})
			must(t, old.Dial(t.Context(), hub.ID(), transport.AddrPort(hub.Network().ListenAddresses()[0])))
			await(t, "the first link", func() bool { return hub.Links.Working() == 1 })
			time.Sleep(2 * time.Second)
			reborn := peertest.Linked(t, peertest.Options{Identity: names[1]}, hub)
			await(t, "the old link to end", func() bool { return len(old.Network().Conns()) == 0 })
			await(t, "a frame on the new one", func() bool {
				hub.Broadcast(relay.Frame{Kind: relay.Echo})
				return reborn.Count("frame") > 0
			})
		})
	}
}

func TestSecondSessionOnAConnectionIsRefused(t *testing.T) {
	t.Parallel()
	a := linked(t)
	b := linked(t, a)
	await(t, "the link", func() bool { return a.Links.Working() == 1 })
	for _, ends := range [][2]*peertest.Peer{{a, b}, {b, a}} {
		s, err := ends[0].NewStream(network.WithNoDial(t.Context(), "test"), ends[1].ID(), a.Protocol("/relay/1"))
		must(t, err)
		if data, err := io.ReadAll(s); err == nil || len(data) > 0 {
			t.Errorf("it is answered with %x", data)
		}
	}
}
