package machine

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// The ranks of peers. An adversary can pass for any number of those that dial in, and for none that is given.
const (
	rankGiven = iota
	rankDialled
	rankDialledIn
	ranks
)

type link struct {
	wire.Link
	// turn is the serial number of its last request, so that peers take turns.
	turn uint64
	// serving is set while it is a source of the fetch.
	serving bool
}

func (l *link) rank() int {
	switch {
	case l.Given:
		return rankGiven
	case l.Dialled:
		return rankDialled
	}
	return rankDialledIn
}

// peers has one link for each peer.
type peers struct {
	links      []*link
	everLinked bool
	// lostInReserve is set if there was no link at some time since the send time.
	lostInReserve bool
}

func (p *peers) find(peer wire.Peer) *link {
	for _, l := range p.links {
		if l.Peer == peer {
			return l
		}
	}
	return nil
}

func (p *peers) given() (count int) {
	for _, l := range p.links {
		if l.Given {
			count++
		}
	}
	return count
}

// next returns the free peer to ask, or nil. One of a later rank has its turn when the others are busy, or if anyRank.
func (p *peers) next(anyRank bool, busy func(*link) bool) (best *link) {
	for _, l := range p.links {
		if busy(l) {
			continue
		}
		if best == nil {
			best = l
		}
		byRank, byTurn := cmp.Compare(l.rank(), best.rank()), cmp.Compare(l.turn, best.turn)
		if anyRank && cmp.Or(byTurn, byRank) < 0 || !anyRank && cmp.Or(byRank, byTurn) < 0 {
			best = l
		}
	}
	return best
}

// LinkUp tells of a link to a peer. From now on the relay brings what that peer takes.
func (m *Machine) LinkUp(now wire.Time, l wire.Link) {
	if !m.Advance(now) || m.peers.find(l.Peer) != nil {
		return
	}
	m.peers.links, m.peers.everLinked = append(m.peers.links, &link{Link: l}), true
	if m.Active() && m.hold.cause == Thin && m.fetch == nil { // the rest of the weight may be behind it
		m.beginFetch(back(min(m.trusted.Step, m.hold.lastFull), overlap))
	}
	m.pursue()
}

// LinkDown tells that a peer's last link has ended.
func (m *Machine) LinkDown(now wire.Time, peer wire.Peer) {
	if !m.Advance(now) || m.peers.find(peer) == nil {
		return
	}
	m.peers.links = slices.DeleteFunc(m.peers.links, func(l *link) bool { return l.Peer == peer })
	m.dismissSources(func(s *source) bool { return s.Peer == peer })
	if len(m.peers.links) == 0 {
		m.peers.lostInReserve = m.peers.lostInReserve || m.begun && now.Wall >= m.sendTime()
		m.endFetch()
	}
	m.pursue()
}

func (m *Machine) ask(l *link, r Request) (id uint64) {
	r.ID, r.Peer = m.nextSerial(), l.Peer
	l.turn = r.ID
	m.out.Ask = append(m.out.Ask, r)
	return r.ID
}
