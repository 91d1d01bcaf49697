package machine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// cheapHistory returns a line with one message of some weight in each step, up to the stamp last.
func (l *lab) cheapHistory(last, weight uint64) *memoryStore {
	s, named := new(memoryStore), []wire.Message(nil)
	for stamp := range last + 1 {
		named = []wire.Message{l.follower(stamp, weight, mmr.BlockID{}, named...)}
		_, _ = s.Add(named[0], false)
	}
	return s
}

func (l *lab) wantToFollow(network *lab) {
	l.Helper()
	l.want(Active, "")
	if l.Tip() != network.Tip() || l.Tip().Height == 0 {
		l.Fatalf("the joiner is at %v, and the network at %v", l.Tip(), network.Tip())
	}
}

func TestAJoinerIsActiveInTheStepAfterItsFetch(t *testing.T) {
	network := running(t, 600, own, own)
	j := network.joiner()
	j.link("friend", j.serving(network.store))
	network.beside(j, 4, own, own)
	if j.wantToFollow(network); j.sentAt[601] == 0 || j.reports[600].Missed != 0 {
		t.Errorf("it sent at %v", j.sentAt)
	}
}

func TestNoPeerProlongsAFetch(t *testing.T) {
	var serial uint64
	madeUp := func(j *lab, ahead uint64) func(Request) {
		return j.slowly(step/2, func(r Request) {
			if r.Kind != AskKeys {
				j.Ended(j.time, r.ID, true)
				return
			}
			keys := make([]wire.Key, wire.PageKeys)
			for i := range keys {
				serial++
				keys[i].Step = j.current() + ahead
				binary.BigEndian.PutUint64(keys[i].ID[:], serial)
			}
			j.Listed(j.time, r.ID, keys)
		})
	}
	for name, rogue := range map[string]func(j *lab) func(Request){
		"silent":                 func(*lab) func(Request) { return nil },
		"endless, and far ahead": func(j *lab) func(Request) { return madeUp(j, 3) },
		"endless, and withheld":  func(j *lab) func(Request) { return madeUp(j, 0) },
		"dripping valid work": func(j *lab) func(Request) {
			hoard := new(memoryStore)
			for range 500 {
				_, _ = hoard.Add(j.follower(1, own/20, mmr.BlockID{}), false)
			}
			return func(r Request) {
				if r.Kind != AskMessages {
					j.serving(hoard)(r)
				}
				for i, key := range r.Keys {
					j.after(at(j.next(), -time.Millisecond)-j.time.Wall+time.Duration(i)*step/4, func() { j.Fetched(j.time, r.ID, hoard.message(key)) })
				}
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			network := running(t, 40, own, own)
			j := network.joiner()
			for _, peer := range []wire.Peer{"a", "b", "c", "d", "e", "f", "g", "h", "i"} {
				j.link(peer, rogue(j))
			}
			j.link("friend", j.serving(network.store))
			network.beside(j, 4, own, own)
			j.wantToFollow(network)
		})
	}
}

func TestAJoinerRefusesACheapHistoryAndWaitsForTheTrueOne(t *testing.T) {
	network := running(t, 40, own, own)
	j := network.joiner()
	cheap := j.cheapHistory(60, 1)
	j.link("rogue", func(r Request) {
		offered := *cheap
		offered.keys = cheap.keys[:j.current()+1]
		j.serving(&offered)(r)
	})
	j.link("friend", j.slowly(2*step, j.serving(network.store)))
	for range 8 {
		j.receive(cheap.message(cheap.keys[j.current()]))
		if network.beside(j, 1, own, own); len(j.sentAt) > 0 {
			t.Fatalf("the joiner sent in step %d, on %d messages", j.current(), j.reports[j.current()].Delivered.Messages)
		}
	}
	network.beside(j, 12, own, own)
	j.wantToFollow(network)
}

// The hoard outweighs all that arrives for five steps, and the one correct peer dials in behind many names and is slow to start.
func TestAHoardOnACheapHistoryDoesNotPassForTheNetwork(t *testing.T) {
	network := running(t, 100, own, own)
	j := network.joiner(func(c *Config) { c.Given = 0 })
	cheap := j.cheapHistory(99, 1)
	for i := range 2 * maxSources {
		j.link(wire.Peer(fmt.Sprint(i)), j.serving(cheap))
	}
	j.link("correct", func(r Request) {
		if j.current() < 106 {
			j.Ended(j.time, r.ID, false)
		} else {
			j.serving(network.store)(r)
		}
	})
	head := cheap.message(cheap.keys[99])
	for range 5 {
		network.beside(j, 1, own, own)
		head = j.follower(j.current(), 10*own, head.Vote, head)
		j.receive(head)
	}
	if network.beside(j, 1, own, own); len(j.sentAt) > 0 {
		t.Fatal("the joiner built on the hoard")
	}
	network.beside(j, 10, own, own)
	j.wantToFollow(network)
}

