package relay

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

var testConfig = Config{Step: 10 * time.Second, SendAt: 9 * time.Second, MinWeight: 256, MaxWeight: 1 << 30, Paths: 256, BlockSize: 1 << 10, MaxMessageSize: 3 << 20}

const (
	testStep   = 10
	testWeight = 1 << 20
	testSize   = 2*PieceSize + 5
)

var blank = make([]byte, testConfig.MaxMessageSize)

// A bench is one relay, whose peers a test plays by hand. It starts at testStep's send time, after a step of four messages.
type bench struct {
	*Relay
	t      *testing.T
	out    Output
	blamed []Fault
	ids    uint64
}

func newBench(t *testing.T, dialled, inbound int) *bench {
	b := &bench{Relay: New(testConfig, testStep*testConfig.Step-1), t: t}
	b.Expect(slices.Repeat([]uint64{testWeight}, 4))
	b.Advance(testStep*testConfig.Step + testConfig.SendAt)
	for id := range wire.LinkID(dialled + inbound) {
		b.LinkUp(wire.Link{ID: id, Dialled: int(id) < dialled})
	}
	b.Drain()
	return b
}

func (b *bench) claim() Claim {
	c := Claim{Key: wire.Key{Step: testStep}, Weight: testWeight, Size: testSize, Ticket: [16]byte{200}, Fresh: true}
	b.ids++
	binary.LittleEndian.PutUint64(c.ID[:], b.ids)
	return c
}

func (b *bench) collect() {
	out := b.Drain()
	b.out = Output{append(b.out.Sends, out.Sends...), append(b.out.Arrivals, out.Arrivals...), append(b.out.Refusals, out.Refusals...)}
	b.blamed = append(b.blamed, b.Faults()...)
}

func (b *bench) offer(from wire.LinkID, kind Kind, c Claim) (ref uint64) {
	b.ids++
	b.Receive(from, &Frame{Kind: kind, Ref: b.ids, Claim: c})
	return b.ids
}

// sent takes the frames of a kind that have been sent since it was last asked for them.
func (b *bench) sent(kind Kind) (sends []Send) {
	b.collect()
	b.out.Sends = slices.DeleteFunc(b.out.Sends, func(s Send) bool {
		if s.Frame.Kind == kind {
			sends = append(sends, s)
		}
		return s.Frame.Kind == kind
	})
	return sends
}

func (b *bench) want(kind Kind, links ...wire.LinkID) {
	b.t.Helper()
	var got []wire.LinkID
	for _, s := range b.sent(kind) {
		got = append(got, s.To)
	}
	if slices.Sort(got); !slices.Equal(got, links) {
		b.t.Fatalf("frames of kind %d go to %v, and should go to %v", kind, got, links)
	}
}

func (b *bench) pieces(from wire.LinkID, ref uint64, size int) {
	for piece := range slices.Chunk(blank[:size], PieceSize) {
		b.Receive(from, &Frame{Kind: Piece, Ref: ref, Data: piece})
	}
}

// deliver ends a pull with a message that the node takes, or with bytes that are none.
func (b *bench) deliver(from wire.LinkID, ref uint64, size int, truth *Claim) {
	b.t.Helper()
	b.pieces(from, ref, size)
	if b.collect(); len(b.out.Arrivals) != 1 {
		b.t.Fatalf("%d messages arrive, with faults %v", len(b.out.Arrivals), b.blamed)
	}
	if truth != nil {
		b.Offer(*truth, blank[:size], false)
	}
	b.Judged(b.out.Arrivals[0], truth)
	b.out.Arrivals = nil
	b.collect()
}

func TestAMessageIsPulledOnceAndAnnouncedToThoseWhoLackIt(t *testing.T) {
	b := newBench(t, 3, 0)
	c := b.claim()
	ref := b.offer(0, Announce, c)
	b.offer(1, Announce, c)
	b.want(Ask, 0)
	b.want(Announce)
	b.deliver(0, ref, c.Size, &c)
	b.want(Announce, 2)
	b.offer(2, Announce, c)
	b.want(Ask)
}

