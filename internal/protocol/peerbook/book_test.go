package peerbook

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestNodesOutliveTheirSeedAndARestart(t *testing.T) {
	w := seeded(40)
	w.run(3 * time.Second)
	w.nodes[0].down = true
	w.run(3 * time.Second)
	total := 0
	for _, n := range w.nodes[1:] {
		if total += n.chosenLinks(); n.chosenLinks() > wantedLinks || len(n.links) < wantedLinks {
			t.Errorf("node %d has %d links, %d of its choice", n.index, len(n.links), n.chosenLinks())
		}
	}
	if !w.whole() || total < 40*(wantedLinks-1) {
		t.Fatalf("without the seed there are %d links, and whole is %v", total, w.whole())
	}
	for _, n := range w.nodes {
		n.Book, n.links = New(Config{Self: n.config.Self, Seed: n.config.Seed}, n.Entries()), map[*node]Link{}
	}
	if w.run(time.Second); !w.whole() {
		t.Error("after a restart with no given peer, the nodes are apart")
	}
}

func TestASeedThatIsFullStillIntroducesNewcomers(t *testing.T) {
	w := seeded(MaxInbound + MaxSurplus + 4)
	w.run(6 * time.Second)
	for _, n := range w.nodes {
		if len(n.links) < wantedLinks-1 || len(n.strangers()) > MaxInbound+MaxSurplus {
			t.Errorf("node %d has %d links", n.index, len(n.links))
		}
	}
}

func TestAGivenPeerKeepsItsPlaceAmongStrangers(t *testing.T) {
	given := name(1000)
	b := New(Config{Given: []ID{given}}, nil)
	var links []Link
	for i := 0; b.Admits(name(i)) && i < 1000; i++ {
		links = append(links, Link{ID: name(i), Remote: at("10.0.0.1"), Since: epoch.Add(time.Duration(i))})
		b.SetLinks(epoch, links)
	}
	if len(links) != MaxInbound+MaxSurplus || !b.Admits(given) || len(b.Dials(epoch)) != 1 {
		t.Fatalf("%d strangers are let in, and then the given peer is refused or not dialled", len(links))
	}
	b.SetLinks(epoch, append(links, Link{ID: given, Remote: at("10.0.0.2"), Since: epoch.Add(time.Second)}))
	if surplus := b.Surplus(epoch.Add(time.Minute)); len(surplus) != MaxSurplus || surplus[0] != name(MaxInbound) || slices.Contains(surplus, given) {
		t.Errorf("the surplus is %v", surplus)
	}
}

func TestAPartitionHealsThoughEachSideHasFilledUp(t *testing.T) {
	w := seeded(60)
	w.run(6 * time.Second)
	w.nodes[0].down = true
	w.cut = func(a, b *node) bool { return a.index%2 != b.index%2 }
	w.run(12 * time.Second)
	// Only the nodes that have replaced every lost peer are kept, as in a large network.
	for _, n := range w.nodes {
		if n.WantsPeers() {
			n.entries = nil
		}
	}
	w.cut = func(_, _ *node) bool { return false }
	if w.run(time.Second); !w.whole() {
		t.Error("the sides stay apart")
	}
	for _, n := range w.nodes {
		if n.chosenLinks() > MaxOutbound {
			t.Errorf("node %d has %d links of its choice", n.index, n.chosenLinks())
		}
	}
}

func TestALostPeerIsRedialledQuicklyAfterALongOutage(t *testing.T) {
	for kind, b := range map[string]*Book{
		"given, with other links": linkedTo(Config{Given: []ID{name(9)}}, "10.0.0.1"),
		"heard of, with no link":  New(Config{}, []Entry{{Contact{name(9), at("10.0.0.9")}, at("10.0.0.1").Addr(), Heard}}),
	} {
		failDials(b, epoch, time.Hour)
		if dials := failDials(b, epoch.Add(time.Hour), quickWait); len(dials) != 1 {
			t.Errorf("%s: after an hour there are %d dials in %v", kind, len(dials), quickWait)
		}
	}
}

