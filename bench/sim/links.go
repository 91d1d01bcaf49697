package sim

import (
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// A host is a correct node, or one of the adversary's names.
type host struct {
	peer     wire.Peer
	up, down port
}

// An end is one host's side of a link. It belongs to a node or to a rogue.
type end struct {
	node  *node
	rogue *rogue
	// Link is how its host sees the link.
	wire.Link
	far    *end
	delay  time.Duration
	closed bool

	// outbox has the frames of the event at hand.
	outbox []relay.Frame
	// inbox has the frames that are on their way to this end. The first of them have arrived, and bursts counts the rest.
	inbox           []relay.Frame
	taken, arrived  int
	bursts          []int
	landed          int
	land            func()
	sending, taking flow
}

// connect makes a link between two hosts, which are yet to be told of it.
func (w *world) connect(dialler, listener *host, delay time.Duration) (a, b *end) {
	w.lastLink++
	a = &end{Link: wire.Link{ID: w.lastLink, Peer: listener.peer, Dialled: true}, delay: delay}
	b = &end{Link: wire.Link{ID: w.lastLink, Peer: dialler.peer}, delay: delay}
	a.far, b.far = b, a
	w.equip(a, dialler)
	w.equip(b, listener)
	return a, b
}

func (w *world) equip(e *end, h *host) {
	e.land = func() {
		e.arrived += e.bursts[e.landed]
		e.landed++
		e.read()
	}
	e.sending = flow{port: &h.up, deliver: func(burst []relay.Frame) {
		w.after(e.delay, func() { w.enqueue(&e.far.taking, burst) })
	}}
	e.taking = flow{port: &h.down, deliver: func(burst []relay.Frame) {
		e.inbox, e.arrived = append(e.inbox, burst...), e.arrived+len(burst)
		e.read()
	}}
}

// transmit sends an end's outbox. Links lose nothing.
func (w *world) transmit(e *end) {
	switch far := e.far; {
	case e.closed:
	case w.config.Bandwidth > 0:
		w.enqueue(&e.sending, e.outbox)
	default:
		far.inbox, far.bursts = append(far.inbox, e.outbox...), append(far.bursts, len(e.outbox))
		w.after(e.delay, far.land)
	}
	e.outbox = e.outbox[:0]
}

// severed reports whether a partition lies across the link. The adversary is on every side.
func (e *end) severed() bool {
	return e.node != nil && e.far.node != nil && e.node.side != e.far.node.side
}

// read hands a host the frames that have arrived. They wait while it sleeps, or is cut off.
func (e *end) read() {
	if e.closed || e.taken == e.arrived || e.severed() || e.node != nil && !e.node.running() {
		return
	}
	frames := e.inbox[e.taken:e.arrived]
	e.taken = e.arrived
	if n := e.node; n != nil {
		n.protocol.Receive(n.time(), e.ID, frames...)
		n.act()
	} else {
		e.rogue.hear(frames)
	}
	if e.taken == len(e.inbox) {
		e.inbox, e.bursts, e.taken, e.arrived, e.landed = e.inbox[:0], e.bursts[:0], 0, 0, 0
	}
}

// attach tells a node of a link.
func (n *node) attach(e *end) {
	e.node, n.ends[e.ID], n.links = n, e, append(n.links, e)
	n.protocol.LinkUp(n.time(), e.Link)
}

// link has one running node dial another. All but the first node were given the peers that they dial.
func (w *world) link(dialler, listener *node) {
	a, b := w.connect(&dialler.host, &listener.host, between(w.delays, w.setting.leastDelay, w.setting.greatestDelay))
	a.Given = dialler.index > 0
	dialler.attach(a)
	listener.attach(b)
	dialler.act()
	listener.act()
}

// unlink ends a link. Each node hears of it at once, or when it wakes.
func (w *world) unlink(e *end) {
	if e.closed {
		return
	}
	e.closed, e.far.closed = true, true
	for _, e := range [...]*end{e, e.far} {
		n := e.node
		if n == nil {
			continue
		}
		n.links = slices.DeleteFunc(n.links, func(other *end) bool { return other == e })
		n.rogues = slices.DeleteFunc(n.rogues, func(r *rogue) bool { return r.end == e.far })
		delete(n.ends, e.ID)
		n.later(0, func() {
			n.protocol.LinkDown(n.time(), e.ID)
			n.act()
		})
	}
}

func (n *node) endTo(peer wire.Peer) *end {
	for _, e := range n.links {
		if e.Peer == peer {
			return e
		}
	}
	return nil
}

func (n *node) readAll() {
	for _, e := range slices.Clone(n.links) {
		e.read()
		e.far.read()
	}
}
