package node

import (
	"bytes"
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/history"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
	"github.com/sievebench/sievebench/verifier"
)

// A rogue serves history as a test says. By default it holds nothing.
type rogue struct {
	keys    func(after wire.Key, limit int) []wire.Key
	message []byte
}

func (r *rogue) Keys(after wire.Key, limit int) []wire.Key {
	if r.keys == nil {
		return nil
	}
	return r.keys(after, limit)
}

func (r *rogue) Message(wire.Key, *[]byte) []byte { return r.message }
func (*rogue) Block(mmr.BlockID) *mmr.Block       { return nil }

func (*rogue) Urgent(wire.Peer, mmr.BlockID) bool { return false }

// rivalProofs returns valid copies of a message with other tickets, from the worst to the best.
// Where k is the weight, every leaf is opened, so a proof is just a root and any ticket.
func rivalProofs(t *testing.T, g core.Genesis, m core.Message, count int) (copies [][]byte) {
	backend, err := hashers.Fastest(g.Hash)
	must(t, err)
	head, _, err := dpow.Split(m.Proof)
	must(t, err)
	tickets := map[string]hashers.Node{}
	for i := range count {
		head.Ticket.A = hashers.Counter(uint64(i) + 1<<32)
		m.Proof = head.Append(nil)
		tickets[string(m.Encode())], err = verifier.New(backend).Verify(g.ProofParams(m.Header), m.Proof)
		must(t, err)
		copies = append(copies, m.Encode())
	}
	slices.SortFunc(copies, func(a, b []byte) int {
		x, y := tickets[string(a)], tickets[string(b)]
		return bytes.Compare(y[:], x[:])
	})
	return copies
}

func TestBadGossipChangesNothing(t *testing.T) {
	n := idle(t)
	g := n.genesis
	valid := proved(t, g, core.Header{}).Encode()
	spoilt := bytes.Clone(valid)
	spoilt[len(spoilt)-1] ^= 1
	unsigned := proved(t, g, core.Header{})
	unsigned.Signature[0] ^= 1
	foreign := g
	foreign.Random[0]++
	for _, bad := range []struct {
		reason transport.Drop
		data   []byte
	}{
		{dropInvalidProof, spoilt},
		{dropInvalidProof, unsigned.Encode()},
		{dropMalformed, valid[:len(valid)-1]},
		{dropMalformed, proved(t, foreign, core.Header{}).Encode()},
		{dropMalformed, proved(t, g, core.Header{Weight: g.MinWeight - 1}).Encode()},
		{dropMalformed, proved(t, g, core.Header{Proposal: &mmr.Block{Txs: [][]byte{make([]byte, g.BlockSize)}}}).Encode()},
		{dropMalformed, make([]byte, g.MaxMessageSize()+1)},
		{transport.DropFuture, proved(t, g, core.Header{Step: 1 << 63}).Encode()},
	} {
		before := n.dropped(bad.reason)
		if n.take(bad.data) || n.dropped(bad.reason) != before+1 {
			t.Errorf("a message to drop as %s is not", bad.reason)
		}
	}
	if !n.take(valid) {
		t.Error("the spoilt copy has shut out the valid one")
	}
	if records, err := n.store.Records(0); err != nil || len(records) != 1 {
		t.Errorf("step 0 has %d messages, %v", len(records), err)
	}
}

func TestCopiesOfAMessageCountOnceAndFewAreRelayed(t *testing.T) {
	g := legacyGenesis(t, time.Hour, time.Hour)
	g.MinWeight = uint64(g.Paths)
	n := launch(t, Config{Genesis: g})
	for name, want := range map[string]int{"best first": 1, "worst first": 4} {
		m := proved(t, g, core.Header{})
		copies, relayed := rivalProofs(t, g, m, 50), 0
		if name == "best first" {
			slices.Reverse(copies)
		}
		for _, data := range copies {
			if n.take(data) {
				relayed++
			}
		}
		if held, err := n.store.Message(wire.Key{ID: m.ID()}); relayed != want || err != nil || !bytes.Equal(held, copies[want-1]) {
			t.Errorf("%s: %d copies are relayed, want %d with the last of them held; %v", name, relayed, want, err)
		}
	}
	if records, err := n.store.Records(0); err != nil || len(records) != 2 {
		t.Errorf("two messages have %d records, %v", len(records), err)
	}
}

func TestJoinerOutlastsPeersThatLieOrStall(t *testing.T) {
	t.Parallel()
	honest := found(t, Config{Weight: 4 * testWeight})
	g := honest.genesis
	agree(t, honest)
	endless := func(after wire.Key, limit int) (keys []wire.Key) {
		for range limit {
			for i := len(after.ID) - 1; i >= 0; i-- {
				if after.ID[i]++; after.ID[i] != 0 {
					break
				}
			}
			keys = append(keys, after)
		}
		return keys
	}
	config := Config{Genesis: g}
	for _, r := range []*rogue{
		{keys: endless, message: proved(t, g, core.Header{}).Encode()},
		{keys: func(wire.Key, int) []wire.Key { <-t.Context().Done(); return nil }},
		{},
	} {
		config.Peers = append(config.Peers, peertest.Start(t, peertest.Options{Genesis: g, History: r}).DialAddrs()...)
	}
	joiner := launch(t, config, honest)
	agree(t, honest, joiner)
	if joiner.dropped(transport.DropBadReply) == 0 {
		t.Error("the liar was not found out")
	}
}

