package machine

import (
	"errors"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func TestAMessageIsHeldSecretUntilTheSendTime(t *testing.T) {
	l := running(t, 3, own)
	l.until(at(3, sendAt-1))
	if records, _ := l.store.Records(3); len(records) > 0 || l.sentAt[3] != 0 {
		t.Fatal("the message is out before the send time")
	}
	if l.until(at(3, sendAt)); l.sentAt[3] != at(3, sendAt) || l.reports[3].Sent.Weight != own {
		t.Errorf("it went at %v, with weight %d", l.sentAt[3], l.reports[3].Sent.Weight)
	}
}

func TestAMessageIsNeverSentLate(t *testing.T) {
	l := running(t, 3, own)
	l.until(at(3, sendAt-1))
	l.skip(at(3, step-50*time.Millisecond))
	if l.until(at(4, 0)); l.sentAt[3] != 0 || l.reports[3].Missed != 1 {
		t.Errorf("it went at %v, and %d steps count as missed", l.sentAt[3], l.reports[3].Missed)
	}
}

// The cut-off holds in every state, and even if the message comes before the driver's timer does.
func TestTheCutOffIsNeverLifted(t *testing.T) {
	for name, weights := range map[string][]uint64{"active": {own, own}, "holding": nil} {
		l := running(t, 8, own, own)
		l.rounds(4, weights...)
		timely, late := l.like(100), l.like(100)
		l.until(at(12, -1))
		l.receive(timely)
		l.skip(at(12, 0))
		l.receive(late)
		if l.rounds(1); !l.delivered(12, timely) || l.delivered(12, late) {
			t.Errorf("%s: the timely message is delivered: %t, and the late one: %t", name, l.delivered(12, timely), l.delivered(12, late))
		}
		if l.rounds(1); l.reports[13].Late != (core.Tally{Messages: 1, Weight: 100}) {
			t.Errorf("%s: %+v is counted as late", name, l.reports[13].Late)
		}
	}
}

// If they cost a node half its window, a quarter of the work would be 40% of the weight.
func TestLateWeightAndSlowRepliesChangeNothing(t *testing.T) {
	l := running(t, 6, own, own)
	l.link("rogue", l.slowly(sendAt/2+20*time.Millisecond, l.serving(new(memoryStore))))
	for range 12 {
		late := l.like(5 * own)
		l.until(at(l.next(), 0) - 1)
		l.after(sendAt/2, func() { l.Receive(l.time, "friend", late) })
		l.rounds(1, own, own)
		l.want(Active, "")
		if s := l.current(); l.reports[s].Sent.Weight != own || l.sentAt[s] != at(s, sendAt) || l.reports[s].ProofStart != at(s, 0) {
			t.Fatalf("step %d: %+v", s, l.reports[s])
		}
	}
	if l.Tip().Height != 8 {
		t.Errorf("the height is %d after 18 steps", l.Tip().Height)
	}
}

func TestOnlineSieveWantsOverTwoThirds(t *testing.T) {
	l := running(t, 4, own, own, own, own)
	last := l.rounds(1, own, own, own, own)
	l.rounds(1, own, own, own, own)
	most, more := l.follower(5, 10, l.header.Vote, last[:3]...), l.follower(5, 10, l.header.Vote, last[:4]...)
	if l.Fresh(&most.Record) || !l.Fresh(&more.Record) {
		t.Error("60% of the last delivery is fresh, or 80% is not")
	}
	// With one delivery behind it, a node that has just joined runs Online-Sieve and nothing else.
	l.recent = l.recent[len(l.recent)-1:]
	l.receive(most)
	l.receive(more)
	if l.rounds(1); l.delivered(6, most) || !l.delivered(6, more) {
		t.Error("60% of the last delivery passes, or 80% does not")
	}
}

func TestWidenKeepsWhatTheBootstrapDoes(t *testing.T) {
	l := running(t, 4, own, own, own, own)
	last := l.rounds(1, own, own, own, own)
	l.rounds(1, own, own, own, own)
	most, few := l.follower(5, 10, l.header.Vote, last[:3]...), l.follower(5, 10, l.header.Vote, last[:2]...)
	l.receive(most)
	l.receive(few)
	if l.rounds(1); !l.delivered(6, most) || l.delivered(6, few) {
		t.Error("60% of the last delivery is dropped, or 40% is kept")
	}
}

func TestOwnEvidenceMakesANodeInactiveUntilItHasFetched(t *testing.T) {
	for cause, fault := range map[Cause]func(*lab){
		Started: func(l *lab) { l.start(); l.link("friend", nil) },
		// It ends just after the cut-off, with the step's messages unread.
		Paused:    func(l *lab) { l.skip(at(6, 20*time.Millisecond)) },
		ClockJump: func(l *lab) { l.time.Steady += 300 * time.Millisecond; l.Tick(l.time) },
		NoPeers:   func(l *lab) { l.unlink("friend"); l.link("friend", nil) },
	} {
		t.Run(string(cause), func(t *testing.T) {
			l := running(t, 6, own, own)
			l.servers["friend"] = nil
			height := l.Tip().Height
			fault(l)
			l.until(at(9, 0))
			if l.want(CatchingUp, cause); len(l.sentAt) != 6 || l.Tip().Height != height {
				t.Errorf("it has sent in %d steps, and committed %d blocks more", len(l.sentAt), l.Tip().Height-height)
			}
		})
	}
}

func TestOldAndFutureStampsAreRefused(t *testing.T) {
	l := running(t, 10, own)
	for stamp, want := range map[uint64]wire.Verdict{0: wire.Old, 5: wire.Old, 6: wire.Taken, 10: wire.Taken, 11: wire.Future, 1 << 63: wire.Future} {
		m := l.follower(stamp, 1, mmr.BlockID{})
		if got := l.receive(m); got != want {
			t.Errorf("stamp %d in step 9 gets verdict %d, want %d", stamp, got, want)
		}
		if held, _ := l.store.Has(wire.Key{Step: stamp, ID: m.ID}); held != (want == wire.Taken) {
			t.Errorf("stamp %d is held: %t", stamp, held)
		}
	}
}

func TestOnlyThreeBetterTicketsReplaceAMessage(t *testing.T) {
	l := running(t, 2, own)
	m, taken := l.like(1), 0
	for ticket := byte(9); ticket > 0; ticket-- {
		m.Ticket = hashers.Node{ticket}
		if l.receive(m) == wire.Taken {
			taken++
		}
	}
	if taken != wire.MaxCopies {
		t.Errorf("%d copies were taken", taken)
	}
}

// Widen starts three deliveries back. If it started on the line that the node has left, it would bring that line back.
func TestWidenDoesNotLeadBackToALineThatWasLeft(t *testing.T) {
	l := running(t, 10, own, 3*own)
	history, head := l.apart(20, 3*own, l.rounds(1, own, 3*own), own)
	l.link("other side", l.serving(history))
	l.receive(head)
	var left []wire.Message
	for range 4 {
		switched := l.noticed(Switched)
		if switched {
			l.rounds(1)
		} else if last := l.rounds(1); !l.noticed(Switched) {
			left = last
		}
		head = l.follower(l.current(), head.Weight, head.Vote, head)
		l.receive(head)
		if !l.noticed(Switched) {
			continue
		}
		// A peer that has not switched yet keeps the old line going.
		if switched && l.delivered(l.current(), left[0]) {
			t.Fatalf("in step %d the node delivers the line that it has left", l.current())
		}
		left = []wire.Message{l.follower(l.current(), own, head.Vote, left...)}
		l.receive(left[0])
	}
	if !l.noticed(Switched) {
		t.Error("the node has not switched")
	}
}

func TestAConflictStopsTheMachineForGood(t *testing.T) {
	l := running(t, 7, own)
	rival := mmr.Block{Txs: [][]byte{[]byte("rival")}}
	_ = l.store.AddBlock(rival.ID(), rival)
	l.receive(l.like(10*own, func(h *core.Header) { h.Vote = rival.ID() }))
	if l.until(at(9, 0)); !errors.Is(l.Err(), core.ErrConflict) || l.sentAt[7] != 0 {
		t.Errorf("the error is %v, and it sent at %v", l.Err(), l.sentAt[7])
	}
}