func TestAHoardKeepsAJoinerOutWhileItLastsUnlessItHasACheckpoint(t *testing.T) {
	for _, checkpointed := range []bool{false, true} {
		network := running(t, 40, own, own)
		j := newLab(t, func(c *Config) { c.Checkpointed = checkpointed })
		j.store.state = network.store.state
		network.rounds(2, own, own)
		j.time, j.random = network.time, 1<<40
		j.start()
		j.link("friend", j.serving(network.store))
		for range 3 * DefaultPatience {
			j.receive(j.follower(j.current(), 3*own, mmr.BlockID{}, j.follower(0, 1, mmr.BlockID{})))
			if network.beside(j, 1, own, own); j.Active() {
				break
			}
		}
		if j.Active() != checkpointed {
			t.Fatalf("with a checkpoint: %t, the joiner is %+v", checkpointed, j.Status())
		}
		if !checkpointed {
			j.want(Stalled, Outweighed)
		}
		network.beside(j, 4, own, own)
		j.wantToFollow(network)
	}
}

// A survey may see the store at any later moment, and the adversary has worked meanwhile.
func TestASurveyLeavesOutWhatArrivesAfterItsCutOff(t *testing.T) {
	network := running(t, 20, own, own)
	j := network.joiner()
	j.surveyTime = 100 * time.Millisecond
	j.link("friend", j.serving(network.store))
	late := network.like(own)
	for _, m := range network.store.keys {
		j.receive(network.store.message(m))
	}
	j.until(at(20, 50*time.Millisecond))
	j.receive(late)
	if j.until(at(20, sendAt)); !j.reports[20].Bootstrapped || j.delivered(20, late) {
		t.Errorf("the report is %+v", j.reports[20])
	}
}

func TestALongSurveyIsFollowedByAShortOne(t *testing.T) {
	network := running(t, 200, own, own)
	j := network.joiner()
	j.surveyTime = 3 * step
	j.link("friend", j.serving(network.store))
	network.beside(j, 2, own, own)
	j.surveyTime = 0
	if network.beside(j, 2, own, own); j.Active() || j.trusted.Step != 200 {
		t.Fatalf("after its first survey, the joiner goes on from step %d", j.trusted.Step)
	}
	network.beside(j, 3, own, own)
	j.wantToFollow(network)
}

func TestAJoinerDoesNotVoteWhileTheChainsThatItLacksCouldChangeItsGrades(t *testing.T) {
	for weight, joins := range map[uint64]bool{own: true, 3 * own / 2: false} {
		network := running(t, 20, own, own)
		j := network.joiner()
		j.link("friend", j.serving(network.store))
		for range 10 {
			j.receive(network.like(weight, func(h *core.Header) { h.Vote = mmr.BlockID{1} }))
			if network.beside(j, 1, own, own); j.Active() {
				break
			}
		}
		if j.Active() != joins {
			t.Errorf("with %d of %d for a chain that nobody serves, the joiner is %+v", weight, weight+3*own, j.Status())
		}
	}
}

// The network has shrunk, so that this cheap history is heavier in every step than what arrives. Only the given peer tells.
func TestAJoinerWaitsForItsGivenPeer(t *testing.T) {
	network := running(t, 98, 40*own, 40*own)
	network.rounds(2)
	j := network.joiner()
	cheap := j.cheapHistory(99, 5*own)
	j.link("rogue", j.serving(cheap))
	j.link("friend", j.slowly(step/2, j.serving(network.store)))
	for head := cheap.message(cheap.keys[99]); len(j.sentAt) == 0 && j.current() < 120; {
		network.beside(j, 1)
		head = j.follower(j.current(), 5*own, head.Vote, head)
		j.receive(head)
	}
	if got := j.reports[j.current()].Delivered.Weight; got != own {
		t.Errorf("the joiner first delivers a weight of %d", got)
	}
}

func TestAJoinerWantsEveryMessageThatItsLineNames(t *testing.T) {
	network := running(t, 20, own, own)
	j := network.joiner()
	j.link("rogue", func(r Request) {
		holed := *network.store
		holed.keys = append(holed.keys[:30:30], holed.keys[31:]...)
		j.serving(&holed)(r)
	})
	j.link("friend", nil)
	if network.beside(j, 6, own, own); len(j.sentAt) > 0 {
		t.Fatal("the joiner trusts a history with a hole")
	}
	j.unlink("friend")
	j.link("friend", j.serving(network.store))
	network.beside(j, 3, own, own)
	j.wantToFollow(network)
}

