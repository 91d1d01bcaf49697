package node

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/discovery"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// maxLostPeers bounds a roster beyond the links that are up.
const maxLostPeers = 256

// A roster remembers a node's links and how they ended, for its diagnosis alone. The zero value is empty.
type roster struct {
	mutex sync.Mutex
	peers map[wire.Peer]rosterEntry
}

type rosterEntry struct {
	link wire.Link
	// Both are zero while the link is up.
	lastHeard, lost time.Time
}

func (r *roster) up(link wire.Link) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.peers == nil {
		r.peers = map[wire.Peer]rosterEntry{}
	}
	r.peers[link.Peer] = rosterEntry{link: link}
}

func (r *roster) down(link wire.Link, lastHeard time.Time) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.peers[link.Peer].link != link {
		return // another has replaced it
	}
	r.peers[link.Peer] = rosterEntry{link, lastHeard, time.Now()}
	lost := slices.DeleteFunc(slices.Collect(maps.Values(r.peers)), func(e rosterEntry) bool { return e.lost.IsZero() })
	if len(lost) > maxLostPeers {
		delete(r.peers, slices.MinFunc(lost, func(a, b rosterEntry) int { return a.lost.Compare(b.lost) }).link.Peer)
	}
}

// unlinked lists the given peers that have no link, those that it has never seen among them.
func (r *roster) unlinked(host *transport.Host) (ids []string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for _, id := range host.Given() {
		if e, seen := r.peers[transport.NameOf(id)]; id != host.ID() && (!seen || !e.lost.IsZero()) {
			ids = append(ids, id.String())
		}
	}
	slices.Sort(ids)
	return ids
}

// describe gives its times by the node's clock.
func (r *roster) describe(n *Node) (peers []status.Peer) {
	offsets, now := n.network.discovery.Offsets(), n.now()
	byNodeClock := func(t time.Time) time.Time { return now.Add(-time.Since(t)) }
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for name, e := range r.peers {
		p := status.Peer{ID: string(name), Chosen: e.link.Chosen(), QuietLimit: discovery.QuietLimit, ClockOffset: offsets[name]}
		if e.link.Legacy {
			p.QuietLimit += n.genesis.Step
		}
		if e.lost.IsZero() {
			p.LastHeard = byNodeClock(n.network.host.LastHeard(name))
		} else {
			p.LastHeard, p.Lost = byNodeClock(e.lastHeard), byNodeClock(e.lost)
		}
		peers = append(peers, p)
	}
	return peers
}
