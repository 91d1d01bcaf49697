package transport

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

const (
	// silentLimit is how long a connected peer may go without a working link. A stream that was reset
	// leaves a connection silent one way, and only a new connection mends that.
	silentLimit    = 3 * time.Second
	reviewInterval = 500 * time.Millisecond
)

// Receiver is the node's end of its links. Its methods are called in order for each link, and may call those
// of a Session and of the Host.
type Receiver interface {
	// LinkUp has no session if the link is legacy.
	LinkUp(link wire.Link, s *Session)
	// The peer's next frame waits until Frame has returned.
	Frame(from wire.LinkID, f relay.Frame)
	// Fault hears of bytes that no correct peer sends.
	Fault(peer wire.Peer, cause string)
	LinkDown(link wire.Link)
}

// Links keeps a session with each connected peer, and tells a Receiver which peers take part.
type Links struct {
	open     context.Context
	host     *Host
	receiver Receiver
	changed  chan struct{}
	tasks    sync.WaitGroup
	lastLink atomic.Uint64

	mutex   sync.Mutex
	peers   map[Peer]*presence
	working int
}

// A presence is how a peer takes part. Two peers have one session, on their newest connection, since after
// a restart the older ones are dead. The one with the lesser ID opens it, once for each connection.
type presence struct {
	session *Session
	used    []network.Conn
	// opening is set while this node opens a session, and lost once one has ended with no other in its place.
	opening, lost     bool
	gossiping, legacy bool
	// legacyLink is what the Receiver was told of that, and has no ID while it is down.
	legacyLink wire.Link
	lastWorked time.Time
}

// KeepLinks runs until ctx ends.
func KeepLinks(ctx context.Context, h *Host, receiver Receiver) *Links {
	ls := &Links{open: ctx, host: h, receiver: receiver, changed: make(chan struct{}, 1), peers: map[Peer]*presence{}}
	changed := func(_ network.Network, c network.Conn) { ls.update(c.RemotePeer(), func(*presence) {}) }
	h.Network().Notify(&network.NotifyBundle{ConnectedF: changed, DisconnectedF: changed})
	h.SetStreamHandler(h.Protocol(relayProtocol), ls.acceptSession)
	ls.tasks.Go(func() {
		ticks := time.NewTicker(reviewInterval)
		defer ticks.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ls.changed:
			case <-ticks.C:
			}
			for _, do := range ls.review() {
				do()
			}
		}
	})
	return ls
}

// Wait returns when the Receiver has been called for the last time. It follows the end of ctx and the host's Close.
func (ls *Links) Wait() {
	ls.mutex.Lock()
	ls.working = 0 // and from here on acceptSession sees that ctx has ended
	ls.mutex.Unlock()
	ls.tasks.Wait()
}

// Working counts the peers with which both messages and transactions flow.
func (ls *Links) Working() int {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	return ls.working
}

// SetGossiping says whether a peer is in the topic for transactions.
func (ls *Links) SetGossiping(id Peer, is bool) {
	ls.update(id, func(p *presence) { p.gossiping = is })
}

// SetLegacy says whether a peer's messages flow without a session.
func (ls *Links) SetLegacy(id Peer, is bool) {
	ls.update(id, func(p *presence) { p.legacy = is })
}

func (ls *Links) update(id Peer, change func(*presence)) {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	if ls.peers[id] == nil {
		ls.peers[id] = &presence{lastWorked: time.Now()}
	}
	change(ls.peers[id])
	signal(ls.changed)
}

// review returns what must be done without the mutex.
func (ls *Links) review() (later []func()) {
	ls.mutex.Lock()
	defer ls.mutex.Unlock()
	ls.working = 0
	for id, p := range ls.peers {
		conns := ls.host.Network().ConnsToPeer(id)
		flowing := p.session != nil || p.legacy
		if flowing && p.gossiping {
			ls.working++
			p.lastWorked = time.Now()
		}
		broken := ls.mendSession(id, p, conns)
		if len(conns) > 0 && time.Since(p.lastWorked) > silentLimit {
			ls.host.Dropped(DropSilentPeer)
			broken, p.lastWorked = true, time.Now()
		}
		if broken {
			for _, c := range conns {
				later = append(later, func() { _ = c.Close() }) // so that whoever dialled dials again
			}
		}

		switch {
		case p.legacy && p.legacyLink.ID == 0:
			link := ls.newLink(id, true)
			p.legacyLink, later = link, append(later, func() { ls.receiver.LinkUp(link, nil) })
		case !p.legacy && p.legacyLink.ID != 0:
			link := p.legacyLink
			p.legacyLink, later = wire.Link{}, append(later, func() { ls.receiver.LinkDown(link) })
		}
		if len(conns) == 0 && !flowing && !p.opening && !p.gossiping {
			delete(ls.peers, id)
		}
	}
	return later
}

// mendSession opens a session if that falls to this node, and reports whether one is needed and no connection is left for it.
func (ls *Links) mendSession(id Peer, p *presence, conns []network.Conn) (broken bool) {
	p.used = slices.DeleteFunc(p.used, network.Conn.IsClosed)
	unused := slices.IndexFunc(conns, func(c network.Conn) bool { return !slices.Contains(p.used, c) })
	switch {
	case p.opening || ls.host.ID() > id:
	case unused >= 0:
		p.used, p.opening = append(p.used, conns[unused]), true
		ls.tasks.Go(func() { ls.openSession(conns[unused]) })
	case p.lost:
		p.lost = false
		return true
	}
	return false
}

func (ls *Links) newLink(id Peer, legacy bool) wire.Link {
	outbound := func(c network.Conn) bool { return c.Stat().Direction == network.DirOutbound }
	return wire.Link{
		ID: wire.LinkID(ls.lastLink.Add(1)), Peer: NameOf(id), Legacy: legacy,
		Dialled: slices.ContainsFunc(ls.host.Network().ConnsToPeer(id), outbound), Given: ls.host.IsGiven(id),
	}
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
