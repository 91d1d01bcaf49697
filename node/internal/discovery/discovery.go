// Package discovery carries out what a node's address book decides: it makes the dials, exchanges addresses and
// clock readings with linked peers, and saves the book. docs/peers.md has the rules.
package discovery

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/internal/protocol/peerclock"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const (
	roundInterval = 50 * time.Millisecond
	// Interfaces come and go, and an announced name may move.
	ownAddrsInterval = time.Minute
	// Nodes that start together find each other on a later try, which is no cause for a warning.
	quietFailures     = 4
	complaintInterval = time.Minute
)

// Config describes a Service.
type Config struct {
	Host *transport.Host
	// Off asks peers for no address, and gives out none but an announced one.
	Off bool
	// Dir is where the book is saved, unless Off.
	Dir string
	// Now is the node's clock.
	Now func() time.Time
}

// Service is a node's part in discovery.
type Service struct {
	Config
	tasks  sync.WaitGroup
	own    atomic.Pointer[[]netip.AddrPort]
	askers *transport.PerPeer[asker]

	// ports are those that the host got where any would do: in the last run, and then in this one.
	ports map[string]uint16

	mutex  sync.Mutex
	book   *peerbook.Book
	linked map[transport.Peer]*linked
}

// linked is what goes with a peer for as long as it is connected.
type linked struct {
	// id is kept because making one takes longer than the rest of a round.
	id         peerbook.ID
	since      time.Time
	chosen     bool
	clock      peerclock.History
	stopAsking context.CancelFunc
}

func bookID(id transport.Peer) peerbook.ID { return peerbook.ID(id.String()) }

// New reads the book, and answers peers' questions from now on.
func New(c Config) *Service {
	s := &Service{Config: c, linked: map[transport.Peer]*linked{}, askers: transport.NewPerPeer(c.Host, newAsker)}
	book := peerbook.Config{Self: bookID(c.Host.ID()), GivenOnly: c.Off, LoopbackOnly: c.Host.LoopbackOnly()}
	rand.Read(book.Seed[:])
	for _, given := range c.Host.Given() {
		book.Given = append(book.Given, bookID(given))
	}
	saved := s.readBook()
	s.book, s.ports = peerbook.New(book, saved.Peers), saved.Ports
	s.own.Store(new([]netip.AddrPort))
	c.Host.SetStreamHandler(c.Host.Protocol(exchangeProtocol), s.answerQuestions)
	return s
}

func (s *Service) consult(use func(*peerbook.Book)) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	use(s.book)
}

// Admits reports whether the book has room for a peer that dials in.
func (s *Service) Admits(name wire.Peer) (admits bool) {
	s.consult(func(b *peerbook.Book) { admits = b.Admits(peerbook.ID(name)) })
	return admits
}

// Listen has the host listen where its peers last knew it, if it can.
func (s *Service) Listen() (err error) {
	s.ports, err = s.Host.Listen(s.ports)
	return err
}

// Run dials and asks until ctx ends. It follows Listen.
func (s *Service) Run(ctx context.Context) {
	if !s.Off || s.Host.Announces() {
		s.tasks.Go(func() { s.keepOwnAddrs(ctx) })
	}
	if !s.Off {
		s.tasks.Go(func() { s.keepBookSaved(ctx) })
	}
	s.tasks.Go(func() { s.watchClock(ctx) })
	s.keepDialling(ctx)
	s.tasks.Wait()
}

func (s *Service) keepOwnAddrs(ctx context.Context) {
	for running := true; running; running = transport.Sleep(ctx, ownAddrsInterval) {
		addrs, err := s.Host.OwnAddrs(ctx)
		if err != nil && ctx.Err() == nil {
			s.Host.Log.Warn("cannot work out every address to announce, and will keep trying", "cause", oneLine(err))
		}
		if len(addrs) > 0 {
			s.own.Store(&addrs)
		}
	}
}

func (s *Service) keepDialling(ctx context.Context) {
	troubles := map[transport.Peer]*trouble{}
	for _, given := range s.Host.Given() {
		troubles[given] = &trouble{complaints: rate.Sometimes{Interval: complaintInterval}}
	}
	for running := true; running; running = transport.Sleep(ctx, roundInterval) {
		var dials []peerbook.Dial
		var surplus []peerbook.ID
		// Under the mutex, a dial that it has seen succeed is sure to be among the connections.
		s.consult(func(b *peerbook.Book) {
			now := time.Now()
			b.SetLinks(now, s.survey(ctx))
			dials, surplus = b.Dials(now), b.Surplus(now)
		})
		for _, id := range surplus {
			s.Host.Dropped(transport.DropPeerLimit)
			s.Host.Disconnect(wire.Peer(id))
		}
		for _, d := range dials {
			s.tasks.Go(func() {
				err := s.dial(ctx, d, troubles)
				if ctx.Err() == nil {
					s.consult(func(b *peerbook.Book) { b.DialEnded(time.Now(), d, err == nil) })
				}
			})
		}
	}
}

// A trouble counts a given peer's failed dials in a row. Those come one at a time.
type trouble struct {
	failures   int
	complaints rate.Sometimes
}

func (s *Service) dial(ctx context.Context, d peerbook.Dial, troubles map[transport.Peer]*trouble) error {
	id := transport.IDOf(wire.Peer(d.ID))
	switch {
	case id == "":
		return errors.New("its ID is malformed")
	case !d.Given:
		return s.Host.Dial(ctx, id, d.Addr)
	}
	err := s.Host.DialGiven(ctx, id)
	t := troubles[id]
	t.failures++
	if err == nil {
		t.failures = 0
	} else if t.failures > quietFailures && ctx.Err() == nil {
		t.complaints.Do(func() {
			s.Host.Log.Warn("cannot reach a peer, and will keep trying", "addr", s.Host.GivenAddrs(id)[0], "cause", oneLine(err))
		})
	}
	return err
}

// survey returns the links as they are, and starts and stops the exchange on each. It needs the mutex.
func (s *Service) survey(ctx context.Context) []peerbook.Link {
	current := map[transport.Peer]peerbook.Link{}
	for _, conn := range s.Host.Network().Conns() {
		id, stat := conn.RemotePeer(), conn.Stat()
		if s.linked[id] == nil {
			asking, stop := context.WithCancel(ctx)
			s.linked[id] = &linked{id: bookID(id), stopAsking: stop}
			s.tasks.Go(func() { s.keepAsking(asking, id) })
		}
		if !current[id].Outbound {
			current[id] = peerbook.Link{
				ID: s.linked[id].id, Remote: transport.AddrPort(conn.RemoteMultiaddr()), Outbound: stat.Direction == network.DirOutbound, Since: stat.Opened,
			}
		}
	}
	for id, l := range s.linked {
		link, connected := current[id]
		l.since, l.chosen = link.Since, link.Outbound || s.Host.IsGiven(id)
		if !connected {
			l.stopAsking()
			delete(s.linked, id)
		}
	}
	return slices.Collect(maps.Values(current))
}

// List returns the links, the oldest first.
func (s *Service) List() peerbook.List {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	list := s.book.List(time.Now())
	for _, l := range s.linked {
		i := slices.IndexFunc(list.Peers, func(listed peerbook.Listed) bool { return listed.ID == l.id })
		if r, known := l.clock.Best(); known && i >= 0 {
			list.Peers[i].RTTSeconds, list.Peers[i].ClockOffsetSeconds = new(r.RoundTrip.Seconds()), new(r.Offset.Seconds())
		}
	}
	return list
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }
