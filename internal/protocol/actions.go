package protocol

import (
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
)

// Actions are what the driver must do.
type Actions struct {
	machine.Tasks
	// Send lists frames to write, in order for each link.
	Send []relay.Send
	// Legacy lists encoded messages for the peers of the first release. It is empty while there are none.
	Legacy [][]byte
	// Verify lists messages to decode and verify. Each is answered by [Node.Verified].
	Verify []relay.Arrival
	Bans   []Ban
	// Dropped lists the messages and announcements that were not taken, to be counted.
	Dropped []relay.Refusal
}

// Actions returns what the events since its last call have led to. It must follow every event, and
// what it returns is valid until its next call.
func (n *Node) Actions() *Actions {
	n.followMachine()
	for _, f := range n.relay.Faults() {
		n.ban(f.Peer, f.Cause)
	}
	for _, o := range n.machine.Outgoing() {
		if n.relay.Offer(claimOf(&o.Message, o.Fresh), o.Data, o.Own) && n.hasLegacyLink() {
			n.out.Legacy = append(n.out.Legacy, o.Data)
		}
	}
	n.spare, n.out = n.out, Actions{Dropped: n.spare.Dropped[:0]}
	out, moved := &n.spare, n.relay.Drain()
	out.Tasks, out.Send, out.Verify = n.machine.Tasks(), moved.Sends, moved.Arrivals
	out.Dropped = append(out.Dropped, moved.Refusals...)
	out.Wake = min(out.Wake, n.relay.Wake()-n.now.Wall)
	return out
}

func (n *Node) hasLegacyLink() bool {
	for _, l := range n.links {
		if l.Legacy {
			return true
		}
	}
	return false
}
