package machine

import (
	"slices"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// privateChain returns a store with so many blocks on a parent, the last of them of a step, and the last one's ID.
func privateChain(parent mmr.BlockID, blocks int, last uint64) (*memoryStore, mmr.BlockID) {
	s := new(memoryStore)
	for i := range uint64(blocks) {
		b := mmr.Block{Parent: parent, Step: last + 1 + i - uint64(blocks), Txs: [][]byte{[]byte("private")}}
		parent = b.ID()
		_ = s.AddBlock(parent, b)
	}
	return s, parent
}

func (l *lab) passedOn(m wire.Message) (o Outgoing, found bool) {
	at := slices.IndexFunc(l.passed, func(o Outgoing) bool { return o.ID == m.ID })
	if at < 0 {
		return o, false
	}
	return l.passed[at], true
}

func TestAVoteIsPassedOnWithItsBlocksFromAnyAnnouncer(t *testing.T) {
	l := running(t, 10, own, own)
	holder, vote := privateChain(l.Tip().ID, 2, 8)
	l.servers["friend"] = nil
	m := l.like(own, func(h *core.Header) { h.Vote = vote })
	l.receive(m)
	l.link("holder", l.serving(holder))
	if l.until(l.time.Wall + step/10); len(l.votes.awaited) != 1 {
		t.Fatal("the message has not waited for its blocks")
	}
	l.Announced("holder", m.WorkKey())
	l.act()
	l.until(l.time.Wall + step/10)
	if o, _ := l.passedOn(m); !o.Fresh || l.lackingBlock(vote) != (mmr.BlockID{}) {
		t.Errorf("it is passed on as %+v", o)
	}
}

func TestAVoteForNoChainIsPassedOnAtTheCutOffAndNotAsFresh(t *testing.T) {
	l := running(t, 10, own, own)
	m := l.like(own, func(h *core.Header) { h.Vote = mmr.BlockID{1} })
	l.receive(m)
	l.until(at(10, -1))
	if _, early := l.passedOn(m); early {
		t.Fatal("it is announced by a node that cannot serve its blocks")
	}
	l.until(at(10, 0))
	if o, found := l.passedOn(m); !found || o.Fresh {
		t.Errorf("it is passed on: %t, as %+v", found, o)
	}
}

// Other nodes fetch only so many blocks for a vote.
func TestANodeVotesForNoProposalThatNeedsMoreNewBlocks(t *testing.T) {
	for _, c := range []struct {
		between       int
		backed, votes bool
	}{{core.MaxNewBlocks - 1, false, true}, {core.MaxNewBlocks, false, false}, {core.MaxNewBlocks, true, true}} {
		l := running(t, 8, own, own)
		base := l.Tip().ID
		forBase := func(h *core.Header) { h.Vote = base }
		// Nothing above the base gets grade 0 for some steps, so that a proposal may have blocks in between.
		for range 6 {
			l.receive(l.like(40*own, forBase))
			l.rounds(1)
		}
		blocks, top := privateChain(base, c.between, 12)
		for id := top; id != base; {
			b, _, _ := blocks.Block(id)
			_ = l.store.AddBlock(id, b)
			id = b.Parent
		}
		l.receive(l.like(40*own, func(h *core.Header) {
			if h.Vote = base; c.backed {
				h.Vote = top
			}
		}))
		l.receive(l.like(30*own, forBase))
		l.rounds(1)
		leader := l.like(40*own, func(h *core.Header) { h.Vote, h.Proposal.Parent = base, top })
		leader.Ticket = hashers.Node{}
		l.receive(leader)
		if l.rounds(1); (l.header.Vote == leader.Proposal) != c.votes {
			t.Errorf("%+v: the node votes for the proposal: %t", c, !c.votes)
		}
	}
}

func TestOnlyWhatANodeKnowsIsCalledFresh(t *testing.T) {
	l := running(t, 10, own, own)
	correct, hoard := l.like(own), l.follower(l.current(), 2*own, l.Tip().ID)
	if !l.Fresh(&correct.Record) || l.Fresh(&hoard.Record) {
		t.Error("an active node does not tell a correct message from a hoard")
	}
	l.start()
	if l.want(CatchingUp, Started); l.Fresh(&hoard.Record) {
		t.Error("a node that is catching up calls a hoard fresh")
	}
}

func TestOneTwinIsHeldOnEveryWayIn(t *testing.T) {
	l := running(t, 6, own, own)
	challenge := core.ID{7}
	twin := func(weight uint64) wire.Message {
		m := l.like(weight)
		m.Challenge, m.ID = challenge, core.MessageID(challenge, weight)
		return m
	}
	history := new(memoryStore)
	_, _ = history.Add(twin(3), false)
	if first, second := l.receive(twin(1)), l.receive(twin(2)); first != wire.Taken || second != wire.Duplicate {
		t.Fatalf("the verdicts are %d and %d", first, second)
	}
	l.start()
	l.link("friend", l.serving(history))
	l.rounds(2)
	if records, _ := l.store.Records(5); len(records) != 4 || l.noticed(BadReply) || !slices.ContainsFunc(l.asked, func(r Request) bool { return r.Kind == AskMessages }) {
		t.Errorf("the step has %d messages, with notices %v", len(records), l.notices)
	}
}

// A node that has just joined may lack more than the last three blocks.
func TestAVotedChainIsFetchedDownToTheCommittedOne(t *testing.T) {
	l := running(t, 10, own, own)
	holder, vote := privateChain(mmr.BlockID{}, 2*core.MaxNewBlocks, 18)
	for range 10 { // nothing is committed, so that the chain has room
		l.receive(l.like(40*own, func(h *core.Header) { h.Vote = l.Tip().ID }))
		l.rounds(1)
	}
	l.servers["friend"], l.recent = l.serving(holder), l.recent[len(l.recent)-1:]
	l.receive(l.like(own, func(h *core.Header) { h.Vote = vote }))
	l.until(at(20, -1))
	for id := vote; id != (mmr.BlockID{}); {
		b, held, _ := l.store.Block(id)
		if !held {
			t.Fatal("a block is lacking at the cut-off")
		}
		if !l.BlockAsked("peer", id) || l.BlockAsked("peer", id) {
			t.Error("a block of the vote is not served just once in the step")
		}
		id = b.Parent
	}
	if l.BlockAsked("peer", l.store.Chain[0].ID) {
		t.Error("an old block is served as if it were urgent")
	}
}

// Blocks take no work, so a few messages could otherwise spend the step's budget for them.
func TestAVoteGetsNoMoreBlocksThanACorrectOneCanNeed(t *testing.T) {
	l := running(t, 10, own, own)
	l.rounds(20) // it holds its commits
	holder, vote := privateChain(l.Tip().ID, 20, 28)
	l.servers["friend"], l.asked = l.serving(holder), nil
	l.receive(l.like(own, func(h *core.Header) { h.Vote = vote }))
	if l.until(at(30, -1)); len(l.asked) != core.MaxNewBlocks {
		t.Errorf("it has asked for %d blocks", len(l.asked))
	}
}

// The malformed chain ends in a block of the same step as the leader's proposal, whose parent is private.
func TestAMalformedVoteDoesNotPassAChainOffAsWhole(t *testing.T) {
	l := running(t, 10, own, own)
	holder, private := privateChain(l.Tip().ID, 1, 7)
	proposal := mmr.Block{Parent: private, Step: 8}
	malformed := mmr.Block{Parent: proposal.ID(), Step: 8}
	for _, b := range []mmr.Block{proposal, malformed} {
		_ = l.store.AddBlock(b.ID(), b)
	}
	l.servers["friend"] = l.serving(holder)
	for _, vote := range []mmr.BlockID{malformed.ID(), proposal.ID()} {
		l.receive(l.like(own, func(h *core.Header) { h.Vote = vote }))
	}
	if l.until(at(10, -1)); l.lacksBlock(private) {
		t.Error("the private block is lacking at the cut-off")
	}
}

// The steps of a base are those of an earlier network, and so may lie above this one's.
func TestAVoteOnABaseIsServed(t *testing.T) {
	base := mmr.Block{Step: 1000}
	l := newLab(t, func(c *Config) { c.Genesis.Base = core.Tip{ID: base.ID(), Height: 1} })
	_ = l.store.AddBlock(base.ID(), base)
	l.start()
	l.link("friend", l.serving(l.store))
	// The first proposals get no grade, as when the leaders are faulty.
	for range 3 {
		l.rounds(1, own)
		l.receive(l.like(5*own, func(h *core.Header) { h.Vote = base.ID() }))
	}
	if l.rounds(1, own); l.Tip() != l.genesis.Base || !l.BlockAsked("friend", l.header.Vote) {
		t.Errorf("at height %d, the node does not serve the block of its vote", l.Tip().Height)
	}
}
