package discovery_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
)

var must, await = peertest.Must, peertest.Await

// A fakeDialer notes every address. It opens a socket only to a listener of this test.
type fakeDialer struct {
	mutex sync.Mutex
	asked []string
}

var testListeners sync.Map

func (d *fakeDialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	d.mutex.Lock()
	d.asked = append(d.asked, address)
	d.mutex.Unlock()
	if _, ours := testListeners.Load(address); !ours {
		return nil, errors.New("nobody is there")
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

func (d *fakeDialer) times(address string) int {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	return len(slices.DeleteFunc(slices.Clone(d.asked), func(a string) bool { return a != address }))
}

// A seeker dials through a fakeDialer. Its directory, if it has one, is its identity too.
type seeker struct {
	*peertest.Peer
	dialer   *fakeDialer
	dir      string
	listener string
}

func seek(t *testing.T, o peertest.Options) seeker {
	t.Helper()
	s := seeker{dialer: &fakeDialer{}, dir: o.Dir}
	o.Dialer, o.Identity = s.dialer, o.Dir
	s.Peer = peertest.Start(t, o)
	s.listener = transport.AddrPort(s.Network().ListenAddresses()[0]).String()
	testListeners.Store(s.listener, true)
	t.Cleanup(s.stop)
	return s
}

func (s seeker) stop() {
	testListeners.Delete(s.listener)
	s.Stop()
}

func awaitLinks(t *testing.T, want int, peers ...seeker) {
	t.Helper()
	await(t, fmt.Sprint(want, " links each"), func() bool {
		return !slices.ContainsFunc(peers, func(p seeker) bool { return p.Links.Working() != want })
	})
}

func TestPeersOfASeedOutliveItAndFindEachOtherAgain(t *testing.T) {
	t.Parallel()
	seed := seek(t, peertest.Options{Dir: t.TempDir()})
	var peers []seeker
	for range 4 {
		peers = append(peers, seek(t, peertest.Options{Dir: t.TempDir(), Peers: seed.DialAddrs()}))
	}
	awaitLinks(t, 4, peers...)
	for _, p := range peers {
		await(t, "the peers' answers", func() bool {
			return len(slices.DeleteFunc(p.Discovery.List().Peers, func(l peerbook.Listed) bool { return l.RTTSeconds == nil })) == 4
		})
	}
	seed.stop()
	awaitLinks(t, 3, peers...)
	for _, p := range peers {
		p.stop()
	}
	for i, p := range peers {
		peers[i] = seek(t, peertest.Options{Dir: p.dir})
		if peers[i].Discovery.List().Known < len(peers) {
			t.Error("a peer with a book has forgotten some")
		}
	}
	awaitLinks(t, 3, peers...)
}

func TestOnlyAnnouncedLoopbackAddressesAreDialledFromLoopback(t *testing.T) {
	t.Parallel()
	seed := seek(t, peertest.Options{Dir: t.TempDir()})
	shy := seek(t, peertest.Options{Peers: seed.DialAddrs()})
	announcer := seek(t, peertest.Options{Peers: seed.DialAddrs(), Announce: []string{"/ip4/192.0.2.1/tcp/7400", "/ip4/10.0.0.1/tcp/7400", "/dns4/localhost/tcp/9"}})
	p := seek(t, peertest.Options{Dir: t.TempDir(), Peers: seed.DialAddrs()})
	await(t, "dials to the announced address", func() bool { return p.dialer.times("127.0.0.1:9") > 2 })
	for _, p := range []seeker{p, shy, announcer} {
		p.stop()
		for _, asked := range p.dialer.asked {
			if asked != seed.listener && (p.Discovery.Off || asked != "127.0.0.1:9") {
				t.Errorf("%s is dialled", asked)
			}
		}
	}
}

func TestFailedDialsDoNotHoldBackAnIPv6Peer(t *testing.T) {
	t.Parallel()
	p := seek(t, peertest.Options{})
	// The library's detector passes over the documentation range, and judges after 100 failures.
	const dials, addr = 120, "[3fff::1]:7400"
	for range dials {
		_ = p.Dial(t.Context(), transport.Identity([32]byte{1}), netip.MustParseAddrPort(addr))
	}
	if p.dialer.times(addr) != dials {
		t.Errorf("%d of %d dials are made", p.dialer.times(addr), dials)
	}
}

func TestAnUnreadableBookIsSetAside(t *testing.T) {
	t.Parallel()
	dir, text := t.TempDir(), `{"format": "sievebench-peers/2"}`
	must(t, os.WriteFile(filepath.Join(dir, peerbook.FileName), []byte(text), 0o600))
	p := seek(t, peertest.Options{Dir: dir})
	p.stop()
	aside, _ := filepath.Glob(filepath.Join(dir, "*.unread-*"))
	if len(aside) != 1 || !p.HasLogged("newer sievebench") {
		t.Fatalf("set aside are %v", aside)
	}
	if kept, _ := os.ReadFile(aside[0]); string(kept) != text {
		t.Errorf("it now holds %q", kept)
	}
}

func TestAPeerWithoutTheExchangeKeepsItsLink(t *testing.T) {
	t.Parallel()
	old := seek(t, peertest.Options{})
	old.RemoveStreamHandler(old.Protocol("/peers/1"))
	p := seek(t, peertest.Options{Dir: t.TempDir(), Peers: old.DialAddrs()})
	awaitLinks(t, 1, p)
	time.Sleep(400 * time.Millisecond)
	list, clock := p.Discovery.List().Peers, p.Discovery.Clock()
	if len(list) != 1 || !list[0].Given || list[0].Direction != "outbound" || clock.Voters > 0 || p.Drops(transport.DropBadReply) > 0 {
		t.Errorf("the list is %+v, and the clock %+v", list, clock)
	}
}

func TestExcessAndUnknownQuestionsEndTheExchange(t *testing.T) {
	t.Parallel()
	const askAddresses = 2
	for _, questions := range [][]byte{{0}, slices.Repeat([]byte{askAddresses}, 300)} {
		server := seek(t, peertest.Options{})
		client := seek(t, peertest.Options{Peers: server.DialAddrs()})
		awaitLinks(t, 1, client)
		s, err := client.NewStream(t.Context(), server.ID(), server.Protocol("/peers/1"))
		must(t, err)
		_, _ = s.Write(questions) // it may be refused already
		await(t, "the refusal", func() bool { return server.Drops(transport.DropRequest) > 0 })
	}
}

func TestOnlyTheClockThatIsOffIsWarnedOf(t *testing.T) {
	t.Parallel()
	seed := seek(t, peertest.Options{Dir: t.TempDir()})
	right := seek(t, peertest.Options{Dir: t.TempDir(), Peers: seed.DialAddrs()})
	off := seek(t, peertest.Options{Dir: t.TempDir(), Peers: seed.DialAddrs(), Ahead: time.Hour})
	await(t, "the warning", func() bool { return off.HasLogged("clock differs") })
	for p, want := range map[seeker]time.Duration{seed: 0, right: 0, off: time.Hour} {
		await(t, "the offset", func() bool { e := p.Discovery.Clock(); return e.Voters > 0 && (e.Offset-want).Abs() < time.Minute })
	}
	if seed.HasLogged("clock differs") {
		t.Error("a clock that is right is warned of")
	}
}
