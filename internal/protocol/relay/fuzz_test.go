package relay

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

func FuzzReadFrame(f *testing.F) {
	for kind := range Echo + 2 {
		frame := Frame{Kind: kind, Ref: 7, Bytes: 9, Claim: Claim{Key: wire.Key{Step: 1}, Weight: 2, Size: 3, Fresh: true}, Data: []byte{1}}
		f.Add(frame.Append(nil))
	}
	f.Add((&Frame{Kind: Piece, Data: blank[:PieceSize+1]}).Append(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := bytes.NewReader(data)
		frame, err := ReadFrame(r)
		if read := data[:len(data)-r.Len()]; err == nil && (!bytes.Equal(frame.Append(nil), read) || frame.Size() != len(read) || len(frame.Data) > PieceSize) {
			t.Fatalf("%x is read as %+v", read, frame)
		}
	})
}

// audit checks that the lists of links and of messages agree, since an offer that one has lost is never pulled or never freed.
func (r *Relay) audit(t *testing.T) {
	listed := map[*offer]bool{}
	for _, l := range r.links {
		for in := range lanes {
			for state, list := range map[state][]*offer{queued: l.queues[in], parked: l.parked[in]} {
				for i, o := range list {
					if listed[o] = true; o.state != state || o.index != i || o.lane != in || !slices.Contains(o.message.offers, o) {
						t.Fatalf("a waiting offer is %+v", o)
					}
				}
			}
		}
		for _, o := range l.pulls {
			if listed[o] = true; o.got > o.asked || o.asked > o.claim.Size || o.state == cancelled != (o.message == nil) {
				t.Fatalf("a pull is %+v, %+v", o, o.pull)
			}
		}
	}
	for _, l := range r.ledgers {
		for _, m := range l.messages {
			if m.copies > wire.MaxCopies || m.copies == 0 && len(m.offers) == 0 || slices.ContainsFunc(m.offers, func(o *offer) bool { return !listed[o] && o.state != checking }) {
				t.Fatalf("a message is %+v", m)
			}
		}
	}
}

// FuzzPeers plays any sequence of frames, verdicts, times and link changes, four bytes each.
func FuzzPeers(f *testing.F) {
	for seed := range byte(20) {
		script := make([]byte, 2000)
		_, _ = rand.NewChaCha8([32]byte{seed}).Read(script) // it never fails
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		b := newBench(t, 2, 2)
		links, next := []wire.LinkID{0, 1, 2, 3}, wire.LinkID(4)
		for ; len(script) >= 4; script = script[4:] {
			op, slot, x, y := script[0]%16, script[0]>>6, script[1], script[2]
			if b.byID[links[slot]] == nil {
				links[slot], next = next, next+1
				b.LinkUp(wire.Link{ID: links[slot], Dialled: slot < 2})
			}
			l := b.byID[links[slot]]
			c := Claim{Key: wire.Key{Step: b.step + 2 - uint64(y%7), ID: [32]byte{x % 8}}, Weight: 256 << (x >> 4), Size: 1 + int(script[3])*400, Ticket: [16]byte{y >> 4}, Fresh: y&8 == 0}
			switch {
			case op < 5:
				b.Receive(l.ID, &Frame{Kind: Announce + Kind(op/4), Ref: uint64(x), Claim: c})
			case op < 10 && len(l.pulls) > 0:
				o := l.pulls[int(x)%len(l.pulls)]
				b.Receive(l.ID, &Frame{Kind: Piece, Ref: o.ref, Data: blank[:max(1, min(PieceSize, o.asked-o.got))]})
			case op == 10:
				b.Receive(l.ID, &Frame{Kind: Invite + Kind(y%7), Ref: uint64(x), Bytes: c.Size, Data: blank[:1]})
			case op == 11:
				b.Advance(b.wall + time.Duration(int(x)-20)*time.Duration(y)*200*time.Microsecond)
			case op == 12:
				b.Offer(c, blank[:c.Size], x%2 == 0)
			case op == 13 && x < 30:
				b.LinkDown(l.ID)
			case len(b.out.Arrivals) > 0:
				a := b.out.Arrivals[0]
				if b.out.Arrivals = b.out.Arrivals[1:]; x > 20 {
					c = a.Claim
				}
				if y > 60 {
					b.Offer(c, blank[:c.Size], false)
				}
				b.Judged(a, [...]*Claim{nil, &c}[min(y/20, 1)])
			}
			b.collect()
			if b.audit(t); b.Wake() < b.wall {
				t.Fatal("it wants to wake in the past")
			}
		}
	})
}

// Correct relays with skewed clocks, on links that stall, drop and come back, must end with every message and no blame.
func TestEveryMessageReachesEveryNodeWhateverTheOrder(t *testing.T) {
	const nodes = 5
	type way struct {
		from, to int
		id       wire.LinkID
	}
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		now := testStep * testConfig.Step
		var relays [nodes]*Relay
		var skews [nodes]time.Duration
		var has [nodes]map[[32]byte]bool
		for i := range relays {
			skews[i] = time.Duration(random.Int64N(int64(time.Second)))
			relays[i], has[i] = New(testConfig, now+skews[i]), map[[32]byte]bool{}
		}
		var ways []way
		wires, lastID := map[way][]Frame{}, wire.LinkID(0)
		connect := func(a, b int) {
			lastID++
			ways = append(ways, way{a, b, lastID}, way{b, a, lastID})
			relays[a].LinkUp(wire.Link{ID: lastID, Dialled: true})
			relays[b].LinkUp(wire.Link{ID: lastID})
		}
		for i := 1; i < nodes; i++ {
			connect(i, random.IntN(i))
			connect(random.IntN(i), i)
		}
		published := 0
		for turn := 0; turn < 3000 || slices.ContainsFunc(has[:], func(h map[[32]byte]bool) bool { return len(h) < published }); turn++ {
			if now += time.Duration(random.Int64N(int64(8 * time.Millisecond))); turn > 8000 {
				t.Fatalf("seed %d: of %d messages, a node lacks some", seed, published)
			}
			w := ways[random.IntN(len(ways))]
			r := relays[w.to]
			r.Advance(now + skews[w.to])
			switch dice := random.IntN(1000); {
			case turn < 3000 && dice < 8:
				c := Claim{Key: wire.Key{Step: r.step, ID: [32]byte{byte(published)}}, Weight: 256 << random.IntN(14), Size: 1 + random.IntN(6*PieceSize), Fresh: dice > 1}
				published, has[w.to][c.ID] = published+1, true
				r.Offer(c, blank[:c.Size], true)
			case turn < 3000 && dice < 11:
				ways = slices.DeleteFunc(ways, func(other way) bool { return other.id == w.id })
				r.LinkDown(w.id)
				relays[w.from].LinkDown(w.id)
				connect(w.from, w.to)
			default:
				count := random.IntN(len(wires[w]) + 1)
				for i := range count {
					r.Receive(w.id, &wires[w][i])
				}
				wires[w] = wires[w][count:]
			}
			out := r.Drain()
			for _, a := range out.Arrivals {
				r.Offer(a.Claim, blank[:a.Claim.Size], false)
				r.Judged(a, &a.Claim)
				has[w.to][a.Claim.ID] = true
			}
			for _, s := range out.Sends {
				if i := slices.IndexFunc(ways, func(other way) bool { return other.id == s.To && other.from == w.to }); i >= 0 {
					wires[ways[i]] = append(wires[ways[i]], s.Frame)
				}
			}
			if faults := r.Faults(); len(faults) > 0 {
				t.Fatalf("seed %d: %v", seed, faults)
			}
		}
	}
}