func TestAnotherAnnouncerIsAskedWhenTheFirstFails(t *testing.T) {
	for name, fail := range map[string]func(b *bench, ref uint64, c Claim){
		"silence": func(b *bench, _ uint64, _ Claim) { b.Advance(b.Wake() - 1); b.want(Ask); b.Advance(b.Wake()) },
		"a drip": func(b *bench, ref uint64, _ Claim) {
			b.pieces(0, ref, 2*PieceSize)
			b.Advance(b.wall + testConfig.reserve()/2)
		},
		"gone":    func(b *bench, ref uint64, _ Claim) { b.Receive(0, &Frame{Kind: Gone, Ref: ref}) },
		"down":    func(b *bench, _ uint64, _ Claim) { b.LinkDown(0) },
		"invalid": func(b *bench, ref uint64, c Claim) { b.deliver(0, ref, c.Size, nil); b.LinkDown(0) },
		"another": func(b *bench, ref uint64, c Claim) { b.deliver(0, ref, c.Size, new(b.claim())) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, 2, 0)
			c := b.claim()
			first, second := b.offer(0, Announce, c), b.offer(1, Announce, c)
			b.want(Ask, 0)
			fail(b, first, c)
			b.want(Ask, 1)
			if b.deliver(1, second, c.Size, &c); len(b.blamed) > 0 != (name == "another") {
				t.Errorf("the faults are %v", b.blamed)
			}

			// It never again keeps a better peer from being asked.
			next := b.claim()
			b.offer(0, Announce, next)
			b.sent(Ask)
			b.offer(1, Announce, next)
			b.want(Ask, 1)
		})
	}
}

// Otherwise liars in a row could each hold the message up, by silence or by giving up just in time.
func TestAllAnnouncersAreAskedAfterTwoFailures(t *testing.T) {
	for name, fail := range map[string]func(b *bench, asks []Send){
		"silence": func(b *bench, _ []Send) { b.Advance(b.wall + testConfig.replyTime()) },
		"giving up": func(b *bench, asks []Send) {
			b.LinkDown(asks[0].To)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, 0, 7)
			c := b.claim()
			for id := range wire.LinkID(7) {
				b.offer(id, Announce, c)
			}
			for _, want := range []int{1, 1, 5} {
				asks := b.sent(Ask)
				if len(asks) != want {
					t.Fatalf("%d are asked, want %d", len(asks), want)
				}
				fail(b, asks)
			}
		})
	}
}

func TestTimeThatPiecesEarnIsNotSavedUp(t *testing.T) {
	b := newBench(t, 2, 0)
	c := b.claim()
	ref := b.offer(0, Announce, c)
	b.offer(1, Announce, c)
	b.want(Ask, 0)
	b.Advance(b.wall + testConfig.replyTime()/2)
	b.pieces(0, ref, 2*PieceSize)
	b.Advance(b.wall + testConfig.replyTime() - 1)
	b.want(Ask)
	b.Advance(b.wall + 1)
	b.want(Ask, 1)
}

func TestThePiecesOfDecoysHoldAMessageNoLongerThanItsOwnCould(t *testing.T) {
	b := newBench(t, 1, 1)
	b.pace.usual = float64(testConfig.replyTime()/2) / paceBytes // so a message is allowed one more time for a reply
	var decoys []uint64
	for range 6 {
		c := b.claim()
		c.Weight, c.Size = 1024, PieceSize+1
		decoys = append(decoys, b.offer(1, Announce, c))
	}
	c := b.claim()
	b.offer(1, Announce, c)
	b.offer(0, Announce, c)
	b.sent(Ask)
	for _, ref := range decoys[:4] {
		b.Advance(b.wall + testConfig.replyTime()/2 + 1)
		b.pieces(1, ref, PieceSize)
	}
	b.want(Ask, 0)
}

func TestOnlyAPushAtTheSendTimeIsAwaitedForLong(t *testing.T) {
	for after, asked := range map[time.Duration][]wire.LinkID{0: nil, testConfig.reserve() / 2: {1}} {
		b := newBench(t, 2, 0)
		b.Advance(b.wall + after)
		c := b.claim()
		b.offer(0, Push, c)
		b.offer(1, Announce, c)
		b.Advance(b.wall + testConfig.replyTime())
		b.want(Ask, asked...)
	}
}

func TestPiecesWaitLongerBehindMorePushes(t *testing.T) {
	for links, wait := range map[int]time.Duration{7: 3 * time.Millisecond, 15: 15 * time.Millisecond, 100: testConfig.reserve() / 32} {
		b := newBench(t, links, 0)
		for id := range wire.LinkID(links) {
			b.Receive(id, &Frame{Kind: Invite, Bytes: testSize})
		}
		b.Offer(b.claim(), blank[:testSize], true)
		b.Advance(b.wall + wait - 1)
		b.want(Piece)
		if b.Advance(b.wall + 1); len(b.sent(Push)) != links || len(b.sent(Piece)) != 3*links {
			t.Errorf("not all of %d peers are sent the message after %v", links, wait)
		}
	}
}

func TestAPushThatKeepsPaceIsNotPulledToo(t *testing.T) {
	b := newBench(t, 2, 0)
	b.Advance(b.wall + testConfig.reserve()/2)
	c := b.claim()
	ref := b.offer(0, Push, c)
	b.offer(1, Announce, c)
	for range 2 {
		b.Advance(b.wall + testConfig.replyTime()*2/3)
		b.pieces(0, ref, PieceSize)
	}
	b.want(Ask)
}