func TestAnEmptyListOrADeadHistoryStartsNoNetwork(t *testing.T) {
	for _, steps := range []uint64{0, 10} {
		j := running(t, 40, own).joiner()
		history := new(memoryStore)
		if steps > 0 {
			history = j.cheapHistory(steps, 1)
		}
		j.link("friend", j.serving(history))
		j.until(at(120, 0))
		if j.want(Stalled, Silence); len(j.sentAt) > 0 {
			t.Error("the joiner has sent")
		}
	}
}

func TestANewNodeHoldsUntilItHasReachedMostOfItsGivenPeers(t *testing.T) {
	network := running(t, 20, own, own)
	j := network.joiner(func(c *Config) { c.Given = 2 })
	j.link("friend", j.serving(network.store))
	network.beside(j, 6, own, own)
	j.want(InDoubt, Unheard)
	j.LinkUp(j.time, wire.Link{Peer: "second", Given: true})
	network.beside(j, 2, own, own)
	j.wantToFollow(network)
}

func TestANewNodeWithNobodyToAskStops(t *testing.T) {
	j := running(t, 5, own).joiner(func(c *Config) { c.Given = 0 })
	if j.until(at(10, 0)); !errors.Is(j.Err(), core.ErrEmptyStep) {
		t.Errorf("the error is %v", j.Err())
	}
}

// prunedView serves the whole chain, and the messages of the last steps only.
func (l *lab) prunedView(network *lab, steps uint64) func(Request) {
	return func(r Request) {
		view := *network.store
		view.keys, _ = view.Keys(wire.Key{Step: network.current() - steps}, 1<<20)
		l.serving(&view)(r)
	}
}

func TestAJoinerWhosePeersHavePrunedIsToldSo(t *testing.T) {
	network := running(t, 100, own, own)
	j := network.joiner()
	j.link("friend", j.prunedView(network, 20))
	network.beside(j, 10, own, own)
	j.want(Stalled, Pruned)
}

func TestACheckpointIsActiveAtOnceAndThenFillsItsChain(t *testing.T) {
	network := running(t, 3000, own, own)
	j := newLab(t, func(c *Config) { c.Root = network.Tip() })
	j.store.state, j.time, j.random = network.store.state, network.time, 1<<40
	j.store.memory, _ = Borrow(network.store.memory)
	j.start()
	serve := j.prunedView(network, 20)
	j.link("friend", func(r Request) {
		if r.Kind == AskBlocks {
			j.after(step, func() { serve(r) })
		} else {
			serve(r)
		}
	})
	network.beside(j, 2, own, own)
	if j.want(Active, ""); j.Tip().Height > 0 || j.header.Vote != network.header.Vote {
		t.Fatalf("the joiner is at height %d, and votes for %v", j.Tip().Height, j.header.Vote)
	}
	network.beside(j, 16, own, own)
	j.wantToFollow(network)
}

func TestAnActiveNodeFetchesBoundedBytesFromStrangers(t *testing.T) {
	l := running(t, 10, own, own)
	l.rounds(2)
	junk, padding, taken := new(memoryStore), make([]byte, activeBytes/8), 0
	for range 20 {
		_, _ = junk.Add(l.follower(10, 1, mmr.BlockID{}), false)
	}
	l.link("rogue", func(r Request) {
		if r.Kind == AskKeys {
			l.serving(junk)(r)
		}
		for _, key := range r.Keys {
			m := junk.message(key)
			if m.Data = padding; l.Fetched(l.time, r.ID, m) {
				taken++
			}
		}
	})
	if l.until(at(12, -1)); taken != 8 {
		t.Errorf("it took %d messages of an eighth of the budget", taken)
	}
}

func TestWhatADeliveryLacksIsFetchedWithinBounds(t *testing.T) {
	l := running(t, 6, own, own)
	elsewhere := new(memoryStore)
	l.servers["friend"] = l.serving(elsewhere)
	unheard := l.like(own / 10)
	_, _ = elsewhere.Add(unheard, false)
	// The chain's steps do not fall below its second block, so the rest of it could never count.
	beyond := mmr.Block{Step: 5}
	parent := mmr.Block{Parent: beyond.ID(), Step: 5}
	child := mmr.Block{Parent: parent.ID(), Step: 6}
	for _, b := range []mmr.Block{beyond, parent, child} {
		_ = elsewhere.AddBlock(b.ID(), b)
	}
	l.rounds(1)
	named := []wire.Message{unheard}
	for _, id := range l.header.Coffer {
		named = append(named, wire.Message{Record: core.Record{ID: id}})
	}
	l.receive(l.follower(6, 2*own, child.ID(), named...))
	l.rounds(1)
	if held, _ := l.store.Has(wire.Key{Step: 5, ID: unheard.ID}); !held || l.lacksBlock(child.ID()) || l.lacksBlock(parent.ID()) || !l.lacksBlock(beyond.ID()) {
		t.Errorf("the message is held: %t; the blocks are lacking: %t, %t, %t", held, l.lacksBlock(child.ID()), l.lacksBlock(parent.ID()), l.lacksBlock(beyond.ID()))
	}
}

