package core_test

import (
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func TestCommitsInThreeStepsThenEveryTwo(t *testing.T) {
	w := newNetwork(t, testGenesis(), 3)
	w.submit("a", "", "a", strings.Repeat("x", 1000), "b")
	w.run(3)
	w.wantAgreement(0)
	if txs := w.nodes[0].last.Header.Proposal.Txs; len(txs) != 0 {
		t.Errorf("step 2 proposed %q again", txs)
	}
	w.run(1)
	w.wantAgreement(1, "a", "b")
	w.run(6)
	w.wantAgreement(4, "a", "b")
}

func TestFullBlocksKeepTheOrderOfThePool(t *testing.T) {
	w := newNetwork(t, testGenesis(), 1)
	large := strings.Repeat("x", w.genesis.MaxTxSize())
	w.submit("a", large, "b")
	w.run(8)
	w.wantAgreement(3, "a", large, "b")
}

func TestAByzantineLeaderCannotCommitATransactionTwice(t *testing.T) {
	w := newNetwork(t, testGenesis(), 3)
	w.submit("a")
	w.run(3)
	h := w.forge(1)
	h.Proposal.Txs = [][]byte{[]byte("a"), []byte("new"), []byte("new")}
	w.send(h, hashers.Node{}, 2, w.nodes...)
	w.run(4, w.nodes[:2]...)
	w.run(1)
	w.wantAgreement(3, "a", "new")

	joiner := w.nodes[2] // it commits both blocks in one batch
	joiner.store = &core.MemoryStore{}
	copyHistory(w, w.nodes[0], joiner)
	w.restart(joiner, core.State{}, core.Tip{})
	w.run(2)
	w.wantAgreement(4, "a", "new")
}

// copyHistory gives a node all that another holds, as arriving in the step just run.
func copyHistory(w *network, from, to *node) {
	for step := range w.step {
		records, _ := from.store.Records(step)
		for _, r := range records {
			r.Arrived = w.step - 1
			to.store.Add(r, nil)
			if b, held, _ := from.store.Block(r.Proposal); held {
				to.store.AddBlock(r.Proposal, b)
			}
		}
	}
}

func TestJoinLeaveAndRestart(t *testing.T) {
	w := newNetwork(t, testGenesis(), 3)
	returner, joiner := w.nodes[1], w.nodes[2]
	w.run(5, w.nodes[:2]...)
	state, tip := returner.State(), returner.Tip()
	w.run(95, w.nodes[0])
	w.restart(returner, state, tip)
	w.submit("a")
	w.run(1)
	if w.nodes[0].last.Bootstrapped || !returner.last.Bootstrapped || !joiner.last.Bootstrapped {
		t.Error("only the nodes that were away should bootstrap")
	}
	w.run(1)
	if joiner.last.Committed != 50 {
		t.Errorf("the joiner committed %d blocks, want 50", joiner.last.Committed)
	}
	w.run(4)
	w.wantAgreement(52, "a")
}

func TestRestartWithinAStepRepeatsItsDelivery(t *testing.T) {
	w := newNetwork(t, testGenesis(), 2)
	w.run(4)
	n, before := w.nodes[0], w.nodes[0].last
	w.restart(n, n.State(), n.Tip())
	w.step--
	if err := w.try(n); err != nil || !slices.Equal(n.last.Header.Coffer, before.Header.Coffer) || n.last.Header.Vote != before.Header.Vote || n.last.Committed != 0 {
		t.Errorf("got %+v with error %v after %+v", n.last, err, before)
	}
	w.step--
	wantError(t, w.try(n), "clock gone back")
}

func TestCutOffAndFilteredWeight(t *testing.T) {
	w := newNetwork(t, testGenesis(), 3)
	w.run(4, w.nodes[:2]...)
	antique := w.forge(7)
	antique.Coffer = nil
	w.send(antique, hashers.Node{}, 3, w.nodes...)
	w.send(w.forge(5), hashers.Node{}, 4, w.nodes...)
	w.run(1)
	for i, n := range w.nodes {
		if n.last.Delivered != (core.Tally{Messages: 2, Weight: 20}) || n.last.Filtered != (core.Tally{Messages: 1, Weight: 7}) {
			t.Errorf("node %d delivered %v and filtered %v", i, n.last.Delivered, n.last.Filtered)
		}
	}
}

func TestMergeKeepsTheFirstArrivalAndTheBestTimelyTicket(t *testing.T) {
	record := func(arrived uint64, ticket byte) core.Record {
		return core.Record{Step: 5, Arrived: arrived, Ticket: hashers.Node{ticket}}
	}
	for _, c := range [][3]core.Record{
		{record(5, 2), record(4, 3), record(4, 2)},
		{record(5, 2), record(6, 1), record(5, 2)},
		{record(6, 2), record(7, 1), record(6, 1)},
	} {
		for _, got := range []core.Record{c[0].Merge(c[1]), c[1].Merge(c[0])} {
			if got.Arrived != c[2].Arrived || got.Ticket != c[2].Ticket {
				t.Errorf("merged to %v, want %v", got, c[2])
			}
		}
	}
}

func TestDoubtCommitsNothingAndBootstrapsAgain(t *testing.T) {
	for steps, wantState := range map[int]uint64{4: 5, 40: 0} {
		w := newNetwork(t, testGenesis(), 4)
		n := w.nodes[3]
		w.run(6 + steps)
		n.Doubt(5)
		tip := n.Tip()
		w.run(4)
		if n.Tip() != tip || n.State().Step() != wantState {
			t.Errorf("in doubt: height %d after %d, state of step %d", n.Tip().Height, tip.Height, n.State().Step())
		}
		n.Recover()
		if w.run(1); !n.last.Bootstrapped || n.State().Step() != w.step-1 {
			t.Errorf("after doubt: bootstrapped %t, state of step %d", n.last.Bootstrapped, n.State().Step())
		}
		w.run(1)
		w.wantAgreement(w.step/2 - 1)
	}
}

func TestAnEmptyStepIsAnErrorThatFetchingCures(t *testing.T) {
	w := newNetwork(t, testGenesis(), 2)
	deaf := w.nodes[1]
	w.run(2)
	w.nodes = w.nodes[:1]
	w.run(3)
	err := w.try(deaf)
	if wantError(t, err, "no message of step 2"); !errors.Is(err, core.ErrEmptyStep) {
		t.Errorf("%v is not ErrEmptyStep", err)
	}
	copyHistory(w, w.nodes[0], deaf)
	w.nodes = append(w.nodes, deaf)
	w.run(1)
	w.wantAgreement(2)

	antique := w.forge(9)
	antique.Step, antique.Coffer = w.step, nil
	w.send(antique, hashers.Node{}, w.step, deaf)
	w.step++
	wantError(t, w.try(deaf), "filtered out all 1 messages of step 6")
}

func TestAConflictStopsTheNodeForGood(t *testing.T) {
	w := newNetwork(t, testGenesis(), 2)
	w.run(5)
	h := w.forge(100)
	h.Proposal.Parent = mmr.BlockID{}
	h.Vote = h.Proposal.ID()
	w.send(h, hashers.Node{}, 4, w.nodes...)
	w.nodes[1].Doubt(4)
	if err := w.try(w.nodes[1]); err != nil {
		t.Errorf("a delivery in doubt proves nothing, but gave %v", err)
	}
	for range 2 {
		if err := w.try(w.nodes[0]); !errors.Is(err, core.ErrConflict) {
			t.Errorf("step %d gave %v", w.step, err)
		}
		w.step++
	}
	w.wantAgreement(1)
}

func TestMissingMessagesAndBlocksComeMostWantedFirst(t *testing.T) {
	w := newNetwork(t, testGenesis(), 3)
	w.run(3, w.nodes[:2]...)
	late := w.forge(1)
	w.send(late, hashers.Node{}, 3, w.nodes...)
	w.run(1, w.nodes[:2]...)
	light, heavy := w.forge(1), w.forge(2)
	light.Coffer, light.Vote = nil, mmr.BlockID{1}
	for i := range 1000 {
		light.Coffer = append(light.Coffer, core.ID{0, byte(i >> 8), byte(i)})
	}
	heavy.Coffer, heavy.Vote = []core.ID{late.ID(), {0xff, 0xff}}, mmr.BlockID{2}
	w.send(light, hashers.Node{}, 3, w.nodes...)
	w.send(heavy, hashers.Node{}, 3, w.nodes...)
	for _, vote := range []core.Header{light, heavy} {
		h := w.forge(vote.Weight)
		h.Vote = vote.Vote
		w.send(h, hashers.Node{}, 3, w.nodes...)
	}
	w.run(1)
	for _, n := range w.nodes {
		if got := n.last.MissingMessages; len(got) != 256 || got[0] != (core.ID{0xff, 0xff}) || slices.Contains(got, late.ID()) {
			t.Errorf("%d messages are missing: %.1v", len(got), got)
		}
		if got := n.last.MissingBlocks; !slices.Equal(got, []mmr.BlockID{{2}, {1}}) {
			t.Errorf("the missing blocks are %v", got)
		}
	}
	if w.run(1); len(w.nodes[0].last.MissingMessages)+len(w.nodes[0].last.MissingBlocks) > 0 {
		t.Errorf("a clean step misses something: %+v", w.nodes[0].last)
	}
}

func TestANewGenesisCarriesOnFromACommittedChain(t *testing.T) {
	old := newNetwork(t, testGenesis(), 1)
	old.submit("a")
	old.run(8)
	g := testGenesis()
	g.Base = old.nodes[0].Tip()

	w := newNetwork(t, g, 2)
	w.submit("a", "b")
	w.run(4)
	w.wantAgreement(0)
	for range g.Base.Height {
		for _, n := range w.nodes {
			id := n.last.MissingBlocks[0]
			b, _, _ := old.nodes[0].store.Block(id)
			n.store.AddBlock(id, b)
		}
		w.run(1)
	}
	w.run(3)
	w.wantAgreement(3+4, "a", "b")

	stranger := w.nodes[0]
	w.restart(stranger, core.State{}, core.Tip{ID: mmr.BlockID{9}, Height: 1})
	if err := w.try(stranger); !errors.Is(err, core.ErrConflict) {
		t.Errorf("a chain that the base does not extend gave %v", err)
	}
}

func TestReissue(t *testing.T) {
	w := newNetwork(t, testGenesis(), 1)
	w.run(3)
	h := w.nodes[0].last.Header
	lighter, err := w.genesis.Reissue(h, 4, w.nonce())
	if err != nil || lighter.Weight != 4 || lighter.Nonce == h.Nonce || lighter.Proposal != h.Proposal || !slices.Equal(lighter.Coffer, h.Coffer) {
		t.Errorf("reissued %+v with error %v", lighter, err)
	}
	_, err = w.genesis.Reissue(h, 4, h.Nonce)
	wantError(t, err, "nonce")
	_, err = w.genesis.Reissue(h, 0, w.nonce())
	wantError(t, err, "weight is 0")
	_, err = w.nodes[0].Step(3, core.Input{Weight: 4})
	wantError(t, err, "nonce")
}

// A strictStore can refuse commits, and counts them.
type strictStore struct {
	*core.MemoryStore
	full    bool
	batches int
}

func (s *strictStore) Commit(blocks []core.Commit) error {
	if s.full {
		return os.ErrPermission
	}
	s.batches++
	return s.MemoryStore.Commit(blocks)
}

func TestLongCommitsComeInBatchesAndAFailedOneLosesNothing(t *testing.T) {
	g := testGenesis()
	g.BlockSize = 1 << 20
	w := newNetwork(t, g, 2)
	for i := range 90 {
		w.submit(strings.Repeat(string(rune('!'+i)), mmr.MaxTxSize))
	}
	w.run(15, w.nodes[0])
	joiner := w.nodes[1]
	store := &strictStore{MemoryStore: joiner.store, full: true}
	var err error
	if joiner.Core, err = core.New(g, store, core.State{}, core.Tip{}); err != nil {
		t.Fatal(err)
	}
	if err := w.try(joiner); !errors.Is(err, os.ErrPermission) || joiner.Tip().Height != 0 {
		t.Errorf("a full store gave %v at height %d", err, joiner.Tip().Height)
	}
	store.full = false
	w.run(1)
	if joiner.Tip() != w.nodes[0].Tip() || len(joiner.txs()) != 90 || store.batches != 2 {
		t.Errorf("the joiner has %v and %d transactions in %d batches", joiner.Tip(), len(joiner.txs()), store.batches)
	}
}

func TestAFloodTrimsTheCofferToTheHeaviest(t *testing.T) {
	w := newNetwork(t, testGenesis(), 1)
	n, heavy := w.nodes[0], core.ID{0xff}
	for i := range uint32(core.MaxCoffer) {
		r := core.Record{Weight: 1}
		binary.BigEndian.PutUint32(r.ID[:], i)
		n.store.Add(r, nil)
	}
	n.store.Add(core.Record{ID: heavy, Weight: 2}, nil)
	w.step = 1
	w.run(1)
	if coffer := n.last.Header.Coffer; n.last.Delivered.Messages != core.MaxCoffer+1 || !slices.Contains(coffer, heavy) {
		t.Errorf("delivered %v, and named %d", n.last.Delivered, len(coffer))
	}
}