func TestAFalseClaimDoesNotHoldBackTheTrueOne(t *testing.T) {
	for name, lie := range map[string]func(*Claim){
		"light": func(c *Claim) { c.Weight /= 16 },
		"large": func(c *Claim) { c.Weight, c.Size = testConfig.MaxWeight, 1<<20 },
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, 2, 0)
			c := b.claim()
			forged := c
			lie(&forged)
			b.offer(0, Announce, forged)
			b.offer(1, Announce, c)
			b.want(Ask, 0, 1)
		})
	}
}

func TestOnlyThreeBetterTicketsReplaceAMessage(t *testing.T) {
	b := newBench(t, 2, 0)
	c := b.claim()
	for round := range 6 {
		c.Ticket[0] -= 2
		ref := b.offer(0, Announce, c)
		if round >= wire.MaxCopies {
			b.want(Ask)
			continue
		}
		b.want(Ask, 0)
		b.deliver(0, ref, c.Size, &c)
		b.want(Announce, 1)
		worse := c
		worse.Ticket[0]++
		b.offer(1, Announce, worse)
		b.want(Ask)
	}
	if len(b.blamed) > 0 {
		t.Errorf("a rival proof is blamed: %v", b.blamed)
	}
	b.LinkUp(wire.Link{ID: 2})
	if told := b.sent(Announce); len(told) != 1 || told[0].Frame.Claim.Ticket[0] != 192 {
		t.Errorf("a new link is told %v", told)
	}
}

func TestLateMessagesAreRelayedAndOldOnesForgotten(t *testing.T) {
	b := newBench(t, 2, 0)
	b.Advance((testStep + wire.LateSteps) * testConfig.Step)
	late, old, future := b.claim(), b.claim(), b.claim()
	old.Step, future.Step = testStep-1, testStep+wire.LateSteps+wire.EarlySteps+1
	b.offer(0, Announce, old)
	b.offer(0, Announce, future)
	ref := b.offer(0, Announce, late)
	b.want(Ask, 0)
	b.deliver(0, ref, late.Size, &late)
	told := b.sent(Announce)
	if len(told) != 1 || !slices.Equal(b.out.Refusals, []Refusal{{old.Key, wire.Old}, {future.Key, wire.Future}}) || b.Offer(old, blank[:old.Size], false) {
		t.Fatalf("it announces %v and refuses %v", told, b.out.Refusals)
	}
	b.Advance(b.wall + testConfig.Step)
	b.Receive(1, &Frame{Kind: Ask, Ref: told[0].Frame.Ref, Bytes: late.Size})
	if b.want(Gone, 1); len(b.held) > 0 {
		t.Errorf("%d messages are still held", len(b.held))
	}
}

func TestEveryLinkMayPushOneMessageAStep(t *testing.T) {
	b := newBench(t, 1, 2)
	c := b.claim()
	for id := range wire.LinkID(2) {
		b.offer(id, Push, c)
	}
	b.Advance(b.wall + testConfig.Step)
	b.want(Invite, 0, 1)
	b.offer(0, Push, b.claim())
	if b.collect(); len(b.blamed) > 0 {
		t.Fatal(b.blamed)
	}
	b.offer(0, Push, b.claim())
	large := b.claim()
	large.Size = 1 << 20
	b.offer(1, Push, large)
	if b.collect(); len(b.blamed) != 2 {
		t.Errorf("the faults are %v", b.blamed)
	}
}

func TestAnInvitationThatCrossesAPushIsVoid(t *testing.T) {
	b := newBench(t, 2, 0)
	for round := range 2 {
		b.Receive(0, &Frame{Kind: Invite, Bytes: testSize})
		b.Offer(b.claim(), blank[:testSize], true)
		if round == 0 {
			b.want(Push, 0)
			b.want(Announce, 1)
			b.want(Piece)
			b.Advance(b.Wake())
			b.want(Piece, 0, 0, 0)
		}
	}
	b.want(Announce, 0, 1)
}

func TestNoByteIsServedTwice(t *testing.T) {
	b := newBench(t, 1, 0)
	data := bytes.Repeat([]byte("0123456"), testSize)[:testSize]
	b.Offer(b.claim(), data, true)
	ref := b.sent(Announce)[0].Frame.Ref
	for _, upTo := range []int{1, PieceSize, 1 << 30, 1 << 30, testSize} {
		b.Receive(0, &Frame{Kind: Ask, Ref: ref, Bytes: upTo})
	}
	var got []byte
	for _, s := range b.sent(Piece) {
		got = append(got, s.Frame.Data...)
	}
	if !bytes.Equal(got, data) {
		t.Errorf("%d bytes are sent of %d", len(got), len(data))
	}
}

