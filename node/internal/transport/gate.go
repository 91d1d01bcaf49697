package transport

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"
)

const (
	// Connections a second that are taken from hosts other than this one and the given peers'.
	acceptRate, acceptBurst = 128, 256
	// maxPerSource bounds the links with one source other than loopback. Given peers are exempt.
	maxPerSource = 64
)

// A gate lets the host dial only what it was told to, and keeps out banned and surplus peers.
type gate struct {
	host       *Host
	accepts    *rate.Limiter
	handshakes *handshakes

	mutex sync.Mutex
	// dialling has the only addresses that may be dialled.
	dialling map[Peer][]ma.Multiaddr
	givenIPs map[netip.Addr]bool
}

func newGate(h *Host) *gate {
	return &gate{
		host: h, accepts: rate.NewLimiter(acceptRate, acceptBurst), handshakes: newHandshakes(h.Config),
		dialling: map[Peer][]ma.Multiaddr{}, givenIPs: map[netip.Addr]bool{},
	}
}

// sourceOf returns what one party can be expected to have: an IPv4 address, or an IPv6 /56.
func sourceOf(conn network.ConnMultiaddrs) netip.Prefix {
	ip := AddrPort(conn.RemoteMultiaddr()).Addr()
	source, _ := ip.Prefix(min(ip.BitLen(), 56)) // it is within the length
	return source
}

func (g *gate) open(target peer.AddrInfo) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	g.dialling[target.ID] = target.Addrs
}

func (g *gate) shut(id Peer) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	delete(g.dialling, id)
}

// trust exempts a given peer's hosts from the limit on the rate of connections.
func (g *gate) trust(addrs []ma.Multiaddr) {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	for _, addr := range addrs {
		g.givenIPs[AddrPort(addr).Addr()] = true
	}
}

func (g *gate) InterceptPeerDial(id Peer) bool { return !g.host.Doorkeeper.Banned(NameOf(id)) }

// InterceptAddrDial keeps the library from trying addresses that a peer has claimed to it.
func (g *gate) InterceptAddrDial(id Peer, addr ma.Multiaddr) bool {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return slices.ContainsFunc(g.dialling[id], addr.Equal)
}

func (g *gate) InterceptAccept(conn network.ConnMultiaddrs) bool {
	ip := AddrPort(conn.RemoteMultiaddr()).Addr()
	g.mutex.Lock()
	exempt := ip.IsLoopback() || g.givenIPs[ip]
	g.mutex.Unlock()
	if !exempt && !g.accepts.Allow() {
		g.host.Dropped(DropPeerLimit)
		return false
	}
	if socket, is := conn.(manet.Conn); is {
		g.handshakes.begin(socket)
	}
	return true
}

func (g *gate) InterceptSecured(direction network.Direction, id Peer, conn network.ConnMultiaddrs) bool {
	h := g.host
	switch {
	case h.Doorkeeper.Banned(NameOf(id)):
		h.Dropped(DropBanned)
		return false
	case direction == network.DirOutbound:
		return true
	case !h.Doorkeeper.Admits(NameOf(id)), !h.IsGiven(id) && !g.hasRoomFor(conn):
		h.Dropped(DropPeerLimit)
		return false
	}
	// A peer dials only when it has no link, so an older one has died unseen, as when its host lost power.
	for _, older := range h.Network().ConnsToPeer(id) {
		if time.Since(older.Stat().Opened) > connectTimeout {
			_ = older.Close() // it is gone in any case
		}
	}
	return true
}

func (g *gate) hasRoomFor(conn network.ConnMultiaddrs) bool {
	conns, source, alike := g.host.Network().Conns(), sourceOf(conn), 0
	for _, other := range conns {
		if sourceOf(other) == source {
			alike++
		}
	}
	return len(conns) < g.host.Shares.Links && (alike < maxPerSource || AddrPort(conn.RemoteMultiaddr()).Addr().IsLoopback())
}

func (g *gate) InterceptUpgraded(conn network.Conn) (bool, control.DisconnectReason) {
	g.handshakes.finish(conn)
	return true, 0
}
