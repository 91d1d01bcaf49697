package machine

import (
	"encoding/hex"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func TestThinWeightHoldsCommitsForPatienceAndNoLonger(t *testing.T) {
	l := running(t, 10, own, own)
	l.rounds(2, own) // two thirds exactly
	l.want(InDoubt, Thin)
	if steps := l.commitsWithin(40, own); steps != DefaultPatience || len(l.sentAt) != 42 || !l.noticed(OutOfPatience) {
		t.Errorf("it held for %d steps, and sent in %d of 42", steps, len(l.sentAt))
	}
	l.commitsWithin(2, own)
}

func TestJustOverTwoThirdsIsNotHeld(t *testing.T) {
	l := running(t, 10, own, own)
	for range 3 {
		l.commitsWithin(2, own+1)
	}
}

func TestAHoldEndsWhenTheWeightIsBack(t *testing.T) {
	l := running(t, 10, own, own)
	l.rounds(8)
	l.commitsWithin(2, own, own)
	l.want(Active, "")
}

// The node's own side is under half of the network, and the heavier history may be the other's.
func TestAHoldDoesNotEndOnOneFullDeliveryWithDividedVotes(t *testing.T) {
	l := running(t, 10, 9*own)
	l.rounds(5, 4*own)
	height := l.Tip().Height
	l.receive(l.like(2*own, func(h *core.Header) { h.Vote = l.Tip().ID }))
	if l.rounds(1, 9*own); l.Tip().Height != height {
		t.Fatal("the node has committed on the votes of half the usual weight")
	}
	l.commitsWithin(2, 9*own)
}

func TestWithNoPatienceANodeCommitsAsThePaperDoes(t *testing.T) {
	l := newLab(t, func(c *Config) { c.Patience = 0 })
	l.start()
	l.link("friend", nil)
	l.rounds(10, 5*own)
	for range 3 {
		l.commitsWithin(2)
	}
}

func TestANodeThatIsActiveInEveryOtherStepStopsNothing(t *testing.T) {
	for parity := range 2 {
		l := running(t, 4+parity, own)
		for range 10 {
			l.rounds(1, own, own)
			l.rounds(1, own)
		}
		if l.Tip().Height != 11 {
			t.Errorf("the height is %d after %d steps", l.Tip().Height, l.current()+1)
		}
	}
}

func TestOneHeavyStepDoesNotRaiseTheUsualWeight(t *testing.T) {
	l := running(t, 10, own)
	l.rounds(1, 20*own)
	for range 4 {
		l.commitsWithin(2, own)
	}
}

// A median over recent steps would fall to 70% here, and both halves of the whole would be over two thirds of that.
func TestAFaultWithinPatienceDoesNotLowerTheUsualWeight(t *testing.T) {
	l := running(t, 8, 9*own)
	l.rounds(20, 6*own)
	l.want(Active, "")
	l.rounds(2, 4*own)
	l.want(InDoubt, Thin)
}

func TestTheUsualWeightFollowsANetworkThatShrinksSlowly(t *testing.T) {
	l := running(t, 8, 9*own)
	l.rounds(40, 6*own)
	l.rounds(2, 4*own)
	l.want(Active, "")
}

func TestTheUsualWeightSurvivesARestart(t *testing.T) {
	l := running(t, 10, own, own)
	l.rounds(5)
	l.start()
	l.link("friend", l.serving(l.store))
	l.rounds(4)
	l.want(InDoubt, Thin)
}

func TestANodeThatIsMostOfItsNetworkOutlastsItsPeers(t *testing.T) {
	l := newLab(t, func(c *Config) { c.Given = 0 })
	l.start()
	l.commitsWithin(4)
	l.link("visitor", nil)
	l.rounds(4, own/10)
	l.unlink("visitor")
	l.rounds(2)
	l.want(InDoubt, Alone)
	if l.commitsWithin(DefaultPatience); len(l.sentAt) != int(l.current())+1 {
		t.Errorf("it sent in %d of %d steps", len(l.sentAt), l.current()+1)
	}
}

func TestMemoryFormatVersion1(t *testing.T) {
	l := newLab(t)
	l.store.memory = readHex(t, "testdata/memory-v1.hex")
	l.start()
	h := l.hold
	if h.usual != 3000 || h.dominant || !h.hadOthers || !h.heardGiven || h.lastFull != 9 || h.since != 5 || l.lock != (lock{mmr.BlockID{0xab}, true}) {
		t.Errorf("it reads as %+v and %+v", h, l.lock)
	}
	if !slices.Equal(l.memory(), l.store.memory) {
		t.Errorf("it is written as %x", l.memory())
	}
}

func TestMemoryFormatVersion2(t *testing.T) {
	l := newLab(t)
	l.store.memory = readHex(t, "testdata/memory-v2.hex")
	l.start()
	if h := l.hold; h.usual != 3000 || h.cause != Thin || h.steps != 12 || h.lastFull != 9 || h.since != 5 {
		t.Errorf("it reads as %+v", h)
	}
	if !slices.Equal(l.memory(), l.store.memory) {
		t.Errorf("it is written as %x", l.memory())
	}
	if borrowed, err := Borrow(l.store.memory); err != nil || borrowed[0] != memoryVersion || len(borrowed) != len(l.store.memory)-8 {
		t.Errorf("it is borrowed as %x, with error %v", borrowed, err)
	}
}

func readHex(t *testing.T, path string) []byte {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	data, err := hex.DecodeString(strings.Join(strings.Fields(string(text)), ""))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestAHoldDoesNotEndWhileARivalOutweighsTheLine(t *testing.T) {
	l := running(t, 10, own, 2*own)
	height := l.Tip().Height
	for range 3 * DefaultPatience {
		l.rounds(1, own)
		l.receive(l.follower(l.current(), 2*own, mmr.BlockID{}, l.follower(0, 1, mmr.BlockID{})))
	}
	if l.want(Forked, RivalLine); l.Tip().Height > height+1 {
		t.Error("the node has committed")
	}
	l.commitsWithin(4, own)
	l.want(Active, "")
}

// A third is enough to stop all commits.
func TestAThirdOfTheWeightAgainstTheChainIsAFork(t *testing.T) {
	for weight, want := range map[uint64]State{own - 1: Active, own: Forked} {
		l := running(t, 10, own, own)
		rival := mmr.Block{Txs: [][]byte{[]byte("rival")}}
		_ = l.store.AddBlock(rival.ID(), rival)
		for range opposedSteps + 1 {
			l.rounds(1, own)
			l.receive(l.like(weight, func(h *core.Header) { h.Vote = rival.ID() }))
		}
		if s := l.Status(); s.State != want || l.noticed(SawFork) != (want == Forked) {
			t.Errorf("with %d of %d against it, the node is %+v", weight, 2*own+weight, s)
		}
	}
}

func TestANodePrunesNothingAboveItsLastCommit(t *testing.T) {
	l := newLab(t, func(c *Config) { c.Retain, c.Patience = 5, 0 })
	l.start()
	l.link("friend", nil)
	if l.rounds(20, own); l.prune != 12 {
		t.Fatalf("in step 19, with a block of step 16 committed, it prunes up to step %d", l.prune)
	}
	for range 20 {
		l.receive(l.like(own, func(h *core.Header) { h.Vote = l.Tip().ID }))
		l.rounds(1)
	}
	if last := l.store.Chain[len(l.store.Chain)-1].Step; last > 20 || l.prune != last-overlap {
		t.Errorf("with a block of step %d committed, it prunes up to step %d", last, l.prune)
	}
}

func FuzzMemory(f *testing.F) {
	f.Add(append([]byte{memoryVersion, flagDominant}, make([]byte, memoryHead-2+16)...))
	f.Add([]byte{heldMemoryVersion})
	f.Fuzz(func(t *testing.T, data []byte) {
		l := newLab(t)
		borrowed, err := Borrow(data)
		if l.config.Memory = data; err != nil {
			if _, err := New(l.config, l.time); !errors.Is(err, ErrBadMemory) {
				t.Fatalf("a node starts on %x with %v", data, err)
			}
			return
		}
		l.store.memory = borrowed
		l.start()
		l.link("friend", nil)
		if l.rounds(4, own); len(l.sentAt) != 4 {
			t.Errorf("with %x the node sent in %d steps of 4: %v", data, len(l.sentAt), l.Err())
		}
	})
}
