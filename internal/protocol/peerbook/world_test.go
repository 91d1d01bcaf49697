package peerbook

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const tick = 100 * time.Millisecond

// A world is nodes on made-up addresses, with a dialler that opens no socket.
type world struct {
	now   time.Time
	nodes []*node
	// cut says which nodes cannot reach each other.
	cut     func(a, b *node) bool
	dialled []netip.AddrPort
}

type node struct {
	*Book
	index int
	addr  netip.AddrPort
	down  bool
	links map[*node]Link
}

func newWorld() *world {
	return &world{now: time.Unix(1e9, 0), cut: func(_, _ *node) bool { return false }}
}

// name spells a number in the letters that an ID may have.
func name(i int) ID {
	return ID(fmt.Sprintf("P%c%c%c", 'A'+i/64%8, 'A'+i/8%8, 'A'+i%8)) + ID('a'+rune(i/512%8))
}

func (w *world) add(given ...*node) *node {
	i := len(w.nodes)
	c := Config{Self: name(i), Seed: [32]byte{byte(i)}}
	for _, g := range given {
		c.Given = append(c.Given, g.config.Self)
	}
	n := &node{Book: New(c, nil), index: i, addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)}), 7400), links: map[*node]Link{}}
	w.nodes = append(w.nodes, n)
	return n
}

// seeded returns a seed, which is node 0, and nodes that know only it.
func seeded(nodes int) *world {
	w := newWorld()
	seed := w.add()
	for range nodes {
		w.add(seed)
	}
	return w
}

func (w *world) apart(a, b *node) bool { return a.down || b.down || w.cut(a, b) }

func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); w.now.Before(end); w.now = w.now.Add(tick) {
		for _, n := range w.nodes {
			w.turn(n)
		}
	}
}

func (w *world) turn(n *node) {
	surplus := n.Surplus(w.now)
	for other, l := range n.links {
		if w.apart(n, other) || slices.Contains(surplus, l.ID) {
			delete(n.links, other)
			delete(other.links, n)
		}
	}
	if n.down {
		return
	}
	n.SetLinks(w.now, slices.Collect(maps.Values(n.links)))
	for _, other := range slices.SortedFunc(maps.Keys(n.links), func(a, b *node) int { return a.index - b.index }) {
		// Peers ask a few times on a new link.
		if age := w.now.Sub(n.links[other].Since); age == tick || age == 3*tick || age == 15*tick {
			n.Hear(other.config.Self, other.Tell(n.config.Self, n.addr.Addr(), []netip.AddrPort{other.addr}))
		}
	}
	for _, d := range n.Dials(w.now) {
		n.DialEnded(w.now, d, w.dial(n, d))
	}
}

func (w *world) dial(from *node, d Dial) bool {
	w.dialled = append(w.dialled, d.Addr)
	i := slices.IndexFunc(w.nodes, func(n *node) bool { return n.config.Self == d.ID && (d.Given || n.addr == d.Addr) })
	if i < 0 || w.apart(from, w.nodes[i]) {
		return false
	}
	// A refusal comes after the handshake, so the dial seems to succeed.
	if to := w.nodes[i]; to.Admits(from.config.Self) {
		from.links[to] = Link{d.ID, to.addr, true, w.now}
		to.links[from] = Link{from.config.Self, from.addr, false, w.now}
		to.SetLinks(w.now, slices.Collect(maps.Values(to.links)))
	}
	return true
}

// whole reports whether all running nodes are joined up.
func (w *world) whole() bool {
	running := slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return n.down })
	reached := []*node{running[0]}
	for i := 0; i < len(reached); i++ {
		for other := range reached[i].links {
			if !other.down && !slices.Contains(reached, other) {
				reached = append(reached, other)
			}
		}
	}
	return len(reached) == len(running)
}

var epoch = time.Unix(1e9, 0)

// linkedTo returns a book that peers at these addresses have dialled. They are named from 1 on.
func linkedTo(c Config, remotes ...string) *Book {
	c.Self = name(0)
	b := New(c, nil)
	var links []Link
	for i, remote := range remotes {
		links = append(links, Link{ID: name(1 + i), Remote: netip.AddrPortFrom(netip.MustParseAddr(remote), 50000), Since: epoch})
	}
	b.SetLinks(epoch, links)
	return b
}

// failDials runs a dialler that reaches nobody, and returns what it was asked for.
func failDials(b *Book, from time.Time, d time.Duration) (dials []Dial) {
	for now := from; now.Sub(from) < d; now = now.Add(tick) {
		for _, dial := range b.Dials(now) {
			dials = append(dials, dial)
			b.DialEnded(now, dial, false)
		}
	}
	return dials
}

func at(ip string) netip.AddrPort { return netip.AddrPortFrom(netip.MustParseAddr(ip), 7400) }
