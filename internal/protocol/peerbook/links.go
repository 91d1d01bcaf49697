package peerbook

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"
)

const (
	// MaxInbound peers that were not given may stay.
	MaxInbound = 128
	// MaxSurplus more are let in for surplusTime, to learn of other peers.
	MaxSurplus  = 16
	surplusTime = 2 * time.Second
)

// A Link is a connection to a peer.
type Link struct {
	ID     ID
	Remote netip.AddrPort
	// Outbound is set if this node dialled.
	Outbound bool
	Since    time.Time
}

type link struct {
	Link
	// claims are the addresses that the peer gives as its own.
	claims []netip.AddrPort
}

// SetLinks takes all the links that there are, one for each peer.
func (b *Book) SetLinks(now time.Time, current []Link) {
	before := b.links
	b.links = make(map[ID]*link, len(current))
	for _, l := range current {
		kept := cmp.Or(before[l.ID], &link{})
		kept.Link, kept.Remote = l, unmapped(l.Remote)
		b.links[l.ID] = kept
	}
	for id, r := range b.given {
		if l := b.links[id]; l != nil {
			r.whileLinked(now, l.Since)
		}
	}
	for _, e := range b.entries {
		if l := b.links[e.ID]; l != nil {
			if e.whileLinked(now, l.Since); l.Outbound && l.Remote == e.Addr {
				e.linked = now
			}
		}
	}
}

// Admits reports whether a peer that dials in may connect.
func (b *Book) Admits(id ID) bool {
	return b.given[id] != nil || b.links[id] != nil || len(b.strangers()) < MaxInbound+MaxSurplus
}

// Surplus returns the peers beyond MaxInbound whose time is up.
func (b *Book) Surplus(now time.Time) (ids []ID) {
	if len(b.links) <= MaxInbound {
		return nil
	}
	for i, l := range b.strangers() {
		if i >= MaxInbound && now.Sub(l.Since) > surplusTime {
			ids = append(ids, l.ID)
		}
	}
	return ids
}

// chosen reports whether this node or its operator picked the peer. Anyone can dial in under many names.
func (b *Book) chosen(l *link) bool { return l.Outbound || b.given[l.ID] != nil }

func (b *Book) strangers() []*link { return slices.DeleteFunc(b.byAge(), b.chosen) }

func (b *Book) byAge() []*link {
	return slices.SortedFunc(maps.Values(b.links), func(x, y *link) int { return cmp.Or(x.Since.Compare(y.Since), cmp.Compare(x.ID, y.ID)) })
}
