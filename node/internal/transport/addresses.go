package transport

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
)

const (
	// Loopback is where a peer listens unless told otherwise.
	Loopback = "/ip4/127.0.0.1/tcp/0"

	maxAnnounced = 8
)

var (
	ipKinds   = []int{ma.P_IP4, ma.P_IP6}
	hostKinds = []int{ma.P_IP4, ma.P_IP6, ma.P_DNS, ma.P_DNS4, ma.P_DNS6}
)

// Addresses say where to listen and whom to dial.
type Addresses struct {
	listeners, announced []ma.Multiaddr
	peers                []peer.AddrInfo
}

// ParseAddresses reads multiaddrs as users give them. Peers are told the announced ones in place of those listened on.
func ParseAddresses(listen, peers []string, announce ...string) (a Addresses, err error) {
	if len(listen) == 0 {
		listen = []string{Loopback}
	}
	for _, text := range listen {
		addr, err := ma.NewMultiaddr(strings.TrimSpace(text))
		if err != nil || !isTCP(addr, ipKinds) {
			return a, fmt.Errorf("cannot listen on %.200q: want an address like /ip4/0.0.0.0/tcp/7400", text)
		}
		a.listeners = append(a.listeners, addr)
	}
	if a.announced, err = parseAnnounced(announce); err != nil {
		return a, err
	}
	var dialled []ma.Multiaddr
	for _, text := range peers {
		addr, _ := ma.NewMultiaddr(strings.TrimSpace(text)) // a bad one has no ID
		transport, id := peer.SplitAddr(addr)
		if id == "" || !isTCP(transport, hostKinds) {
			return a, fmt.Errorf("cannot dial %.200q: want an address like /ip4/192.0.2.1/tcp/7400/p2p/12D3Koo…, as a node logs when it starts", text)
		}
		dialled = append(dialled, addr)
	}
	a.peers, err = peer.AddrInfosFromP2pAddrs(dialled...)
	return a, err
}

func parseAnnounced(texts []string) (addrs []ma.Multiaddr, err error) {
	if len(texts) > maxAnnounced {
		return nil, fmt.Errorf("cannot announce %d addresses: give at most %d", len(texts), maxAnnounced)
	}
	for _, text := range texts {
		whole, _ := ma.NewMultiaddr(strings.TrimSpace(text)) // a bad one is empty
		addr, _ := peer.SplitAddr(whole)                     // the node adds its own ID
		if !isTCP(addr, hostKinds) {
			return nil, fmt.Errorf("cannot announce %.200q: want an address like /ip4/192.0.2.1/tcp/7400 or /dns4/node.example/tcp/7400", text)
		}
		if addr[1].Value() == "0" || isTCP(addr, ipKinds) && !peerbook.Dialable(AddrPort(addr)) {
			return nil, fmt.Errorf("cannot announce %.200q: peers dial no wildcard, link-local, multicast or reserved address, and no port 0", text)
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}

func isTCP(addr ma.Multiaddr, kinds []int) bool {
	return len(addr) == 2 && slices.Contains(kinds, addr[0].Code()) && addr[1].Code() == ma.P_TCP
}

// AddrPort returns the zero value for anything but an IP and a TCP port.
func AddrPort(addr ma.Multiaddr) netip.AddrPort {
	if !isTCP(addr, ipKinds) {
		return netip.AddrPort{}
	}
	ip, _ := netip.AddrFromSlice(addr[0].RawValue())
	port := addr[1].RawValue()
	return netip.AddrPortFrom(ip.Unmap(), uint16(port[0])<<8|uint16(port[1]))
}

// Multiaddr is the inverse of AddrPort.
func Multiaddr(addr netip.AddrPort) ma.Multiaddr { return ma.StringCast(peerbook.Multiaddr(addr)) }

// Given returns the peers that the operator named.
func (a Addresses) Given() []Peer { return peer.AddrInfosToIDs(a.peers) }

// GivenAddrs returns the addresses that the operator gave for a peer, if any.
func (a Addresses) GivenAddrs(id Peer) []ma.Multiaddr {
	for _, given := range a.peers {
		if given.ID == id {
			return given.Addrs
		}
	}
	return nil
}

// IsGiven reports whether the operator named a peer.
func (a Addresses) IsGiven(id Peer) bool { return a.GivenAddrs(id) != nil }

// Announces reports whether the operator gave addresses to tell peers in place of those listened on.
func (a Addresses) Announces() bool { return len(a.announced) > 0 }

// LoopbackOnly reports whether no other host can dial this one.
func (a Addresses) LoopbackOnly() bool {
	return !slices.ContainsFunc(a.listeners, func(addr ma.Multiaddr) bool { return !AddrPort(addr).Addr().IsLoopback() })
}

// DialAddrs returns the addresses at which peers can dial this one: those listened on, and then those announced.
func (h *Host) DialAddrs() []string {
	addrs, _ := h.Network().InterfaceListenAddresses() // without the interfaces there are none to show
	slices.SortFunc(addrs, func(a, b ma.Multiaddr) int { return strings.Compare(a.String(), b.String()) })
	texts := []string{}
	for _, addr := range slices.Concat(addrs, h.announced) {
		if text := fmt.Sprintf("%s/p2p/%s", addr, h.ID()); !slices.Contains(texts, text) {
			texts = append(texts, text)
		}
	}
	return texts
}

// OwnAddrs returns the addresses to tell peers. It resolves announced names, since peers resolve none.
func (h *Host) OwnAddrs(ctx context.Context) (own []netip.AddrPort, err error) {
	var addrs []ma.Multiaddr
	if h.Announces() {
		addrs, err = resolve(ctx, h.announced)
	} else {
		// A wildcard goes first: it is right even behind a router that forwards the port.
		addrs, err = h.Network().InterfaceListenAddresses()
		addrs = slices.Concat(h.Network().ListenAddresses(), addrs)
	}
	for _, addr := range addrs {
		if a := AddrPort(addr); a.IsValid() && !slices.Contains(own, a) {
			own = append(own, a)
		}
	}
	return own, err
}

// ForeignAddrsOfSelf returns the addresses that were given with this host's own ID, and are neither announced nor
// listened on. A name is taken for the host's own if the port is, so that no start waits for a resolver.
func (h *Host) ForeignAddrsOfSelf() []ma.Multiaddr {
	listening, _ := h.Network().InterfaceListenAddresses() // without the interfaces, all are foreign
	return slices.DeleteFunc(slices.Clone(h.GivenAddrs(h.ID())), func(given ma.Multiaddr) bool {
		return slices.ContainsFunc(slices.Concat(listening, h.announced), func(own ma.Multiaddr) bool {
			return own.Equal(given) || !isTCP(given, ipKinds) && own[1].Equal(&given[1])
		})
	})
}
