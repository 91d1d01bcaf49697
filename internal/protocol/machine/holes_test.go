package machine

import (
	"bytes"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// In these tests an adversary fills in steps whose correct messages a node does not hold. Correct nodes do 3*own
// in each step, and it has done under half of that in every interval.

func storeOf(messages ...wire.Message) *memoryStore {
	s := new(memoryStore)
	for _, m := range messages {
		_, _ = s.Add(m, false)
	}
	return s
}

// trail has a message of the least weight for each stamp in [from, to).
func (l *lab) trail(from, to uint64, named ...wire.Message) (trail []wire.Message) {
	for stamp := from; stamp < to; stamp++ {
		named = []wire.Message{l.follower(stamp, 1, mmr.BlockID{}, named...)}
		trail = append(trail, named[0])
	}
	return trail
}

// bridge has the network deliver a light message that also names one of the adversary's own.
func (l *lab) bridge(to wire.Message) wire.Message {
	m := l.like(1, func(h *core.Header) {
		h.Coffer = append(slices.Clone(h.Coffer), to.ID)
		slices.SortFunc(h.Coffer, func(a, b core.ID) int { return bytes.Compare(a[:], b[:]) })
	})
	l.receive(m)
	return m
}

// forge gives the node a block on a chain of the network, which no correct node has proposed.
func (l *lab) forge(parent mmr.BlockID, step uint64) mmr.BlockID {
	b := mmr.Block{Parent: parent, Step: step, Txs: [][]byte{[]byte("false")}}
	_ = l.store.AddBlock(b.ID(), b)
	return b.ID()
}

func (l *lab) wantNoFork(network *lab) {
	l.Helper()
	if tip := l.Tip(); tip.Height > 0 && (tip.Height > network.Tip().Height || network.store.Chain[tip.Height-1].Tip != tip) {
		l.Fatalf("the node has committed %v, which the network has not", tip)
	}
}

// The false line is a cheap trail and one message. That also names work from before the node left, which the
// bootstrap drops, but which makes the lineage look heavier than the network.
func TestAnOldHoardLendsNoWeightToALineThatNobodyVouchesFor(t *testing.T) {
	const left, back, shown = 1400, 1436, 1438
	for name, c := range map[string]struct {
		given int
		cause Cause
	}{
		"its given peer has pruned":              {1, Pruned},
		"it chose no peer, and the true is slow": {0, Unanswered},
		"one of its two given peers is the liar": {2, Unanswered},
	} {
		t.Run(name, func(t *testing.T) {
			network := running(t, left, own, own)
			last := network.rounds(1, own, own)
			j := newLab(t, func(config *Config) { config.Given = c.given })
			for _, key := range network.store.keys {
				_, _ = j.store.Add(network.store.message(key), false)
			}
			j.store.state, j.store.memory = network.store.state, network.store.memory
			forged := j.forge(network.Tip().ID, left)
			network.rounds(back-left, own, own)

			trail := network.trail(left+1, shown, last...)
			old := network.follower(shown-1, left*own*145/100, mmr.BlockID{})
			head := network.follower(shown, (shown-left)*own*145/100, forged, trail[len(trail)-1], old)
			j.time, j.random = network.time, 1<<40
			j.start()
			j.servers["liar"] = j.serving(storeOf(slices.Concat(last, trail, []wire.Message{old})...))
			if c.cause == Pruned {
				j.servers["correct"] = j.prunedView(network, 2)
			}
			j.LinkUp(j.time, wire.Link{Peer: "liar", Given: c.given == 2})
			j.LinkUp(j.time, wire.Link{Peer: "correct", Given: c.given > 0})
			j.act()
			network.beside(j, shown-back, own, own)
			j.receive(head)
			network.beside(j, 8, own, own)
			j.wantNoFork(network)
			j.want(Stalled, c.cause)
		})
	}
}

// The joiner's bootstrap keeps the bridge alone in its step, so that the correct messages and an antique one all
// pass. The antique one is over a third of that line, and leads its lineage away from the hole.
func TestAJoinerWhosePeersHavePrunedDeliversNothingAntiqueBesideTheNetwork(t *testing.T) {
	network := running(t, 99, own, own)
	trail := network.trail(0, 98)
	bridge := network.bridge(trail[97])
	old := network.follower(98, 7*own, mmr.BlockID{})
	antique := network.follower(99, 2*own, mmr.BlockID{}, bridge, old)
	network.rounds(1, own, own)

	j := network.joiner()
	j.link("friend", j.prunedView(network, 20))
	j.link("rogue", j.serving(storeOf(append(trail, old, antique)...)))
	for _, key := range network.store.keys {
		if m := network.store.message(key); m.Block != nil {
			_ = j.store.AddBlock(m.Proposal, *m.Block)
		}
	}
	if network.beside(j, 8, own, own); j.delivered(100, antique) {
		t.Fatal("the joiner has delivered an antique message")
	}
	j.want(Stalled, Pruned)
}

// The node's peers hold all that its checkpoint needs. In the step before those it gets only the bridge, which
// leads to a message that names nothing. If that passed for the genesis, all hoarded work would be evidence.
func TestAStepThatIsNotHeldWholeIsNoEvidenceForASwitch(t *testing.T) {
	network := running(t, 98, own, own)
	root := network.follower(96, 1, mmr.BlockID{})
	bridge := network.bridge(root)
	network.rounds(3, own, own)

	j := newLab(t, func(c *Config) { c.Root, c.Checkpointed = network.Tip(), true })
	j.store.state, j.time, j.random = network.store.state, network.time, 1<<40
	j.store.memory, _ = Borrow(network.store.memory)
	j.start()
	j.link("friend", j.prunedView(network, 3))
	j.link("rogue", j.serving(storeOf(root, bridge)))
	network.beside(j, 5, own, own)
	j.wantToFollow(network)

	hoard := j.follower(j.current(), 100*own, mmr.BlockID{})
	j.receive(hoard)
	network.beside(j, 1, own, own)
	j.receive(j.follower(j.current(), 10*own, j.forge(j.Tip().ID, j.current()), hoard))
	network.beside(j, 4, own, own)
	j.wantNoFork(network)
	j.wantToFollow(network)
}

// Its peers list nothing before a late step, and yet have not pruned. So they vouch for it, false names and all.
func TestAJoinerEntersANetworkThatStartedLate(t *testing.T) {
	network := newLab(t, func(c *Config) { c.StartLate = true })
	network.skip(at(100, 0))
	network.start()
	network.link("friend", network.serving(network.store))
	network.rounds(10)
	network.bridge(network.follower(0, 1, mmr.BlockID{}))
	network.rounds(4)
	j := network.joiner()
	j.link("friend", j.serving(network.store))
	network.beside(j, 4)
	j.wantToFollow(network)
}
