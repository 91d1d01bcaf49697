package node

import (
	"bytes"
	"crypto/rand"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/gossip"
	"github.com/sievebench/sievebench/node/internal/store"
	"github.com/sievebench/sievebench/verifier"
)

// A rogue speaks the network's protocols and does as a test says. By default it holds nothing.
type rogue struct {
	*gossip.Network
	heard   chan []byte
	keys    func(after store.Key, limit int) []store.Key
	message []byte
	blocks  map[mmr.BlockID]*mmr.Block
}

func (r *rogue) Message(data []byte) gossip.Verdict {
	select {
	case r.heard <- data:
	default:
	}
	return gossip.Keep
}

func (r *rogue) Keys(after store.Key, limit int) []store.Key {
	if r.keys == nil {
		return nil
	}
	return r.keys(after, limit)
}

func (*rogue) Transaction([]byte) gossip.Verdict       { return gossip.Keep }
func (*rogue) Dropped(gossip.Drop)                     {}
func (r *rogue) StoredMessage(store.Key) []byte        { return r.message }
func (r *rogue) StoredBlock(id mmr.BlockID) *mmr.Block { return r.blocks[id] }

func (r *rogue) start(t *testing.T, g core.Genesis, peers ...string) *rogue {
	addresses, err := gossip.ParseAddresses(nil, peers)
	must(t, err)
	c := gossip.Config{Genesis: g, Addresses: addresses, Handler: r, Log: slog.New(slog.DiscardHandler)}
	rand.Read(c.Seed[:])
	r.Network, err = gossip.Start(c)
	must(t, err)
	t.Cleanup(func() { must(t, r.Close()) })
	await(t, "the rogue to connect", func() bool { count, _ := r.Peers(); return count == len(peers) })
	return r
}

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
	t.Parallel()
	n := idle(t)
	g := n.genesis
	sender, bystander := new(rogue).start(t, g, n.Addrs()...), (&rogue{heard: make(chan []byte, 1024)}).start(t, g, n.Addrs()...)
	await(t, "the node to relay", func() bool {
		must(t, sender.SendMessage(t.Context(), proved(t, g, core.Header{Step: 1}).Encode()))
		return len(bystander.heard) > 0
	})

	valid := proved(t, g, core.Header{}).Encode()
	spoilt := bytes.Clone(valid)
	spoilt[len(spoilt)-1] ^= 1
	foreign := g
	foreign.Random[0]++
	for _, bad := range []struct {
		reason gossip.Drop
		data   []byte
	}{
		{dropInvalidProof, spoilt},
		{dropMalformed, valid[:len(valid)-1]},
		{dropMalformed, proved(t, foreign, core.Header{}).Encode()},
		{dropMalformed, proved(t, g, core.Header{Weight: g.MinWeight - 1}).Encode()},
		{dropMalformed, proved(t, g, core.Header{Proposal: &mmr.Block{Txs: [][]byte{make([]byte, g.BlockSize)}}}).Encode()},
		{dropMalformed, make([]byte, g.MaxMessageSize()+1)},
		{dropFuture, proved(t, g, core.Header{Step: 1 << 63}).Encode()},
	} {
		before := n.dropped(bad.reason)
		must(t, sender.SendMessage(t.Context(), bad.data))
		await(t, "a drop for "+string(bad.reason), func() bool { return n.dropped(bad.reason) > before })
	}
	must(t, sender.SendMessage(t.Context(), valid))
	await(t, "the valid copy to be relayed", func() bool {
		select {
		case data := <-bystander.heard:
			if m, err := g.DecodeMessage(data); !bytes.Equal(data, valid) && (err != nil || m.Step != 1) {
				t.Fatal("a bad message was relayed")
			}
			return bytes.Equal(data, valid)
		default:
			return false
		}
	})
	if records, err := n.store.Records(0); err != nil || len(records) != 1 {
		t.Errorf("step 0 has %d messages, %v", len(records), err)
	}
}

