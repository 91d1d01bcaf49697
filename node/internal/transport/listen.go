package transport

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	ma "github.com/multiformats/go-multiaddr"
)

// Listen binds every address. One with port 0 takes its port of the last run if that is free, since it is the one in
// the peers' books. It returns the ports that such addresses got.
func (h *Host) Listen(lastPorts map[string]uint16) (ports map[string]uint16, err error) {
	ports = map[string]uint16{}
	// One by one, since the library is content if any of them binds.
	for _, addr := range h.listeners {
		if name := addr.String(); AddrPort(addr).Port() == 0 {
			ports[name], err = h.listenOnAnyPort(addr, lastPorts[name])
		} else {
			err = h.Network().Listen(addr)
		}
		if err != nil {
			cause := err.Error()
			return nil, fmt.Errorf("cannot listen on %s: %s", addr, strings.Trim(cause[strings.LastIndex(cause, ": ")+1:], " ]"))
		}
	}
	return ports, nil
}

func (h *Host) listenOnAnyPort(addr ma.Multiaddr, preferred uint16) (port uint16, err error) {
	before := h.Network().ListenAddresses()
	err = h.Network().Listen(Multiaddr(netip.AddrPortFrom(AddrPort(addr).Addr(), preferred)))
	if err != nil {
		err = h.Network().Listen(addr)
	}
	for _, bound := range h.Network().ListenAddresses() {
		if !slices.ContainsFunc(before, bound.Equal) {
			port = AddrPort(bound).Port()
		}
	}
	return port, err
}
