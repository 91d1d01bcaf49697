package machine

import (
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

// apart runs a line of some weight beside the node's own, from the node's last step on. It returns its history and its last message.
func (l *lab) apart(steps int, weight uint64, root []wire.Message, weights ...uint64) (*memoryStore, wire.Message) {
	history := new(memoryStore)
	for range steps {
		vote := l.Tip().ID
		l.rounds(1, weights...)
		root = []wire.Message{l.follower(l.current(), weight, vote, root...)}
		_, _ = history.Add(root[0], false)
	}
	return history, root[0]
}

// heal links the node to the other line, which goes on for some steps or until the node has joined it.
func (l *lab) heal(history *memoryStore, head wire.Message, steps int, weights ...uint64) wire.Message {
	l.link("other side", l.serving(history))
	for l.receive(head); steps > 0 && !l.noticed(Switched); steps-- {
		l.rounds(1, weights...)
		head = l.follower(l.current(), head.Weight, head.Vote, head)
		_, _ = history.Add(head, false)
		l.receive(head)
	}
	return head
}

func TestANodeSwitchesToAHeavierLineAndNotToALighterOne(t *testing.T) {
	for other, want := range map[uint64]bool{3 * own: true, 2*own + 1: true, 2*own - 1: false, own: false} {
		l := running(t, 10, own, other)
		history, head := l.apart(20, other, l.rounds(1, own, other), own)
		if l.heal(history, head, 2, own); l.noticed(Switched) != want {
			t.Errorf("with %d against %d, the node has switched: %t", other, 2*own, !want)
		}
	}
}

// A survey is a step old at the cut-off, and others may have come over to the node's line meanwhile, and commit on it.
func TestANodeDoesNotLeaveALineThatHasBecomeFullForAThinOne(t *testing.T) {
	for cameOver, switches := range map[uint64]bool{own: true, 2 * own: false} {
		l := running(t, 10, own, 3*own)
		history, head := l.apart(20, 3*own, l.rounds(1, own, 3*own), own)
		l.link("other side", l.serving(history))
		for l.receive(head); l.better.Empty() && l.current() < 40; l.receive(head) {
			l.rounds(1, own)
			head = l.follower(l.current(), head.Weight, head.Vote, head)
		}
		l.receive(l.like(cameOver))
		if l.rounds(1); l.noticed(Switched) != switches {
			t.Errorf("with %d of a usual %d on its own line, the node has switched: %t", 2*own+cameOver, 5*own, !switches)
		}
	}
}

// The adversary has saved all its work: that of the last steps in a line of its own, and the rest in one message.
func TestAHoardCausesNoSwitch(t *testing.T) {
	l := running(t, 100, own, own)
	root := l.rounds(1, own, own)
	l.rounds(20, own, own)
	l.rounds(3, own) // a third leaves, so that a full rival would be the better line
	// All that an adversary under a third could have made since root.
	for stamp := uint64(101); stamp <= l.current(); stamp++ {
		weight := uint64(1)
		if stamp == l.current() {
			weight = (20*3 + 3*2) * own * 49 / 100
		}
		root = []wire.Message{l.follower(stamp, weight, l.Tip().ID, root...)}
		_, _ = l.store.Add(wire.Message{Record: root[0].Record}, false)
	}
	antique := l.follower(l.current(), 100*own, l.Tip().ID)
	l.receive(antique)
	if l.rounds(1, own); l.noticed(Switched) || l.reports[l.current()].Filtered.Messages != 2 {
		t.Errorf("the node has switched, or has not dropped the hoard: %+v", l.reports[l.current()])
	}
}

// The losing side of a partition is real evidence, on which a hoard could build once the network is whole.
func TestEvidenceExpiresOnceTheNetworkIsWhole(t *testing.T) {
	const other = 2*own - 10
	l := running(t, 10, own, other)
	history, head := l.apart(20, other, l.rounds(1, own, other), own)
	head = l.heal(history, head, 2, own)
	l.rounds(3, own, other)
	l.want(Active, "")
	for head.Step < l.current()-1 {
		head = l.follower(head.Step+1, 1, head.Vote, head)
		l.receive(head)
	}
	l.receive(l.follower(l.current(), 1, head.Vote, head))
	head = l.follower(l.current(), 1, head.Vote, head)
	l.receive(head)
	l.rounds(1, own/2) // and then weight leaves
	l.receive(l.follower(l.current(), 5*own, head.Vote, head))
	if l.rounds(1); l.noticed(Switched) {
		t.Error("a hoard has steered a switch")
	}
}

// The other side parted long before the node's last step, and may have resumed from there.
func TestANodeJoinsALineThatPartedEarlierAndCanServeAllOfIt(t *testing.T) {
	for _, resumed := range []bool{true, false} {
		l := running(t, 10, 4*own)
		history, head := l.apart(12, 4*own, l.rounds(1, 4*own))
		if resumed {
			history.keys = history.keys[:2]
			head = history.message(history.keys[1])
		}
		first := history.keys[0]
		l.start()
		l.until(at(25, sendAt))
		l.link("friend", l.serving(history))
		for range 5 {
			head = l.follower(l.current(), head.Weight, head.Vote, head)
			_, _ = history.Add(head, false)
			l.receive(head)
			l.rounds(1)
		}
		if held, _ := l.store.Has(first); !l.noticed(Switched) || !held {
			t.Errorf("resumed: %t; the line's first message is held: %t, and the notices are %+v", resumed, held, l.notices)
		}
	}
}

func TestPatienceStretchesWhileARivalLineIsInSight(t *testing.T) {
	l := running(t, 10, own, 2*own)
	height := l.Tip().Height
	history, head := l.apart(DefaultPatience-1, 2*own-1, l.rounds(1, own, 2*own), own)
	if l.heal(history, head, 10, own); l.Tip().Height > height+1 {
		t.Fatal("the node has committed beside a rival")
	}
	if l.heal(history, history.message(history.keys[len(history.keys)-1]), DefaultPatience, own); l.Tip().Height <= height+1 {
		t.Error("a rival holds commits for over twice the patience")
	}
}

func TestResumeCutsEmptyStepsOutOfTime(t *testing.T) {
	for gap := uint64(2); gap < 6; gap++ {
		l := running(t, 10, own, own)
		last := l.rounds(1, own, own)
		l.skip(at(11+gap, 100*time.Millisecond))
		l.until(at(13+gap, sendAt))
		// The messages of step 10 are for an odd step.
		if first := (12 + gap) | 1; !l.noticed(Resumed) || l.sentAt[first] == 0 || l.sentAt[first-1] != 0 || !l.delivered(first, last[0]) {
			t.Errorf("after %d empty steps the node sent at %v", gap, l.sentAt)
		}
	}
}

// Some node may have committed the chain that had grade 1, on votes of the last step that are now lost.
func TestAfterAResumeANodeDoesNotVoteBelowItsLock(t *testing.T) {
	l := running(t, 10, 9*own)
	l.rounds(1)
	locked, below := l.header.Vote, l.Tip().ID
	leader := l.like(5*own/2, func(h *core.Header) { h.Vote, h.Proposal.Parent = below, below })
	leader.Ticket = hashers.Node{}
	l.receive(leader)
	l.skip(at(14, 100*time.Millisecond))
	if l.until(at(15, sendAt)); !l.delivered(15, leader) || locked == below || l.header.Vote != locked {
		t.Errorf("it votes for %v, with a lock on %v and notices %v", l.header.Vote, locked, l.notices)
	}
}

func TestALoneNodeResumesAfterARestart(t *testing.T) {
	for _, steps := range []int{0, 1, 2, 9} {
		l := newLab(t, func(c *Config) { c.Given = 0 })
		l.start()
		l.rounds(steps)
		l.until(at(uint64(steps), 100*time.Millisecond))
		l.skip(at(1000, 0) + sendAt)
		l.start()
		l.commitsWithin(6)
	}
}

// It may be most of the weight, and still the others have gone on without it.
func TestADominantNodeAsksItsPeersBeforeItResumes(t *testing.T) {
	for _, away := range []int{40, 41} {
		l, others := newLab(t, func(c *Config) { c.Given = 0 }), newLab(t)
		others.random = 1 << 32
		for _, n := range []*lab{l, others} {
			n.start()
		}
		others.link("friend", nil)
		l.link("visitor", l.serving(others.store))
		others.beside(l, 10)
		l.hold.dominant = true
		others.rounds(away)
		l.skip(at(others.next(), time.Millisecond))
		if others.beside(l, 4); l.noticed(Resumed) || l.sentAt[l.current()] == 0 {
			t.Errorf("after %d steps the notices are %+v", away, l.notices)
		}
	}
}

func TestJunkKeepsNoNetworkFromResuming(t *testing.T) {
	for name, junk := range map[string]func(l *lab, last []wire.Message) wire.Message{
		"it leads nowhere": func(l *lab, _ []wire.Message) wire.Message {
			return l.follower(l.current(), 3*own/junkShare-1, l.Tip().ID, l.follower(0, 1, l.Tip().ID))
		},
		"it has a hole": func(l *lab, last []wire.Message) wire.Message {
			return l.follower(l.current(), 1, l.Tip().ID, append(last, l.follower(0, 1, l.Tip().ID))...)
		},
	} {
		l := running(t, 9, own, own)
		last := l.rounds(1, own, own)
		l.skip(at(20, 100*time.Millisecond))
		for range 5 {
			l.receive(junk(l, last))
			l.until(at(l.next(), sendAt+1))
		}
		if l.sentAt[l.current()] == 0 {
			t.Errorf("%s: the notices are %+v", name, l.notices)
		}
	}
}

// The node's friend has been away too, and the stranger is all that is left of the network, or a liar.
func TestOnlyTheOperatorOverrulesAPeerThatHasPruned(t *testing.T) {
	for _, c := range []struct{ sending, overruled bool }{{true, false}, {false, false}, {true, true}} {
		l := running(t, 10, own, own)
		l.Machine.config.StartLate = c.overruled
		trail := l.trail(14, 30)
		l.link("stranger", l.serving(storeOf(trail[1:6]...)))
		l.skip(at(20, 100*time.Millisecond))
		for _, m := range trail[6:] {
			if c.sending {
				l.receive(m)
			}
			l.until(at(l.next(), sendAt+1))
		}
		if l.noticed(Resumed) != c.overruled {
			t.Errorf("%+v: the notices are %+v", c, l.notices)
		}
	}
}

// It may be the network, on a line whose history the peers have pruned.
func TestNoWaitMakesANodeResumeAgainstRealWork(t *testing.T) {
	l := running(t, 10, own, own)
	l.skip(at(20, 100*time.Millisecond))
	for range 3 * DefaultPatience {
		l.receive(l.follower(l.current(), 3*own/junkShare, l.Tip().ID, l.follower(0, 1, l.Tip().ID)))
		l.until(at(l.next(), sendAt+1))
	}
	l.want(Stalled, Outweighed)
}

func TestANodeWhoseClockWasAheadGoesBackAlongItsLine(t *testing.T) {
	l := running(t, 10, own, own)
	jump := func(by time.Duration) {
		l.time.Wall += by
		l.later, l.wakeAt = nil, l.time.Wall
	}
	jump(time.Hour)
	if l.rounds(DefaultPatience - 2); l.noticed(Resumed) {
		t.Fatal("it has resumed within its patience")
	}
	if l.rounds(10); l.trusted.Step < 3600 {
		t.Fatal("it has not resumed")
	}
	jump(-time.Hour)
	if l.rounds(8); l.sentAt[l.current()] == 0 {
		t.Errorf("it is %+v", l.Status())
	}
}

func TestANodeThatHasCommittedInTheFutureWaitsAndSaysSo(t *testing.T) {
	l := running(t, 40, own, own)
	l.time.Wall -= 30 * step
	l.later, l.wakeAt = nil, l.time.Wall
	l.rounds(3)
	l.want(Stalled, ClockBehind)
}

func TestOnlyTheOperatorStartsANetworkLate(t *testing.T) {
	for name, c := range map[string]struct {
		startLate bool
		given     int
		history   uint64
		starts    bool
	}{
		"told to":                  {true, 1, 0, true},
		"not told to":              {false, 1, 0, false},
		"a given peer is missing":  {true, 2, 0, false},
		"a peer has some messages": {true, 1, 5, false},
	} {
		l := newLab(t, func(config *Config) { config.StartLate, config.Given = c.startLate, c.given })
		l.skip(at(100, 0))
		l.start()
		history := new(memoryStore)
		if c.history > 0 {
			history = l.cheapHistory(c.history, 1)
		}
		l.link("friend", l.serving(history))
		if l.rounds(10); (l.Tip().Height > 0) != c.starts || l.Status().Unstarted != (!c.starts && c.history == 0) {
			t.Errorf("%s: the height is %d, and the node is %+v", name, l.Tip().Height, l.Status())
		}
	}
}

func TestANodeWhoseClockIsAheadDoesNotResume(t *testing.T) {
	for phase := time.Duration(0); phase < step; phase += 50 * time.Millisecond {
		network := running(t, 10, own, own)
		j := network.joiner()
		j.link("friend", j.serving(network.store))
		network.beside(j, 4, own, own)
		j.time.Wall += time.Hour + phase
		j.later, j.wakeAt = nil, j.time.Wall
		for range 2 * DefaultPatience {
			j.until(j.time.Wall + step)
			network.rounds(1, own, own, own)
		}
		if j.want(Stalled, ClockAhead); j.noticed(Resumed) {
			t.Errorf("%v ahead, the node has resumed", time.Hour+phase)
		}
	}
}