func TestAPeerThatHangsUpIsDialledLessAndLess(t *testing.T) {
	b, dials := New(Config{Given: []ID{name(9)}}, nil), 0
	for now := epoch; now.Sub(epoch) < time.Minute; now = now.Add(tick) {
		for _, d := range b.Dials(now) {
			b.DialEnded(now, d, true)
			dials++
		}
	}
	if dials < 60 || dials > 65 {
		t.Errorf("there are %d dials in a minute", dials)
	}
}

// flood has the first linked peer tell of new made-up peers, each in a group of its own.
func flood(b *Book, round int) {
	var a Answer
	for i := range maxOthers {
		a.Others = append(a.Others, Contact{name(100 + (round*maxOthers+i)%3000), at(fmt.Sprintf("2001:%x::1", 0x1000+round*maxOthers+i))})
	}
	b.Hear(name(1), a)
}

func TestFalseAddressesCostFewDialsAndAreForgotten(t *testing.T) {
	const seconds = 20
	b, dials := linkedTo(Config{}, "192.0.2.1"), 0
	for round := range seconds {
		flood(b, round)
		dials += len(failDials(b, epoch.Add(time.Duration(round)*time.Second), time.Second))
	}
	if dials > dialBurst+seconds*dialRate || len(b.entries) > maxPerSource {
		t.Errorf("one peer causes %d dials in %d s, and holds %d entries", dials, seconds, len(b.entries))
	}
	if failDials(b, epoch.Add(seconds*time.Second), time.Minute); len(b.entries) > 0 {
		t.Errorf("%d false addresses are still kept", len(b.entries))
	}
}

func TestAFloodDisplacesAndOutbidsNobody(t *testing.T) {
	honestDials := 0
	const trials = 20
	for trial := range trials {
		b := linkedTo(Config{Seed: [32]byte{byte(trial)}}, "192.0.2.1", "203.0.113.1")
		for i := range wantedLinks {
			b.Hear(name(2), Answer{Others: []Contact{{name(10 + i), at(fmt.Sprintf("3fff:%x::1", i))}}})
		}
		for round := range 10 {
			flood(b, round)
		}
		// A lie about an honest peer's address must not replace the true one.
		b.Hear(name(1), Answer{Others: []Contact{{name(10), at("192.0.2.77")}}})
		if len(b.entries) != wantedLinks+maxPerSource || b.find(Contact{name(10), at("3fff::1")}) == nil {
			t.Fatalf("the book has %d entries, or has lost a true one", len(b.entries))
		}
		for _, d := range b.Dials(epoch) {
			if d.Addr.Addr().As16()[0] == 0x3f {
				honestDials++
			}
		}
	}
	if share := float64(honestDials) / trials / wantedLinks; share < 0.4 {
		t.Errorf("one of two sources gets %.2f of the dials", share)
	}
}

func TestLinksAreSpreadOverNetworks(t *testing.T) {
	b := linkedTo(Config{}, "192.0.2.1")
	for i := range 50 {
		b.Hear(name(1), Answer{Others: []Contact{{name(10 + i), at(fmt.Sprintf("203.0.113.%d", i))}}})
	}
	lone := Contact{name(99), at("198.51.100.1")}
	b.Hear(name(1), Answer{Others: []Contact{lone}})
	if dials := b.Dials(epoch); !slices.Contains(dials[:2], Dial{Contact: lone}) {
		t.Errorf("the dials are %v", dials)
	}
}

func TestTheBookIsBounded(t *testing.T) {
	var saved []Entry
	for i := range 1500 {
		ip := netip.AddrFrom4([4]byte{10, 0, byte(i >> 8), byte(i)})
		saved = append(saved, Entry{Contact{name(i), netip.AddrPortFrom(ip, 1)}, netip.AddrFrom4([4]byte{10, 1, 0, byte(i % 31)}), standings[i%3]})
	}
	kept := New(Config{}, saved).Entries()
	size := len(kept)
	if dialled := len(slices.DeleteFunc(kept, func(e Entry) bool { return e.Standing != Dialled })); size != MaxEntries || dialled != maxDialled {
		t.Errorf("the book has %d entries, %d of them dialled", size, dialled)
	}
}