func TestCopiesOfAMessageCountOnceAndFewAreRelayed(t *testing.T) {
	g := testGenesis(t, time.Hour, time.Hour)
	g.MinWeight = uint64(g.Paths)
	n := launch(t, Config{Genesis: g})
	for name, want := range map[string]int{"best first": 1, "worst first": 1 + maxReplacements} {
		m := proved(t, g, core.Header{})
		copies, relayed := rivalProofs(t, g, m, 50), 0
		if name == "best first" {
			slices.Reverse(copies)
		}
		for _, data := range copies {
			if (peerFacing{n}).Message(data) == gossip.Relay {
				relayed++
			}
		}
		if held, err := n.store.Message(store.Key{ID: m.ID()}); relayed != want || err != nil || !bytes.Equal(held, copies[want-1]) {
			t.Errorf("%s: %d copies are relayed, want %d with the last of them held; %v", name, relayed, want, err)
		}
	}
	if records, err := n.store.Records(0); err != nil || len(records) != 2 {
		t.Errorf("two messages have %d records, %v", len(records), err)
	}
}

func TestJoinerOutlastsPeersThatLieOrStall(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, time.Second)
	honest := launch(t, Config{Genesis: g, Weight: 4 * testWeight})
	agree(t, honest)
	endless := func(after store.Key, limit int) (keys []store.Key) {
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
		{keys: func(store.Key, int) []store.Key { <-t.Context().Done(); return nil }},
		{},
	} {
		config.Peers = append(config.Peers, r.start(t, g).Addrs()...)
	}
	joiner := launch(t, config, honest)
	agree(t, honest, joiner)
	if failed := joiner.dropped(gossip.DropBadReply); failed < 2 {
		t.Errorf("%v peers were found out, want the liar and the staller", failed)
	}
}

func TestMissingMessagesAndBlocksAreFetched(t *testing.T) {
	t.Parallel()
	n := idle(t)
	g := n.genesis
	// The chain's steps do not fall below its second block, so the rest of it could never count.
	beyond := &mmr.Block{Step: 2}
	parent := &mmr.Block{Parent: beyond.ID(), Step: 2}
	child := &mmr.Block{Parent: parent.ID(), Step: 4}
	m := proved(t, g, core.Header{Step: 1})
	(&rogue{message: m.Encode(), blocks: map[mmr.BlockID]*mmr.Block{beyond.ID(): beyond, parent.ID(): parent, child.ID(): child}}).start(t, g, n.Addrs()...)
	await(t, "the peer", func() bool { return len(n.network.Sources(1)) == 1 })

	n.repair(t.Context(), core.Outcome{Header: core.Header{Step: 3}, MissingMessages: []core.ID{m.ID()}})
	n.repair(t.Context(), core.Outcome{Header: core.Header{Step: 6}, MissingBlocks: []mmr.BlockID{child.ID()}})
	if held, err := n.store.Has(store.Key{Step: 1, ID: m.ID()}); !held || err != nil || n.lacks(child.ID()) || n.lacks(parent.ID()) || !n.lacks(beyond.ID()) {
		t.Errorf("message held: %v, %v; blocks lacking: %v, %v, %v", held, err, n.lacks(child.ID()), n.lacks(parent.ID()), n.lacks(beyond.ID()))
	}
}

func FuzzGossip(f *testing.F) {
	g := testGenesis(f, time.Hour, 0)
	g.Random, g.Start = [32]byte{1}, time.Date(2199, 1, 1, 0, 0, 0, 0, time.UTC) // the same in every worker
	n := launch(f, Config{Genesis: g})
	f.Add(proved(f, n.genesis, core.Header{Proposal: &mmr.Block{Txs: [][]byte{{1}}}}).Encode())
	f.Add(proved(f, n.genesis, core.Header{Step: 1, Coffer: []core.ID{{1}}}).Encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if (peerFacing{n}).Message(data) != gossip.Relay {
			return
		}
		m, err := n.genesis.DecodeMessage(data)
		must(t, err)
		_, err = n.inbox.verifier.Verify(n.genesis.ProofParams(m.Header), m.Proof)
		must(t, err)
	})
}
