package protocol

import (
	"maps"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

// BanTime is how long a peer is refused after it has done what no correct peer does.
const BanTime = time.Minute

// A Ban orders a peer to be disconnected. The node has dropped its links already.
type Ban struct {
	Peer  wire.Peer
	Cause string
}

// bans has the steady time at which each ban ends.
type bans map[wire.Peer]time.Duration

// Banned reports whether a peer must be refused.
func (n *Node) Banned(now wire.Time, peer wire.Peer) bool {
	until, banned := n.bans[peer]
	return banned && now.Steady < until
}

// Fault tells of something from a peer that no correct one sends, in any of its states: bytes that do not
// decode, a false proof, or a reply with another message than was asked for.
func (n *Node) Fault(now wire.Time, peer wire.Peer, cause string) {
	n.advance(now)
	n.ban(peer, cause)
}

func (n *Node) ban(peer wire.Peer, cause string) {
	if n.Banned(n.now, peer) {
		return
	}
	maps.DeleteFunc(n.bans, func(_ wire.Peer, until time.Duration) bool { return until <= n.now.Steady })
	n.bans[peer] = n.now.Steady + BanTime
	n.out.Bans = append(n.out.Bans, Ban{peer, cause})
	for _, id := range slices.Sorted(maps.Keys(n.links)) {
		if n.links[id].Peer == peer {
			n.LinkDown(n.now, id)
		}
	}
}
