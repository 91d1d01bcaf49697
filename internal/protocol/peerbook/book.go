// Package peerbook decides whom a node dials, whom it lets in, and which addresses it keeps and passes on.
// It has no clock or socket: its caller passes times and links, and makes the dials. docs/peers.md has the rules.
package peerbook

import (
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"
)

const (
	// MaxEntries bounds a book. Of those, maxDialled have been reached, and maxPerSource of the rest come from one group.
	MaxEntries   = 1024
	maxDialled   = 128
	maxPerSource = 64
)

// ID is a peer's identity, as text.
type ID string

// A Contact is an address at which a peer may be.
type Contact struct {
	ID   ID             `json:"id"`
	Addr netip.AddrPort `json:"addr"`
}

// Standing says how much is known of a Contact.
type Standing string

// The standings, from the least trusted up.
const (
	// Heard is another peer's word.
	Heard Standing = "heard"
	// Met is the peer's own word, on a link.
	Met Standing = "met"
	// Dialled has been reached at that address.
	Dialled Standing = "dialled"
)

var standings = []Standing{Heard, Met, Dialled}

// An Entry is what a book keeps over a restart.
type Entry struct {
	Contact
	// From is the address of the peer that told of it.
	From     netip.Addr `json:"from"`
	Standing Standing   `json:"standing"`
}

type entry struct {
	Entry
	source netip.Prefix
	retry
	// linked is when our own dial to it last had a link.
	linked time.Time
}

// Config describes the node that keeps a Book.
type Config struct {
	Self  ID
	Given []ID
	// GivenOnly turns discovery off. LoopbackOnly is for a node that listens nowhere else.
	GivenOnly, LoopbackOnly bool
	// Seed must be secret, or peers could foresee the choices.
	Seed [32]byte
}

// A Book is not safe for concurrent use.
type Book struct {
	config Config
	random *rand.Rand
	given  map[ID]*retry
	// entries are in the order of learning, the oldest first.
	entries []*entry
	changes uint64
	links   map[ID]*link
	pending map[ID]pendingDial
	dials   *rate.Limiter
}

// New returns a book with those saved entries that the limits allow.
func New(c Config, saved []Entry) *Book {
	b := &Book{
		config: c, random: rand.New(rand.NewChaCha8(c.Seed)), dials: rate.NewLimiter(dialRate, dialBurst),
		given: map[ID]*retry{}, links: map[ID]*link{}, pending: map[ID]pendingDial{},
	}
	for _, id := range c.Given {
		if id != c.Self { // so that every host can be given the same list
			b.given[id] = &retry{}
		}
	}
	for _, e := range saved {
		b.add(e)
	}
	return b
}

// Entries returns what is to be saved.
func (b *Book) Entries() []Entry {
	saved := make([]Entry, len(b.entries))
	for i, e := range b.entries {
		saved[i] = e.Entry
	}
	return saved
}

// Changes rises whenever Entries changes.
func (b *Book) Changes() uint64 { return b.changes }

// Known counts the peers that could be dialled, given ones too.
func (b *Book) Known() int {
	others := map[ID]bool{}
	for _, e := range b.entries {
		if b.given[e.ID] == nil {
			others[e.ID] = true
		}
	}
	return len(b.given) + len(others)
}

// Hear takes a linked peer's answer.
func (b *Book) Hear(from ID, a Answer) {
	l := b.links[from]
	if l == nil || b.config.GivenOnly {
		return
	}
	remote := l.Remote.Addr()
	l.claims = nil
	for _, addr := range a.Own {
		if addr = unmapped(addr); addr.Addr().IsUnspecified() && addr.Addr().Is4() == remote.Is4() {
			addr = netip.AddrPortFrom(remote, addr.Port())
		}
		if meansTheSame(addr, remote) && !slices.Contains(l.claims, addr) {
			l.claims = append(l.claims, addr)
			b.add(Entry{Contact{from, addr}, remote, Met})
		}
	}
	for _, c := range a.Others {
		b.add(Entry{c, remote, Heard})
	}
}

// Tell returns the answer for a peer at remote. It passes on only what linked peers say of themselves,
// so a false or stale address travels one hop at most.
func (b *Book) Tell(to ID, remote netip.Addr, own []netip.AddrPort) (a Answer) {
	for _, addr := range own {
		if len(a.Own) < maxOwn && (addr.Addr().IsUnspecified() || meansTheSame(addr, remote)) {
			a.Own = append(a.Own, addr)
		}
	}
	linked := b.byAge()
	b.random.Shuffle(len(linked), func(i, j int) { linked[i], linked[j] = linked[j], linked[i] })
	// Every peer's first address goes before any second, so that claiming many crowds nobody out.
	for nth := range maxOwn {
		for _, l := range linked {
			if len(a.Others) < maxOthers && l.ID != to && nth < len(l.claims) && meansTheSame(l.claims[nth], remote) {
				a.Others = append(a.Others, Contact{l.ID, l.claims[nth]})
			}
		}
	}
	return a
}

// add is the only way into the book, so its test is the limit on what may be dialled.
func (b *Book) add(news Entry) {
	news.Addr = unmapped(news.Addr)
	if b.config.GivenOnly || news.ID == b.config.Self || !meansTheSame(news.Addr, news.From) ||
		b.config.LoopbackOnly && scopeOf(news.Addr.Addr()) != loopback {
		return
	}
	// The key is the whole contact: a lie about a peer's address must not hide the true one.
	e := b.find(news.Contact)
	if e == nil {
		e = &entry{}
		b.entries = append(b.entries, e)
	}
	if trust(news.Standing) > trust(e.Standing) {
		e.Entry, e.source = news, groupOf(news.From)
		b.changes++
		b.trim(e)
	}
}

func trust(s Standing) int { return slices.Index(standings, s) }

func (b *Book) find(c Contact) *entry {
	if i := slices.IndexFunc(b.entries, func(e *entry) bool { return e.Contact == c }); i >= 0 {
		return b.entries[i]
	}
	return nil
}

// trim keeps the limits after an entry has come or risen. Whoever floods the book displaces only its own entries.
func (b *Book) trim(added *entry) {
	var dialled []*entry
	bySource, largest := map[netip.Prefix][]*entry{}, added.source
	for _, e := range b.entries {
		if e.Standing == Dialled {
			dialled = append(dialled, e)
		} else if bySource[e.source] = append(bySource[e.source], e); len(bySource[e.source]) > len(bySource[largest]) {
			largest = e.source
		}
	}
	if len(dialled) > maxDialled {
		b.remove(slices.MinFunc(dialled, func(x, y *entry) int { return x.linked.Compare(y.linked) }))
	}
	if len(bySource[largest]) > maxPerSource || len(b.entries) > MaxEntries {
		b.remove(slices.MinFunc(bySource[largest], func(x, y *entry) int { return cmp.Compare(trust(x.Standing), trust(y.Standing)) }))
	}
}

func (b *Book) remove(e *entry) {
	b.entries = slices.DeleteFunc(b.entries, func(other *entry) bool { return other == e })
	b.changes++
}
