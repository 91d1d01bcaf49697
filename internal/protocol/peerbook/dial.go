package peerbook

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// wantedLinks is how many links of its choice a node keeps.
	wantedLinks = 8
	// MaxOutbound leaves room to take back a peer that was lost within lostTime, though it has been
	// replaced: else the sides of a partition would each fill up and stay apart.
	MaxOutbound = 12
	lostTime    = time.Hour

	// Dials a second to peers that were not given, which bounds what false addresses can make a node do.
	dialRate, dialBurst = 16, 32

	// While a node has a link, an entry is forgotten once its dials have failed for this long.
	keepHeard, keepMet, keepDialled = time.Second, 10 * time.Minute, 24 * time.Hour
)

var keptWhileFailing = map[Standing]time.Duration{Heard: keepHeard, Met: keepMet, Dialled: keepDialled}

// A Dial is an order to connect, to be answered by DialEnded. A given peer's has no address: the caller has those.
type Dial struct {
	Contact
	Given bool
}

type pendingDial struct {
	addr netip.AddrPort
	// spare dials take back a lost peer, and do not stand in the way of replacing it.
	spare bool
}

// Dials returns the dials to begin now.
func (b *Book) Dials(now time.Time) (dials []Dial) {
	for _, id := range slices.Sorted(maps.Keys(b.given)) {
		if b.idle(id) && b.given[id].due(now) {
			b.pending[id] = pendingDial{}
			dials = append(dials, Dial{Contact{ID: id}, true})
		}
	}
	for {
		e, spare := b.next(now)
		if e == nil || !b.dials.AllowN(now, 1) {
			return dials
		}
		b.pending[e.ID] = pendingDial{e.Addr, spare}
		dials = append(dials, Dial{Contact: e.Contact})
	}
}

// DialEnded takes the outcome of a dial: whether it reached that peer, on our network.
func (b *Book) DialEnded(now time.Time, d Dial, reached bool) {
	delete(b.pending, d.ID)
	e := b.find(d.Contact)
	switch {
	case d.Given && reached:
		b.given[d.ID].reached(now, b.needy())
	case d.Given:
		b.given[d.ID].failed(now, true)
	case e == nil:
	case reached:
		e.reached(now, b.needy())
		e.linked = now
		b.add(Entry{e.Contact, e.From, Dialled})
	default:
		// With no link at all, the fault may be this host's.
		alone := len(b.links) == 0
		if e.failed(now, alone); !alone && now.Sub(e.failingSince) > keptWhileFailing[e.Standing] {
			b.remove(e)
		}
	}
}

// WantsPeers reports whether the node has fewer links of its choice than it should.
func (b *Book) WantsPeers() bool { return b.chosenLinks() < wantedLinks }

func (b *Book) needy() bool { return b.chosenLinks() < wantedLinks/2 }

func (b *Book) chosenLinks() (count int) {
	for _, l := range b.links {
		if b.chosen(l) {
			count++
		}
	}
	return count
}

func (b *Book) idle(id ID) bool {
	_, dialling := b.pending[id]
	return !dialling && b.links[id] == nil
}

// next picks the entry to dial, if there is room for one.
func (b *Book) next(now time.Time) (e *entry, spare bool) {
	filled, spares := b.chosenLinks(), 0
	for id, p := range b.pending {
		switch l := b.links[id]; {
		case l != nil && b.chosen(l), !p.addr.IsValid(): // a given peer that is down holds no place
		case p.spare:
			spares++
		default:
			filled++
		}
	}
	spare = filled >= wantedLinks
	if filled+spares >= MaxOutbound {
		return nil, false
	}
	var candidates []*entry
	for _, e := range b.entries {
		if (!spare || now.Sub(e.linked) < lostTime) && e.due(now) && b.idle(e.ID) && b.given[e.ID] == nil {
			candidates = append(candidates, e)
		}
	}
	if len(candidates) == 0 {
		return nil, false
	}
	return b.pick(candidates), spare
}

// pick favours what is hard to fake: a group of addresses not yet in use, and then a peer that has been
// reached. Among the rest, each source has an equal chance, however many addresses it has sent.
func (b *Book) pick(candidates []*entry) *entry {
	inUse := map[netip.Prefix]bool{}
	for _, l := range b.links {
		if b.chosen(l) {
			inUse[groupOf(l.Remote.Addr())] = true
		}
	}
	for _, p := range b.pending {
		inUse[groupOf(p.addr.Addr())] = true
	}
	candidates = prefer(candidates, func(e *entry) bool { return !inUse[groupOf(e.Addr.Addr())] })
	candidates = prefer(candidates, func(e *entry) bool { return e.Standing == Dialled && e.failures == 0 })
	// Neither dead peers of old nor a flood of new names may take all the dials.
	old := b.random.IntN(2) == 0
	candidates = prefer(candidates, func(e *entry) bool { return (e.Standing == Dialled) == old })
	var sources []netip.Prefix
	for _, e := range candidates {
		if !slices.Contains(sources, e.source) {
			sources = append(sources, e.source)
		}
	}
	source := sources[b.random.IntN(len(sources))]
	candidates = prefer(candidates, func(e *entry) bool { return e.source == source })
	return candidates[b.random.IntN(len(candidates))]
}

// prefer returns the entries that pass, or all if none does.
func prefer(entries []*entry, pass func(*entry) bool) []*entry {
	if !slices.ContainsFunc(entries, pass) {
		return entries
	}
	return slices.DeleteFunc(entries, func(e *entry) bool { return !pass(e) })
}
