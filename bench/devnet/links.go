package devnet

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/shaper"
	"github.com/sievebench/sievebench/results"
)

// In an open network each node is given this many of the nodes before it, and finds others itself.
const givenPeers = 6

// dials lists the earlier nodes that node i dials.
func dials(shape results.Shape, i, nodes int) (peers []int) {
	secondSite := (nodes + 1) / 2
	first, end := 0, i
	switch {
	case shape == results.Open:
		first = max(0, i-givenPeers)
	case shape == results.Star:
		end = min(1, i)
	case shape == results.Line, shape == results.TwoSites && i == secondSite:
		first = max(0, i-1)
	case shape == results.TwoSites && i > secondSite:
		first = secondSite
	}
	for peer := first; peer < end; peer++ {
		peers = append(peers, peer)
	}
	return peers
}

// hostDials lists the hosts that host i is given. In an open network those are all that it would choose, and random, as
// the model has them. Its neighbours in the inventory would fill those places too, and make a chain of many hops.
func hostDials(shape results.Shape, i, hosts int) (peers []int) {
	if shape == results.Open {
		others := slices.DeleteFunc(rand.New(rand.NewPCG(uint64(hosts), uint64(i))).Perm(hosts), func(other int) bool { return other == i })
		return others[:min(len(others), budget.OpenDials)]
	}
	// Hosts start in any order, so both ends of a link dial it, and the later one gets through at once.
	for other := range hosts {
		if slices.Contains(dials(shape, max(i, other), hosts), min(i, other)) {
			peers = append(peers, other)
		}
	}
	return peers
}

// shapedLinks puts each node behind a port of a shaped network.
type shapedLinks struct {
	*shaper.Network
	ports []shaper.Port
}

// address returns the multiaddr at which one node reaches another, whose own is direct.
func (s *shapedLinks) address(from, to int, direct string) (string, error) {
	addr, err := ma.NewMultiaddr(direct)
	if err != nil {
		return "", err
	}
	transport, identity := ma.SplitLast(addr)
	_, target, err := manet.DialArgs(transport)
	if err != nil {
		return "", err
	}
	proxy, err := s.Link(&s.ports[from], &s.ports[to], target)
	if err != nil {
		return "", err
	}
	host, port, err := net.SplitHostPort(proxy)
	return fmt.Sprintf("/ip4/%s/tcp/%s%s", host, port, identity), err
}

// peersOf returns the addresses that node i is given.
func (r *run) peersOf(i int) (addrs []string, err error) {
	for _, peer := range dials(r.shape(), i, r.sharers()) {
		addr := r.nodes[peer].Addrs()[0]
		if r.links != nil {
			if addr, err = r.links.address(i, peer, addr); err != nil {
				return nil, fmt.Errorf("cannot shape a link: %w", err)
			}
		}
		addrs = append(addrs, addr)
	}
	return addrs, nil
}
