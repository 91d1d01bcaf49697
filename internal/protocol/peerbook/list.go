package peerbook

import (
	"fmt"
	"net/netip"
	"time"
)

// List is a node's links, as GET /v1/peers shows them.
type List struct {
	Peers []Listed `json:"peers"`
	// Known counts the peers that the node could dial.
	Known int `json:"known"`
}

// Listed is one link.
type Listed struct {
	ID ID `json:"id"`
	// Addr is the far end of the connection, as a multiaddr. Addrs are those that the peer gives as its own.
	Addr  string   `json:"addr"`
	Addrs []string `json:"addrs"`
	// Direction is "outbound" if this node dialled, and else "inbound".
	Direction        string  `json:"direction"`
	Given            bool    `json:"given"`
	ConnectedSeconds float64 `json:"connected_seconds"`
	// RTTSeconds and ClockOffsetSeconds (this host's clock minus the peer's) are absent until the peer has told its time.
	RTTSeconds         *float64 `json:"rtt_seconds,omitempty"`
	ClockOffsetSeconds *float64 `json:"clock_offset_seconds,omitempty"`
}

// List returns the links, the oldest first, without what clocks would add.
func (b *Book) List(now time.Time) List {
	list := List{Peers: []Listed{}, Known: b.Known()}
	for _, l := range b.byAge() {
		listed := Listed{
			ID: l.ID, Addr: Multiaddr(l.Remote), Addrs: []string{}, Direction: "inbound", Given: b.given[l.ID] != nil,
			ConnectedSeconds: now.Sub(l.Since).Round(time.Millisecond).Seconds(),
		}
		if l.Outbound {
			listed.Direction = "outbound"
		}
		for _, addr := range l.claims {
			listed.Addrs = append(listed.Addrs, Multiaddr(addr)+"/p2p/"+string(l.ID))
		}
		list.Peers = append(list.Peers, listed)
	}
	return list
}

// Multiaddr writes a TCP address as libp2p does.
func Multiaddr(addr netip.AddrPort) string {
	family := "ip6"
	if addr.Addr().Is4() {
		family = "ip4"
	}
	return fmt.Sprintf("/%s/%s/tcp/%d", family, addr.Addr().WithZone(""), addr.Port())
}