func FuzzGossip(f *testing.F) {
	g := testGenesis(f, time.Hour, 0)
	g.Random, g.Start = [32]byte{1}, time.Date(2199, 1, 1, 0, 0, 0, 0, time.UTC) // the same in every worker
	n := launch(f, Config{Genesis: g})
	f.Add(proved(f, n.genesis, core.Header{Proposal: &mmr.Block{Txs: [][]byte{{1}}}}).Encode())
	f.Add(proved(f, n.genesis, core.Header{Step: 1, Coffer: []core.ID{{1}}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if !n.take(data) {
			return
		}
		m, err := n.genesis.DecodeMessage(data)
		must(t, err)
		params, err := n.genesis.Authenticate(m)
		must(t, err)
		_, err = n.verifier.Verify(params, m.Proof)
		must(t, err)
	})
}

func TestAPeerThatSendsWhatNoCorrectOneDoesIsBanned(t *testing.T) {
	t.Parallel()
	n := idle(t)
	bystander := linkedPeer(t, n)
	for name, offend := range map[string]func(p *peertest.Peer){
		"another weight": func(p *peertest.Peer) {
			claim, data := n.claimOf(t, proved(t, n.genesis, core.Header{}))
			claim.Weight++
			p.Offer(claim, data)
		},
		"a false proof": func(p *peertest.Peer) {
			claim, data := n.claimOf(t, proved(t, n.genesis, core.Header{}))
			data[len(data)-1] ^= 1
			p.Offer(claim, data)
		},
		"no frame":      func(p *peertest.Peer) { p.Broadcast(relay.Frame{Kind: 99}) },
		"unasked bytes": func(p *peertest.Peer) { p.Broadcast(relay.Frame{Kind: relay.Piece, Data: []byte{1}}) },
		"an unfit transaction": func(p *peertest.Peer) {
			_ = p.Txs.Send(t.Context(), [][]byte{[]byte(rand.Text() + string(make([]byte, n.genesis.BlockSize)))})
		},
	} {
		p, refusals := linkedPeer(t, n), n.dropped(transport.DropBanned)
		await(t, "the ban for "+name, func() bool {
			offend(p)
			return n.driver.Banned(p.PeerName())
		})
		await(t, "a redial to be refused", func() bool { return n.dropped(transport.DropBanned) > refusals && n.network.Peers() == 1 })
		p.Stop()
	}
	if bystander.Count("down") > 0 || bystander.Count("tx") > 0 {
		t.Error("a bystander has lost its link, or was sent junk")
	}
}

func TestMessagesCrossBetweenTheRelayAndPeersOfTheFirstRelease(t *testing.T) {
	t.Parallel()
	g := legacyGenesis(t, time.Hour, time.Hour)
	n := launch(t, Config{Genesis: g})
	current := linkedPeer(t, n)
	var olds []*peertest.Peer
	for range 2 {
		olds = append(olds, peertest.Start(t, peertest.Options{Genesis: g, FirstRelease: true, Peers: n.Addrs()}))
	}
	await(t, "the links", func() bool { return n.network.Peers() == 3 })
	current.Offer(n.claimOf(t, proved(t, g, core.Header{})))
	await(t, "the relayed message", func() bool { return olds[0].Count("message") == 1 && olds[1].Count("message") == 1 })
	await(t, "a gossiped one", func() bool {
		must(t, olds[0].Messages.Publish(t.Context(), proved(t, g, core.Header{}).Encode()))
		return olds[1].Count("message") > 1 && current.Count("announced") > 1
	})
}

func TestOnlyTheBlockOfARelayedVoteIsServedAlone(t *testing.T) {
	t.Parallel()
	reports := make(chan Report, 1024)
	n := found(t, Config{OnStep: func(r Report) { reports <- r }})
	client := history.Client{Host: linkedPeer(t, n).Host, Peer: transport.NameOf(n.network.host.ID())}
	isServed := func(b mmr.Block) (served bool) {
		must(t, client.Blocks(t.Context(), b.ID(), 1, func(mmr.BlockID, mmr.Block) bool { served = true; return true }))
		return served
	}
	voted, other := mmr.Block{Txs: [][]byte{[]byte("voted")}}, mmr.Block{Txs: [][]byte{[]byte("other")}}
	must(t, n.store.AddBlock(voted.ID(), voted))
	must(t, n.store.AddBlock(other.ID(), other))
	// A vote's blocks count in an odd step, if its message is in time.
	await(t, "the voted block", func() bool {
		r := <-reports
		_ = n.Relay(t.Context(), proved(t, n.genesis, core.Header{Step: r.Step, Coffer: r.Coffer, Vote: voted.ID()})) // it may be too old
		return isServed(voted)
	})
	if isServed(other) {
		t.Error("a block that nobody voted for is served ahead of other history")
	}
}
