package peerbook

import (
	"net/netip"
	"slices"
)

// A scope says from how far an address can be reached.
type scope int

const (
	undialable scope = iota
	loopback
	private
	public
)

var (
	// Shared (carrier NAT), benchmarking and site-local addresses are private too.
	otherPrivate = prefixes("100.64.0.0/10", "198.18.0.0/15", "fec0::/10")
	// These are reserved, or tunnel to an IPv4 address of any scope.
	reserved   = prefixes("0.0.0.0/8", "192.0.0.0/24", "240.0.0.0/4", "2001::/32", "2002::/16")
	globalIPv6 = netip.MustParsePrefix("2000::/3")
)

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func scopeOf(ip netip.Addr) scope {
	ip = ip.Unmap()
	holds := func(p netip.Prefix) bool { return p.Contains(ip) }
	switch {
	case ip.Zone() != "":
		return undialable
	case ip.IsLoopback():
		return loopback
	case ip.IsPrivate() || slices.ContainsFunc(otherPrivate, holds):
		return private
	case !ip.IsGlobalUnicast() || slices.ContainsFunc(reserved, holds) || ip.Is6() && !holds(globalIPv6):
		return undialable
	}
	return public
}

// Dialable reports whether any peer could be told to dial addr.
func Dialable(addr netip.AddrPort) bool {
	return addr.Port() != 0 && scopeOf(addr.Addr()) != undialable
}

// meansTheSame reports whether addr is one host to us and to a peer at remote. A narrower address
// from that peer would point into our own host or network.
func meansTheSame(addr netip.AddrPort, remote netip.Addr) bool {
	least := scopeOf(remote)
	if least == undialable {
		least = public
	}
	return Dialable(addr) && scopeOf(addr.Addr()) >= least
}

// groupOf returns the block of addresses that one operator is likely to hold.
func groupOf(ip netip.Addr) netip.Prefix {
	ip = ip.Unmap()
	bits := ip.BitLen()
	if scopeOf(ip) == public {
		bits = min(bits/2, 32)
	}
	group, _ := ip.Prefix(bits) // the bits are in range
	return group
}

func unmapped(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().Unmap(), addr.Port())
}
