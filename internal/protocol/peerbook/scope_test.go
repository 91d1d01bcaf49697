package peerbook

import (
	"net/netip"
	"slices"
	"testing"
	"time"
)

var samples = map[scope][]string{
	loopback: {"127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"},
	private:  {"10.1.2.3", "172.16.0.1", "192.168.1.1", "100.64.0.1", "198.18.0.1", "fd00::1", "fec0::1", "::ffff:10.1.2.3"},
	public:   {"192.0.2.1", "203.0.113.9", "2001:db8::1", "::ffff:192.0.2.1"},
	undialable: {
		"169.254.1.1", "::ffff:169.254.1.1", "fe80::1", "fe80::1%eth0", "2001:db8::1%eth0", "0.1.2.3", "224.0.0.1", "ff02::1", "255.255.255.255",
		"240.0.0.1", "192.0.0.1", "64:ff9b::7f00:1", "::7f00:1", "2002:7f00:1::", "2001::1",
	},
}

// ways are all the ways in which an address can reach a book.
var ways = map[string]func(c Config, from string, addr netip.AddrPort) *Book{
	"heard": func(c Config, from string, addr netip.AddrPort) *Book {
		b := linkedTo(c, from)
		b.Hear(name(1), Answer{Others: []Contact{{name(9), addr}}})
		return b
	},
	"claimed": func(c Config, from string, addr netip.AddrPort) *Book {
		b := linkedTo(c, from)
		b.Hear(name(1), Answer{Own: []netip.AddrPort{addr}})
		b.SetLinks(epoch, nil)
		return b
	},
	"saved": func(c Config, from string, addr netip.AddrPort) *Book {
		return New(c, []Entry{{Contact{name(9), addr}, netip.MustParseAddr(from), Dialled}})
	},
}

func TestWhatMayBeDialled(t *testing.T) {
	for _, c := range []struct {
		config Config
		from   scope
		want   []scope
	}{
		{Config{}, loopback, []scope{loopback, private, public}},
		{Config{}, private, []scope{private, public}},
		{Config{}, public, []scope{public}},
		{Config{}, undialable, []scope{public}},
		{Config{LoopbackOnly: true}, loopback, []scope{loopback}},
		{Config{LoopbackOnly: true}, private, nil},
		{Config{LoopbackOnly: true}, public, nil},
		{Config{GivenOnly: true}, loopback, nil},
		{Config{GivenOnly: true}, public, nil},
	} {
		for way, learn := range ways {
			for _, from := range samples[c.from] {
				for kind, ips := range samples {
					for _, ip := range ips {
						dials := failDials(learn(c.config, from, at(ip)), epoch, tick)
						if want := slices.Contains(c.want, kind); (len(dials) > 0) != want || want && dials[0].Addr != unmapped(at(ip)) {
							t.Errorf("%+v: %s, %s from %s, leads to the dials %v", c.config, ip, way, from, dials)
						}
					}
				}
			}
		}
	}
}

func TestNoWildcardOrPortZeroOrSelfIsDialled(t *testing.T) {
	b := linkedTo(Config{Given: []ID{name(0)}}, "127.0.0.1")
	b.Hear(name(1), Answer{Others: []Contact{
		{name(2), at("0.0.0.0")}, {name(3), at("::")}, {name(4), netip.MustParseAddrPort("127.0.0.1:0")}, {name(0), at("127.0.0.1")},
	}})
	if dials := failDials(b, epoch, time.Second); len(dials) > 0 {
		t.Errorf("the dials are %v", dials)
	}
}

func TestAWildcardStandsForTheAddressThatIsSeen(t *testing.T) {
	b := linkedTo(Config{}, "192.0.2.1")
	b.Hear(name(1), Answer{Own: []netip.AddrPort{at("0.0.0.0"), at("::"), at("10.0.0.1")}})
	if got := b.List(epoch).Peers[0].Addrs; !slices.Equal(got, []string{"/ip4/192.0.2.1/tcp/7400/p2p/" + string(name(1))}) {
		t.Errorf("its addresses are %v", got)
	}
}

func TestOnlyPeersOwnWordsAreToldAndNoNarrowerAddress(t *testing.T) {
	b := linkedTo(Config{}, "127.0.0.1")
	all := []netip.AddrPort{at("127.0.0.1"), at("10.0.0.1"), at("192.0.2.1")}
	b.Hear(name(1), Answer{Own: all, Others: []Contact{{name(9), at("192.0.2.9")}}})
	for i, asker := range []string{"127.0.0.2", "10.0.0.2", "192.0.2.2"} {
		a := b.Tell(name(2), netip.MustParseAddr(asker), all)
		var others []netip.AddrPort
		for _, c := range a.Others {
			others = append(others, c.Addr)
		}
		if !slices.Equal(a.Own, all[i:]) || !slices.Equal(others, all[i:]) {
			t.Errorf("a peer at %s is told %v", asker, a)
		}
	}
}
