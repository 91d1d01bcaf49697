package protocol

import (
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// bench/sim tests the whole node. These tests have the events that its adversary cannot time.

// A forgetful store takes every message, and holds none.
type forgetful struct{ core.MemoryStore }

func (*forgetful) LastStepBefore(uint64) (uint64, bool, error)  { return 0, false, nil }
func (*forgetful) Keys(wire.Key, int) ([]wire.Key, error)       { return nil, nil }
func (*forgetful) Has(wire.Key) (bool, error)                   { return false, nil }
func (*forgetful) Add(wire.Message, bool) (wire.Novelty, error) { return wire.First, nil }
func (*forgetful) AddBlock(mmr.BlockID, mmr.Block) error        { return nil }
func (*forgetful) Remember(core.State, []byte)                  {}
func (*forgetful) Behind() bool                                 { return false }

const testStep = 9

var (
	testTime = wire.Time{Wall: testStep * time.Second, Steady: time.Hour}
	friend   = wire.Link{ID: 1, Peer: "friend", Given: true}
	liar     = wire.Link{ID: 2, Peer: "liar"}
)

// joiner returns a new node in testStep, and its first requests.
func joiner(t *testing.T, links ...wire.Link) (*Node, []machine.Request) {
	n, err := New(Config{Config: machine.Config{
		Genesis: core.Genesis{
			Random: [32]byte{1}, Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Hash: hashers.SHA256, Paths: 1,
			Step: time.Second, SendAt: time.Second / 2, MinWeight: 1, MaxWeight: 1 << 30, BlockSize: 1 << 10,
		},
		Store: new(forgetful), Given: 1, Nonce: func() [32]byte { return [32]byte{1} },
	}}, testTime)
	if err != nil {
		t.Fatal(err)
	}
	for _, l := range links {
		n.LinkUp(testTime, l)
	}
	return n, n.Actions().Ask
}

func testMessage(vote mmr.BlockID) *wire.Message {
	return &wire.Message{Record: core.NewRecord(core.Header{Step: testStep, Weight: 9, Vote: vote}, hashers.Node{1}, 0), Data: make([]byte, 200)}
}

func TestAVoteThatWasFetchedGetsItsBlocksFromTheRelaysAnnouncers(t *testing.T) {
	n, asked := joiner(t, liar, friend)
	m := testMessage(mmr.BlockID{1})
	n.Receive(testTime, friend.ID, relay.Frame{Kind: relay.Announce, Claim: claimOf(m, true)})
	n.Listed(testTime, asked[0].ID, []wire.Key{m.WorkKey()})
	n.Fetched(testTime, n.Actions().Ask[0].ID, *m)
	if asked = n.Actions().Ask; !slices.ContainsFunc(asked, func(r machine.Request) bool { return r.Peer == friend.Peer && r.Block == m.Vote }) {
		t.Errorf("it asks %+v", asked)
	}
}

func TestWhatNoCorrectPeerSendsGetsItBannedForAMinute(t *testing.T) {
	deliver := func(n *Node, truth *wire.Message) {
		m := testMessage(mmr.BlockID{})
		n.Receive(testTime, liar.ID, relay.Frame{Kind: relay.Announce, Claim: claimOf(m, true)}, relay.Frame{Kind: relay.Piece, Data: m.Data})
		n.Verified(testTime, n.Actions().Verify[0], truth)
	}
	for name, offend := range map[string]func(*Node){
		"a fault that the driver sees": func(n *Node) { n.Fault(testTime, liar.Peer, "junk") },
		"bytes that were not asked":    func(n *Node) { n.Receive(testTime, liar.ID, relay.Frame{Kind: relay.Piece, Data: []byte{1}}) },
		"an invalid message":           func(n *Node) { deliver(n, nil) },
		"another message":              func(n *Node) { deliver(n, testMessage(mmr.BlockID{1})) },
	} {
		n, _ := joiner(t, friend, liar)
		offend(n)
		later := wire.Time{Steady: testTime.Steady + BanTime}
		if bans := n.Actions().Bans; len(bans) != 1 || len(n.links) != 1 || !n.Banned(testTime, liar.Peer) || n.Banned(later, liar.Peer) || n.Banned(testTime, friend.Peer) {
			t.Errorf("%s: the bans are %v, and the links %v", name, bans, n.links)
		}
	}
}

func TestPeersOfTheFirstReleaseGetEachMessageOnce(t *testing.T) {
	for links, want := range map[bool]int{false: 0, true: 1} {
		n, _ := joiner(t, wire.Link{ID: 1, Peer: "old", Legacy: links})
		m := testMessage(mmr.BlockID{})
		first, second := n.Unannounced(testTime, "old", m), n.Unannounced(testTime, "old", m)
		if got := len(n.Actions().Legacy); first != wire.Taken || second != wire.Duplicate || got != want {
			t.Errorf("with such a peer: %t, the verdicts are %d and %d, and %d messages go out", links, first, second, got)
		}
	}
}