func TestStrangersTakeTurnsAndMustShowThatTheyRead(t *testing.T) {
	b := newBench(t, 1, 3*maxStrangers)
	b.Offer(b.claim(), blank[:testSize], true)
	ref := b.sent(Announce)[0].Frame.Ref
	for id := range wire.LinkID(3*maxStrangers + 1) {
		b.Receive(3*maxStrangers-id, &Frame{Kind: Ask, Ref: ref, Bytes: testSize})
	}
	probes := b.sent(Probe)
	if pieces := b.sent(Piece); len(pieces) != 3*(maxStrangers+1) || pieces[len(pieces)-1].To != 0 {
		t.Fatalf("%d pieces are sent", len(pieces))
	}
	b.Receive(probes[0].To, &Frame{Kind: Echo, Ref: probes[0].Frame.Ref + 2})
	b.want(Piece)
	b.Receive(probes[0].To, &Frame{Kind: Echo, Ref: probes[0].Frame.Ref})
	b.want(Piece, 2*maxStrangers, 2*maxStrangers, 2*maxStrangers)

	// Their own messages are pulled like anybody's.
	for id := range wire.LinkID(3*maxStrangers + 1) {
		b.offer(id, Announce, b.claim())
	}
	if asks := b.sent(Ask); len(asks) != 3*maxStrangers+1 {
		t.Errorf("it asks %v", asks)
	}
}

func TestASpentBudgetShutsOutOnlyWhatIsNoHeavier(t *testing.T) {
	b := newBench(t, 1, 0)
	light := func(weight uint64, fresh bool) Claim {
		c := b.claim()
		c.Weight, c.Size, c.Fresh = weight, 100, fresh
		return c
	}
	for range slowMessages {
		c := light(1024, true)
		if b.Admits(c) != wire.Taken {
			t.Fatal("the budget ends early")
		}
		b.Hold(c)
	}
	for _, c := range []Claim{light(1024, true), light(512, true), light(testWeight, false)} {
		b.offer(0, Announce, c)
		b.want(Ask)
	}
	if b.Admits(light(1024, true)) != wire.OverBudget || b.Admits(light(2048, true)) != wire.Taken {
		t.Error("unannounced messages have another budget")
	}
	b.offer(0, Announce, light(2048, true))
	b.offer(0, Announce, b.claim())
	b.want(Ask, 0, 0)
}

// A link's window is its own, and is given to the best that the link has.
func TestNothingLighterKeepsALightMessageWaiting(t *testing.T) {
	b := newBench(t, 2, 0)
	light := func(weight uint64, size int) Claim {
		c := b.claim()
		c.Weight, c.Size = weight, size
		return c
	}
	b.offer(0, Announce, b.claim())          // which never comes
	b.offer(0, Announce, light(8192, 1<<20)) // nor does this
	junk := b.offer(1, Announce, light(1024, 2<<20))
	b.sent(Ask)
	correct := b.offer(1, Announce, light(4096, testSize))
	b.pieces(1, junk, PieceSize)
	if asks := b.sent(Ask); len(asks) == 0 || asks[0].Frame.Ref != correct {
		t.Errorf("it asks %v", asks)
	}
}

func TestAnnouncementsTakeBoundedMemory(t *testing.T) {
	b := newBench(t, 1, 0)
	for i := range 4 * (fastOffers + slowOffers) {
		c := b.claim()
		c.Fresh = i%2 == 0
		b.offer(0, Announce, c)
	}
	if known := len(b.ledgers[testStep].messages); known > fastOffers+slowOffers+maxInFlight {
		t.Errorf("%d messages are remembered", known)
	}
	if b.LinkDown(0); len(b.ledgers[testStep].messages) > 0 {
		t.Error("they outlast the link")
	}
}

func TestAStalledLinkHoldsBoundedMemoryAndCostsNoOther(t *testing.T) {
	b := newBench(t, 0, 64)
	stall := func(id wire.LinkID, weight uint64) {
		c := b.claim()
		c.Weight, c.Size = weight, 2<<20
		b.byID[id].window.size = greatestWindow
		b.pieces(id, b.offer(id, Announce, c), c.Size-PieceSize)
	}
	for id := range wire.LinkID(64) {
		stall(id, 1024)
	}
	stall(0, 4096)
	stall(0, 16384)
	b.Advance(b.wall + testConfig.reserve())
	b.want(Cancel, 0, 0)
}

func TestAnAdversaryCannotMoveTheBarOutOfTheCorrectRange(t *testing.T) {
	b := newBench(t, 0, 0)
	for _, theirs := range [][]uint64{{4999}, slices.Repeat([]uint64{1}, 4999)} {
		if b.Expect(slices.Concat(slices.Repeat([]uint64{1000}, 10), theirs)); b.norm.bar != 750 {
			t.Errorf("%d messages put the bar at %d", len(theirs), b.norm.bar)
		}
	}
}
