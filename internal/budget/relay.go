package budget

import (
	"cmp"
	"math"

	"github.com/sievebench/sievebench/results"
)

const (
	// assumedRoundTrip is that of a link across a continent.
	assumedRoundTrip = 0.05
	// InitialWindow is what TCP sends in its first round trip after an idle time: ten segments.
	InitialWindow = 10 * 1448
	// MostWindow is what it sends in a round trip at most, with Linux's default buffers.
	MostWindow = 3 << 20

	// OpenDials is how many others a node of an open network dials, at random. As many dial it.
	OpenDials = 8
	openPeers = 2 * OpenDials
	// pullsAtOnce is how many messages a node asks for in one round trip.
	pullsAtOnce = 48
	// txCopies is how many peers gossip a transaction to a node.
	txCopies = 6
	// overhead covers framing, encryption, announcements and the messages that come twice.
	overhead = 1.2
	// fastestLink is about what one core can decrypt and hash, in bits a second.
	fastestLink = 4e9
	// Allowances for a node to wake, check its own message and send it, and to take one up and pass it on.
	sendSeconds, hopSeconds = 20e-3, 2e-3
)

// A route is the worst that a shape asks of a step's messages. Its loads count messages, one way.
type route struct {
	hops int
	// link is the load on the busiest node's link, and connections how many share it.
	link, connections float64
}

func routeOf(shape results.Shape, nodes int) route {
	n := float64(nodes)
	switch {
	case nodes == 1:
		return route{connections: 1}
	case nodes == 2, shape == results.Mesh, shape == results.Open && nodes <= openPeers/2+1:
		// Every link is full at once, so none can make up for a moment that it stood idle.
		return route{1, 1.12 * (n - 1), n - 1}
	case shape == results.Star:
		return route{2, (n - 1) * (n - 1), n - 1}
	case shape == results.Line:
		return route{nodes - 1, 2*n - 3, 2}
	case shape == results.TwoSites:
		site := math.Ceil(n / 2)
		return route{min(3, nodes-1), site + (site-1)*(n-site+1), site}
	}
	// A random graph's longest route is about that at which every pair of nodes expects a path.
	hops := max(2, math.Ceil(math.Log(n*math.Log(n))/math.Log(openPeers-1)))
	// Whoever has the most links pushes the most copies, and is asked for more than its share.
	return route{int(hops), 1.1*(n-1) + min(n-1-openPeers/2, openPeers/2), min(n-1, openPeers)}
}

// Hops returns the number of links on the longest route.
func Hops(shape results.Shape, nodes int) int { return routeOf(shape, nodes).hops }

// Relay returns the time beyond s.DelaySeconds until every node holds a message of that size from every other, with no flood.
// verifySeconds is the time to check one message.
func Relay(s results.Settings, messageBytes, verifySeconds float64) results.Relay {
	r := routeOf(s.Shape, s.Nodes)
	hops := float64(r.hops)
	rtt := cmp.Or(s.RoundTripSeconds, min(assumedRoundTrip, 2*s.DelaySeconds))
	rate, load := messageRate(s), r.link*messageBytes*overhead
	// A node pushes its own message. At each further hop it is announced and asked for before it is sent.
	pulls := max(0, hops-1)*(rtt+verifySeconds) + hops*hopSeconds + sendSeconds + longerPushDelay(r.connections)
	if r.hops > 1 {
		pulls += max(0, float64(s.Nodes-1)/pullsAtOnce-hops) * rtt
	}
	return results.Relay{
		Hops: r.hops, RoundTrip: rtt, Wire: load / rate,
		Pulls:     pulls + max(0, hops*rtt/2-s.DelaySeconds),
		SlowStart: SlowStart(load/r.connections, rate/r.connections, rtt),
	}
}

// longerPushDelay is what a node with many links adds to the wait between announcing its message and sending it.
func longerPushDelay(connections float64) float64 {
	return min(max(connections-7, 0)*1.5e-3, 37e-3)
}

// messageRate returns the bytes a second that a link has left once it has gossiped the transactions of full blocks.
func messageRate(s results.Settings) float64 {
	const leastLeft = 0.01
	rate := min(s.Bandwidth, fastestLink) / 8
	return max(rate-txBytesPerStep(s)/s.StepSeconds, leastLeft*rate)
}

// txBytesPerStep counts half a block, since only every other step proposes one.
func txBytesPerStep(s results.Settings) float64 {
	return float64(min(s.Nodes-1, txCopies)*s.BlockBytes) / 2
}

// StepTraffic returns the bytes that a node receives in a step, if blocks are full.
func StepTraffic(s results.Settings, meanMessageBytes float64) float64 {
	return float64(s.Nodes-1)*meanMessageBytes*overhead + txBytesPerStep(s)
}

// SlowStart returns how much longer a connection that was idle takes over some bytes than its rate alone would.
// Its window doubles with each round trip, until it no longer holds the sender back.
func SlowStart(bytes, bytesPerSecond, rtt float64) (lost float64) {
	reached := min(bytesPerSecond, MostWindow/rtt)
	for window := float64(InitialWindow); window < bytes && window < reached*rtt; window *= 2 {
		lost, bytes = lost+rtt-window/bytesPerSecond, bytes-window
	}
	return lost + max(0, bytes-MostWindow)*(1/reached-1/bytesPerSecond)
}

// historySeconds is what a peer that fetches history adds to a reserve. A node serves none in the first
// 1.5 s, and then 256 KiB a second, which takes at most its fair half of a slow link.
func historySeconds(b results.Budget, s results.Settings) float64 {
	const pause, trickle = 1.5, 256 << 10
	share := min(trickle/messageRate(s), 0.5)
	rest := b.Reserve.Delay + b.Reserve.Skew + b.Reserve.Verification + b.Relay.Total()
	return max(0, rest-pause) * share / (1 - share)
}
