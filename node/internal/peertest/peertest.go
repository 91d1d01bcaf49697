// Package peertest has peers for tests. They speak a node's protocols on loopback, and do only what a test tells them.
package peertest

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/descriptors"
	"github.com/sievebench/sievebench/node/internal/discovery"
	"github.com/sievebench/sievebench/node/internal/history"
	"github.com/sievebench/sievebench/node/internal/legacy"
	"github.com/sievebench/sievebench/node/internal/topics"
	"github.com/sievebench/sievebench/node/internal/transactions"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// Genesis stays early in step 0 for as long as tests run.
var Genesis = core.Genesis{
	Random: [32]byte{1}, Start: time.Now(), Step: time.Hour, SendAt: 59 * time.Minute,
	Paths: 256, MinWeight: 256, MaxWeight: 1 << 20, BlockSize: 1 << 10,
}

// Options describe a Peer. All may be left out.
type Options struct {
	Genesis                 core.Genesis
	Listen, Peers, Announce []string
	// Dir turns discovery on, and holds the book.
	Dir string
	// Identity makes the peer's key, in place of chance.
	Identity string
	// Ahead is added to the clock.
	Ahead  time.Duration
	Dialer transport.Dialer
	Shares descriptors.Shares
	// History is served, if given.
	History history.Source
	// FirstRelease makes a peer that has no relay, and gossips messages on a topic.
	FirstRelease bool
}

// Peer counts what it sees: "up" and "down" for links, "frame", "message", "tx" and "junk", and each reason to drop.
type Peer struct {
	*transport.Host
	Links     *transport.Links
	Discovery *discovery.Service
	Txs       *transactions.Gossip
	Bridge    *legacy.Bridge
	// Messages is the topic of a peer of the first release.
	Messages *topics.Topic
	Stop     func()

	mutex    sync.Mutex
	counts   map[string]int
	logged   strings.Builder
	sessions map[wire.LinkID]*transport.Session
	offers   [][]byte // by Ref
	served   map[transfer]int
}

// Start runs a peer until the test ends.
func Start(t testing.TB, o Options) *Peer {
	t.Helper()
	p, err := Try(o)
	Must(t, err)
	t.Cleanup(p.Stop)
	return p
}

// Try is Start for any goroutine. The caller must stop the peer.
func Try(o Options) (*Peer, error) {
	addresses, err := transport.ParseAddresses(o.Listen, o.Peers, o.Announce...)
	if err != nil {
		return nil, err
	}
	p := &Peer{counts: map[string]int{}, sessions: map[wire.LinkID]*transport.Session{}, served: map[transfer]int{}}
	p.Host, err = transport.New(transport.Config{
		Genesis: cmp.Or(o.Genesis, Genesis), Seed: sha256.Sum256([]byte(cmp.Or(o.Identity, rand.Text()))), Addresses: addresses,
		Doorkeeper: p, Dropped: func(why transport.Drop) { p.add(string(why)) }, Log: slog.New(slog.NewTextHandler(p, nil)), Dialer: o.Dialer, Shares: o.Shares,
	})
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	p.Stop = sync.OnceFunc(func() {
		stop()
		_ = p.Close() // no test depends on it
		tasks.Wait()
	})
	now := func() time.Time { return time.Now().Add(o.Ahead) }
	p.Discovery = discovery.New(discovery.Config{Host: p.Host, Off: o.Dir == "", Dir: o.Dir, Now: now})
	if o.History != nil {
		history.Serve(ctx, p.Host, o.History, now)
	}
	if err = topics.Join(ctx, p.Host, p.speak(ctx, o)...); err == nil {
		err = p.Discovery.Listen()
	}
	if err != nil {
		p.Stop()
		return nil, err
	}
	tasks.Go(func() { p.Discovery.Run(ctx) })
	return p, nil
}

func (p *Peer) speak(ctx context.Context, o Options) []*topics.Topic {
	take := func(wire.Peer, []byte) bool { p.add("message"); return true }
	if o.FirstRelease {
		admit, joined := func(transport.Peer, []byte) bool { return true }, func(transport.Peer, bool) { p.add("joined") }
		p.Messages = &topics.Topic{Name: "/messages", MaxPayload: p.Genesis.MaxMessageSize(), Admit: admit, Take: take, Joined: joined}
		return []*topics.Topic{p.Messages, {Name: "/txs", Admit: admit, Take: take, Joined: joined}}
	}
	p.Links = transport.KeepLinks(ctx, p.Host, p)
	p.Txs, p.Bridge = transactions.New(p.Host, p.Links, p), legacy.NewBridge(p.Host, p.Links, take)
	go p.Bridge.Run(ctx)
	return []*topics.Topic{p.Txs.Topic(), p.Bridge.Topic()}
}

// Linked starts a peer that is given the others, and waits for its links.
func Linked(t testing.TB, o Options, to ...*Peer) *Peer {
	t.Helper()
	for _, other := range to {
		o.Peers = append(o.Peers, other.DialAddrs()...)
	}
	p := Start(t, o)
	Await(t, "the links", func() bool { return p.Links.Working() == len(to) })
	return p
}

// Banned implements [transport.Doorkeeper].
func (*Peer) Banned(wire.Peer) bool { return false }

// Admits implements [transport.Doorkeeper].
func (*Peer) Admits(wire.Peer) bool { return true }

// Transaction takes all but those that begin with "junk".
func (p *Peer) Transaction(tx []byte) transactions.Verdict {
	if bytes.HasPrefix(tx, []byte("junk")) {
		return transactions.Invalid
	}
	p.add("tx")
	return transactions.Relay
}

// Junk implements [transactions.Receiver].
func (p *Peer) Junk(wire.Peer) { p.add("junk") }

func (p *Peer) add(what string) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.counts[what]++
}

// PeerName returns the peer's identity as text.
func (p *Peer) PeerName() wire.Peer { return transport.NameOf(p.ID()) }

// Count returns how often the peer has seen something.
func (p *Peer) Count(what string) int {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.counts[what]
}

// Drops returns how often the peer has dropped something for a reason.
func (p *Peer) Drops(why transport.Drop) int { return p.Count(string(why)) }

// Write takes the peer's log.
func (p *Peer) Write(line []byte) (int, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return p.logged.Write(line)
}

// HasLogged reports whether the log has some text.
func (p *Peer) HasLogged(text string) bool {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	return strings.Contains(p.logged.String(), text)
}

// Must ends a test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Await has a limit only to keep a broken test from hanging.
func Await(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
