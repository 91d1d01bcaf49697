package mmr_test

import (
	"errors"
	"math"
	"os"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/mmr"
)

var empty mmr.BlockID

// A shelf holds blocks and counts look-ups.
type shelf struct {
	blocks  map[mmr.BlockID]mmr.Block
	lookUps int
	err     error
}

func newShelf() *shelf { return &shelf{blocks: map[mmr.BlockID]mmr.Block{}} }

func (s *shelf) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	s.lookUps++
	b, held := s.blocks[id]
	return b, held, s.err
}

func (s *shelf) add(parent mmr.BlockID, step uint64, tx string) mmr.BlockID {
	b := mmr.Block{Parent: parent, Step: step, Txs: [][]byte{[]byte(tx)}}
	s.blocks[b.ID()] = b
	return b.ID()
}

func vote(weight uint64, chain mmr.BlockID) mmr.Ballot {
	return mmr.Ballot{Weight: weight, Vote: chain, Ticket: [16]byte{0xff}}
}

func decide(t *testing.T, v mmr.View, ballots ...mmr.Ballot) mmr.Decision {
	t.Helper()
	v.Ballots = ballots
	d, err := mmr.Decide(v)
	if err != nil {
		t.Fatal(err)
	}
	return d
}

func wantChain(t *testing.T, what string, got []mmr.BlockID, want ...mmr.BlockID) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func wantVote(t *testing.T, d mmr.Decision, want mmr.BlockID) {
	t.Helper()
	if d.Vote != want {
		t.Errorf("the vote is %v, want %v", d.Vote, want)
	}
}

func TestExactThirdsEarnNoGrade(t *testing.T) {
	s := newShelf()
	a := s.add(empty, 0, "a")
	v := mmr.View{Step: 3, Blocks: s}
	for _, third := range []uint64{2, math.MaxUint64 / 3} {
		wantVote(t, decide(t, v, vote(third, a), vote(2*third, empty)), empty)
		wantVote(t, decide(t, v, vote(third+1, a), vote(2*third-1, empty)), a)
		wantChain(t, "the commit at two thirds", decide(t, v, vote(2*third, a), vote(third, empty)).Commit)
		wantChain(t, "the commit above two thirds", decide(t, v, vote(2*third+1, a), vote(third-1, empty)).Commit, a)
	}
}

func TestLivenessKeyLemmaTwoMaximalGrade0Chains(t *testing.T) {
	s := newShelf()
	trunk := s.add(empty, 0, "trunk")
	left, right := s.add(trunk, 2, "left"), s.add(trunk, 2, "right")
	for coin, want := range map[bool]mmr.BlockID{false: left, true: right} {
		d := decide(t, mmr.View{Step: 4, Blocks: s, Coin: coin}, vote(35, right), vote(40, left), vote(25, empty))
		wantVote(t, d, trunk)
		wantChain(t, "the chain to extend", d.Extend, trunk, want)
		wantChain(t, "the commit of an even step", d.Commit)
	}
}

func TestLeadersProposalMustExtendGrade0AndBeHeldWhole(t *testing.T) {
	s := newShelf()
	a := s.add(empty, 0, "a")
	good := s.add(a, 2, "good")
	for name, c := range map[string]struct{ proposal, want mmr.BlockID }{
		"extends":       {good, good},
		"none":          {empty, a},
		"rival":         {s.add(empty, 2, "rival"), a},
		"orphan":        {s.add(mmr.BlockID{1}, 2, "orphan"), a},
		"steps stall":   {s.add(good, 2, "same step"), a},
		"in the future": {s.add(a, 4, "future"), a},
	} {
		t.Run(name, func(t *testing.T) {
			leader := mmr.Ballot{Weight: 1, Ticket: [16]byte{0, 9}, Vote: a, Proposal: c.proposal}
			other := mmr.Ballot{Weight: 99, Ticket: [16]byte{1}, Vote: a, Proposal: s.add(a, 2, "other")}
			wantVote(t, decide(t, mmr.View{Step: 3, Blocks: s}, other, leader), c.want)
		})
	}
}

