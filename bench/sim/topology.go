package sim

import (
	"slices"
	"time"
)

const (
	// A node dials again within slowestDial, and notices a link that has gone silent within slowestNotice.
	slowestDial   = 400 * time.Millisecond
	slowestNotice = 8 * time.Second
)

// A shape lists the peers that a node dials, of the running nodes on its side.
type shape func(n *node, reachable []*node) []*node

// In each of these the active nodes are linked among themselves, and every other node to one of them.
var shapes = map[string]shape{"mesh": mesh, "hubs": hubs, "sites": sites}

func mesh(_ *node, reachable []*node) []*node { return reachable }

// hubs has every node dial the first two that are active.
func hubs(_ *node, reachable []*node) []*node { return firstActive(reachable, 2) }

// sites has every node dial one of two hubs, so that a message takes up to three hops.
func sites(n *node, reachable []*node) []*node {
	both := firstActive(reachable, 2)
	if slices.Contains(both, n) {
		return both
	}
	return both[n.index%len(both):][:1]
}

// sparse has a node dial the next one, some that are further on, and one that is active.
func sparse(n *node, reachable []*node) (peers []*node) {
	at, count := slices.Index(reachable, n), len(reachable)
	for stride := 1; stride < count; stride *= 3 {
		peers = append(peers, reachable[(at+stride)%count])
	}
	for i := 1; i < count && !slices.ContainsFunc(peers, (*node).staysActive); i++ {
		if other := reachable[(at+i)%count]; other.staysActive() {
			peers = append(peers, other)
		}
	}
	return peers
}

func (n *node) staysActive() bool { return n.delivers && !n.leaving }

func firstActive(nodes []*node, count int) (first []*node) {
	for _, n := range nodes {
		if n.staysActive() && len(first) < count {
			first = append(first, n)
		}
	}
	if len(first) == 0 {
		return nodes[:1]
	}
	return first
}

// rewire gives every node the links that its shape calls for, beside those that it has.
func (w *world) rewire() {
	bySide := map[int][]*node{}
	for _, n := range w.nodes {
		if n.running() && !n.leaving {
			bySide[n.side] = append(bySide[n.side], n)
		}
	}
	for _, n := range slices.Backward(w.nodes) {
		if !n.running() || n.leaving {
			continue
		}
		for _, other := range w.setting.shape(n, bySide[n.side]) {
			if other != n && n.running() && other.running() && n.endTo(other.peer) == nil {
				w.link(n, other)
			}
		}
	}
}

// reconnect lets the adversary dial in at once. The node then dials its correct peers, before any can dial it.
func (n *node) reconnect() {
	n.admitRogues()
	if n.now < 0 {
		return // the run begins with a rewiring
	}
	n.after(between(n.delays, time.Millisecond, min(slowestDial, n.genesis.SendAt*2/5)), func() {
		n.dialFirst()
		n.rewire()
	})
}

func (n *node) dialFirst() {
	for _, other := range n.nodes {
		if n.running() && other != n && other.running() && other.staysActive() && other.side == n.side {
			if n.endTo(other.peer) == nil {
				n.link(n, other)
			}
			return
		}
	}
}

// disconnect ends the links of a node that is not running, whose peers first find others.
func (n *node) disconnect() {
	n.rewire()
	for _, e := range slices.Clone(n.links) {
		n.unlink(e)
	}
}

// moveTo puts the node on a side of a partition. Links across it go silent, and end only when that is noticed.
func (n *node) moveTo(side int) {
	n.side = side
	n.readAll()
	for _, e := range n.links {
		n.after(between(n.delays, 0, slowestNotice), func() {
			if e.severed() {
				n.unlink(e)
			}
		})
	}
	n.after(between(n.delays, time.Millisecond, slowestDial), n.rewire)
}