// Liars serve the true history at once, up to where the network shrank a little, and their own line from there on.
func TestATruePastDoesNotVouchForAFalseTail(t *testing.T) {
	t.Run("one liar", func(t *testing.T) { testFalseTail(t, "liar") })
	t.Run("enough liars to vouch", func(t *testing.T) { testFalseTail(t, "liar", "accomplice") })
}

func testFalseTail(t *testing.T, liars ...wire.Peer) {
	network := running(t, 2, own, own)
	last, shown := network.rounds(300, own, own, own), new(memoryStore)
	for _, key := range network.store.keys {
		_, _ = shown.Add(network.store.message(key), false)
	}
	forged := mmr.Block{Parent: network.Tip().ID, Step: network.current(), Txs: [][]byte{[]byte("false")}}
	_ = shown.AddBlock(forged.ID(), forged)
	extend := func() wire.Message {
		last = []wire.Message{network.follower(network.current(), 1, forged.ID(), last...)}
		_, _ = shown.Add(last[0], false)
		return last[0]
	}
	for range 44 {
		network.rounds(1, own, own)
		extend()
	}
	j := network.joiner(func(c *Config) { c.Given = 1 + len(liars) })
	j.link("friend", j.slowly(step, j.serving(network.store)))
	for _, liar := range liars {
		j.servers[liar] = j.serving(shown)
		j.LinkUp(j.time, wire.Link{Peer: liar, Given: true})
	}
	for range 16 {
		network.beside(j, 1, own, own)
		j.receive(extend())
	}
	j.wantToFollow(network)
}

func TestAPeerThatKeepsRelinkingKeepsNoJoinerOut(t *testing.T) {
	network := running(t, 10, own, own)
	j := network.joiner()
	j.link("friend", j.serving(network.store))
	for range 8 {
		j.unlink("rogue")
		j.LinkUp(j.time, wire.Link{Peer: "rogue", Dialled: true})
		network.beside(j, 1, own, own)
	}
	j.wantToFollow(network)
}

func TestOnePeerOfThreeCannotPassTheHistoryOffAsPruned(t *testing.T) {
	network := running(t, 10, own, own)
	j := network.joiner(func(c *Config) { c.Given = 3 })
	for peer, server := range map[wire.Peer]func(Request){"a": j.serving(network.store), "b": j.serving(network.store), "liar": j.prunedView(network, 2)} {
		j.servers[peer] = server
		j.LinkUp(j.time, wire.Link{Peer: peer, Given: true})
	}
	for range 4 {
		j.receive(j.follower(j.current(), own, mmr.BlockID{}, j.follower(0, 1, mmr.BlockID{})))
		network.beside(j, 1, own, own)
	}
	j.wantToFollow(network)
}

// The names that dial in are asked first, and drip.
func TestNoSourceWaitsForOneOfLowerRank(t *testing.T) {
	network := running(t, 100, own, own)
	j := network.joiner()
	for i := range 10 {
		j.link(wire.Peer(fmt.Sprint(i)), func(r Request) {
			if r.Kind == AskKeys {
				j.serving(network.store)(r)
			}
		})
	}
	j.until(j.time.Wall + 20*time.Millisecond)
	j.link("friend", j.serving(network.store))
	if j.until(j.time.Wall + sharePause - 1); len(j.store.keys) != len(network.store.keys) {
		t.Errorf("the given peer has served %d messages of %d", len(j.store.keys), len(network.store.keys))
	}
}

func TestPausesDoNotSendAFetchBackToItsStart(t *testing.T) {
	network := running(t, 1000, own, own)
	j := network.joiner()
	j.link("friend", j.serving(network.store))
	j.until(j.time.Wall + 350*time.Millisecond)
	j.skip(j.time.Wall + 2*step)
	j.asked = nil
	if j.until(j.time.Wall + 1); len(j.asked) != 1 || j.asked[0].After.Step < 300 {
		t.Errorf("after a page of history and a pause, it asks %+v", j.asked)
	}
}