// Another node may be committing the grade-0 chain, so extending the grade-1 chain is not enough.
func TestLeadersProposalOnTheGrade1ChainAloneIsRefused(t *testing.T) {
	s := newShelf()
	grade1 := s.add(empty, 0, "a")
	grade0 := s.add(grade1, 2, "b")
	leader := mmr.Ballot{Weight: 1, Vote: grade1, Proposal: s.add(grade1, 4, "c")}
	wantVote(t, decide(t, mmr.View{Step: 5, Blocks: s}, leader, vote(1, grade0)), grade0)
}

func TestVoteForAChainNotHeldWholeCountsOnlyInTheTotal(t *testing.T) {
	s := newShelf()
	a := s.add(empty, 0, "a")
	lost, unknown := s.add(a, 2, "lost"), mmr.BlockID{1}
	above := s.add(lost, 4, "above")
	delete(s.blocks, lost)
	d := decide(t, mmr.View{Step: 7, Blocks: s}, vote(1, unknown), vote(6, a), vote(2, above))
	wantChain(t, "the commit", d.Commit)
	wantChain(t, "what is missing", d.Missing, lost, unknown)
}

func TestConflictIsARivalChainAndNotAPrefix(t *testing.T) {
	s := newShelf()
	root := mmr.BlockID{7}
	a := s.add(root, 0, "a")
	b := s.add(a, 2, "b")
	rival := s.add(s.add(a, 2, "fork"), 4, "rival")
	v := mmr.View{Step: 7, Blocks: s, Root: root, Committed: b}
	for chain, want := range map[mmr.BlockID]mmr.BlockID{rival: rival, a: empty, root: empty, empty: empty} {
		d := decide(t, v, vote(3, chain), vote(1, b))
		if d.Conflict != want {
			t.Errorf("votes for %v: the conflict is %v, want %v", chain, d.Conflict, want)
		}
		wantVote(t, d, b)
		wantChain(t, "the commit", d.Commit)
	}
	if d := decide(t, v, vote(2, rival), vote(1, b)); d.Conflict != empty {
		t.Error("exactly two thirds made a conflict")
	}
}

func TestCostDoesNotGrowWithTheChain(t *testing.T) {
	lookUps := func(height uint64) int {
		s := newShelf()
		var tip, fork mmr.BlockID
		for h := range height {
			tip, fork = s.add(tip, 2*h, "chain"), s.add(fork, 2*h, "private fork")
		}
		next := s.add(tip, 2*height, "next")
		d := decide(t, mmr.View{Step: 2*height + 3, Blocks: s, Committed: tip}, vote(7, next), vote(3, fork))
		wantChain(t, "the commit", d.Commit, next)
		return s.lookUps
	}
	if short, long := lookUps(3), lookUps(3000); short != long {
		t.Errorf("%d look-ups at height 3, but %d at height 3000", short, long)
	}
}

func TestErrors(t *testing.T) {
	s := newShelf()
	if _, err := mmr.Decide(mmr.View{Step: 1, Blocks: s, Ballots: []mmr.Ballot{vote(math.MaxUint64, empty), vote(1, empty)}}); err == nil {
		t.Error("overflowing weights were accepted")
	}
	if _, err := mmr.Decide(mmr.View{Step: 1, Blocks: s, Committed: mmr.BlockID{1}}); err == nil {
		t.Error("a lost committed block went unnoticed")
	}
	s.err = os.ErrClosed
	if _, err := mmr.Decide(mmr.View{Step: 1, Blocks: s, Ballots: []mmr.Ballot{vote(1, mmr.BlockID{1})}}); !errors.Is(err, os.ErrClosed) {
		t.Errorf("a failing store gave %v", err)
	}
}

func TestAViewWithNoBlocksHoldsNone(t *testing.T) {
	vote := mmr.BlockID{1}
	d, err := mmr.Decide(mmr.View{Step: 1, Ballots: []mmr.Ballot{{Weight: 1, Vote: vote}}})
	if err != nil || !slices.Equal(d.Missing, []mmr.BlockID{vote}) {
		t.Errorf("got %+v, with error %v", d, err)
	}
}
