package node

import (
	"log/slog"
	"slices"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// LinkUp implements [transport.Receiver].
func (d *driver) LinkUp(link wire.Link, s *transport.Session) {
	d.reporter.roster.up(link)
	d.tell(func(p *protocol.Node, now wire.Time) {
		d.sessions[link.ID] = s
		p.LinkUp(now, link)
	})
}

// LinkDown implements [transport.Receiver].
func (d *driver) LinkDown(link wire.Link) {
	d.reporter.roster.down(link, d.network.host.LastHeard(link.Peer))
	d.tell(func(p *protocol.Node, now wire.Time) {
		delete(d.sessions, link.ID)
		p.LinkDown(now, link.ID)
	})
}

// Frame implements [transport.Receiver].
func (d *driver) Frame(from wire.LinkID, f relay.Frame) {
	d.tell(func(p *protocol.Node, now wire.Time) { p.Receive(now, from, f) })
}

// Fault implements [transport.Receiver].
func (d *driver) Fault(peer wire.Peer, cause string) {
	d.tell(func(p *protocol.Node, now wire.Time) { p.Fault(now, peer, cause) })
}

// Banned is for the gate.
func (d *driver) Banned(peer wire.Peer) (banned bool) {
	d.read(func(p *protocol.Node, now wire.Time) { banned = p.Banned(now, peer) })
	return banned
}

func (d *driver) expel(ban protocol.Ban) {
	d.metrics.drop(transport.DropRelayFault)
	d.reporter.warn("a peer sent what no correct one does, and is refused for a while",
		slog.String("peer", string(ban.Peer)), slog.String("cause", ban.Cause), slog.Duration("for", protocol.BanTime))
	d.network.host.Disconnect(ban.Peer)
}

// takeLegacy takes a whole message from a peer of the first release, and reports whether the others should have it.
// The topic has marked it as seen, so it can be passed on only now.
func (d *driver) takeLegacy(from wire.Peer, data []byte) bool {
	message, err := d.check(data)
	if err != nil {
		d.Fault(from, "it relayed an invalid message")
		return false
	}
	passed := d.tell(func(p *protocol.Node, now wire.Time) { p.Unannounced(now, from, message) })
	return slices.ContainsFunc(passed, func(other []byte) bool { return slices.Equal(other, data) })
}

// copies returns the bytes of messages that peers have relayed, and those of the distinct messages among them.
func (d *driver) copies() (received, distinct uint64) {
	var c relay.Counters
	d.read(func(p *protocol.Node, _ wire.Time) { c = p.Counters() })
	return c.Received + d.network.legacy.Received(), c.Distinct
}
