package mmr_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/mmr"
)

// A round is one step as four nodes see it: the same correct votes, and different
// Byzantine ones of just under a third, over a random tree of blocks.
type round struct {
	shelf *shelf
	views [][]mmr.Ballot
}

func (r round) chain(tip mmr.BlockID) (ids []mmr.BlockID) {
	for ; tip != empty; tip = r.shelf.blocks[tip].Parent {
		ids = append(ids, tip)
	}
	slices.Reverse(ids)
	return ids
}

func isPrefix(a, b []mmr.BlockID) bool { return len(a) <= len(b) && slices.Equal(a, b[:len(a)]) }

func eachRound(t *testing.T, compatibleVotes bool, check func(*testing.T, round)) {
	for seed := range uint64(1500) {
		random := rand.New(rand.NewPCG(seed, 0))
		r, tips := round{shelf: newShelf()}, []mmr.BlockID{empty}
		for n := range uint64(5) {
			tips = append(tips, r.shelf.add(tips[random.IntN(len(tips))], 2*n, "tx"))
		}
		pick := func(from []mmr.BlockID) mmr.BlockID { return from[random.IntN(len(from))] }
		choices := []mmr.BlockID{pick(tips), pick(tips)}
		if compatibleVotes {
			choices = append(r.chain(pick(tips)), empty)
		}
		var correct []mmr.Ballot
		var weight uint64
		for range 3 {
			correct = append(correct, vote(1+random.Uint64N(5), pick(choices)))
			weight += correct[len(correct)-1].Weight
		}
		for range 4 {
			byzantine := vote((weight-1)/2*min(1, random.Uint64N(4)), pick(tips))
			r.views = append(r.views, append(slices.Clone(correct), byzantine))
		}
		if check(t, r); t.Failed() {
			t.Fatal("seed", seed)
		}
	}
}

func (r round) grade1(t *testing.T, node int) []mmr.BlockID {
	return decide(t, mmr.View{Step: 11, Blocks: r.shelf}, r.views[node]...).Commit
}

func (r round) grade0(t *testing.T, coin bool) []mmr.BlockID {
	return decide(t, mmr.View{Step: 12, Blocks: r.shelf, Coin: coin}, r.views[0]...).Extend
}

func (r round) extendsEveryGrade1(t *testing.T, chain []mmr.BlockID) bool {
	for node := range r.views {
		if !isPrefix(r.grade1(t, node), chain) {
			return false
		}
	}
	return true
}

func TestTwoThirdsCompatibleLemma(t *testing.T) {
	eachRound(t, false, func(t *testing.T, r round) {
		for node := range r.views {
			if a, b := r.grade1(t, 0), r.grade1(t, node); !isPrefix(a, b) && !isPrefix(b, a) {
				t.Errorf("the grade-1 chains %v and %v conflict", a, b)
			}
		}
	})
}

func TestOneThirdExtendsTwoThirdsAndUniqueGrade0Lemmas(t *testing.T) {
	eachRound(t, true, func(t *testing.T, r round) {
		chain := r.grade0(t, false)
		wantChain(t, "the other maximal grade-0 chain", r.grade0(t, true), chain...)
		if !r.extendsEveryGrade1(t, chain) {
			t.Error("the maximal grade-0 chain leaves out a grade-1 chain")
		}
	})
}

func TestLivenessKeyLemma(t *testing.T) {
	split := 0
	eachRound(t, false, func(t *testing.T, r round) {
		heads, tails := r.grade0(t, true), r.grade0(t, false)
		if !slices.Equal(heads, tails) {
			split++
		}
		if !r.extendsEveryGrade1(t, heads) && !r.extendsEveryGrade1(t, tails) {
			t.Error("neither maximal grade-0 chain extends every grade-1 chain")
		}
	})
	if split == 0 {
		t.Error("no round had two maximal grade-0 chains")
	}
}

func TestGradesMatchTheirDefinition(t *testing.T) {
	eachRound(t, false, func(t *testing.T, r round) {
		maximal := func(thirds uint64) (found []string) {
			graded := [][]mmr.BlockID{nil}
			for id := range r.shelf.blocks {
				var support, total uint64
				for _, b := range r.views[0] {
					if total += b.Weight; slices.Contains(r.chain(b.Vote), id) {
						support += b.Weight
					}
				}
				if 3*support > thirds*total {
					graded = append(graded, r.chain(id))
				}
			}
			for _, c := range graded {
				if !slices.ContainsFunc(graded, func(d []mmr.BlockID) bool { return len(d) > len(c) && isPrefix(c, d) }) {
					found = append(found, fmt.Sprint(c))
				}
			}
			return slices.Sorted(slices.Values(found))
		}
		if got, want := []string{fmt.Sprint(r.grade1(t, 0))}, maximal(2); !slices.Equal(got, want) {
			t.Errorf("grade 1: got %v, want %v", got, want)
		}
		got := []string{fmt.Sprint(r.grade0(t, false)), fmt.Sprint(r.grade0(t, true))}
		slices.Sort(got)
		if got, want := slices.Compact(got), maximal(1); !slices.Equal(got, want) {
			t.Errorf("grade 0: got %v, want %v", got, want)
		}
	})
}
