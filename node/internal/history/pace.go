package history

import (
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-yamux/v5"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// History shares each connection's one queue with the relay, and the host's link with all other connections.
// It gives way by two rules. It keeps no more in a connection than drains in a short time. And from just before the
// send time to the end of the step, it sends each byte as late as the asker's timeout allows.
const (
	// Rates are in bytes a second.
	peerRate, totalRate = 32 << 20, 96 << 20
	rateBurst           = 8 << 20
	// trickleRate bounds all history while it gives way. One peer's requests fit in it without timing out.
	trickleRate = 2 * slowestRate

	// A turn is one write. Even an empty frame counts as leastCost.
	leastTurn, greatestTurn = 16 << 10, 64 << 10
	leastCost               = 4 << 10

	greatestWindow = 8 << 20
	longestQueue   = 250 * time.Millisecond
	// longestPause leaves the asker a second of its timeout.
	longestPause = frameTimeout - time.Second
)

// queueTime is how long the history in a connection may take to drain.
func queueTime(g core.Genesis) time.Duration { return min(g.SendAt/8, longestQueue) }

// relayTime returns for how much longer the link belongs to the relay, or 0 if it is free.
func relayTime(g core.Genesis, now time.Time) time.Duration {
	since := now.Sub(g.Start)
	if into := since % g.Step; since >= 0 && into >= g.SendAt-2*queueTime(g) {
		return g.Step - into
	}
	return 0
}

// A flow is the history on its way to one peer. Its requests take turns, so that each peer gets an equal share of the
// total rate whatever the others ask for.
type flow struct {
	turn sync.Mutex
	rate *rate.Limiter
	// Once window bytes are unconfirmed, the flow waits until they have drained.
	window, unconfirmed int
	// roundTrip is the shortest seen, which had no queue before it.
	roundTrip time.Duration
}

func newFlow() flow {
	return flow{rate: rate.NewLimiter(peerRate, rateBurst), window: leastTurn, roundTrip: time.Hour}
}

// send pays for the whole frame even if the stream is reset, since it has been read from the disk.
func (s *Server) send(to stream, f *flow, frame []byte) (err error) {
	began := time.Now()
	for sent := 0; sent < len(frame) && s.open.Err() == nil; {
		due := began.Add(longestPause + atSlowestRate(sent))
		transport.Sleep(s.open, min(relayTime(s.host.Genesis, s.now()), time.Until(due)))

		f.turn.Lock()
		part := s.awaitTurn(f, frame[sent:])
		if err == nil {
			err = f.write(to, part, queueTime(s.host.Genesis))
		}
		f.turn.Unlock()
		sent += len(part)
	}
	if err == nil {
		err = s.open.Err()
	}
	return err
}

// awaitTurn returns the bytes that may go next.
func (s *Server) awaitTurn(f *flow, rest []byte) (part []byte) {
	size, limiters := min(f.window, greatestTurn), []*rate.Limiter{f.rate, s.total}
	if relayTime(s.host.Genesis, s.now()) > 0 {
		size, limiters = leastTurn, append(limiters, s.trickle)
	}
	part = rest[:min(len(rest), size)]
	for _, limiter := range limiters {
		_ = limiter.WaitN(s.open, max(len(part), leastCost)) // it fails only once the server has closed
	}
	return part
}

func (f *flow) write(to stream, part []byte, queue time.Duration) error {
	to.allow(len(part))
	if _, err := to.Write(part); err != nil {
		return err
	}
	f.unconfirmed += len(part)
	if f.unconfirmed < f.window {
		return nil
	}
	took, err := drain(to.Conn())
	f.resize(took, queue)
	return err
}

// resize aims for a window that drains in between half of the queue time and all of it.
func (f *flow) resize(took, queue time.Duration) {
	f.unconfirmed, f.roundTrip = 0, min(f.roundTrip, took)
	switch queued := took - f.roundTrip; {
	case queued > queue:
		f.window = max(int(float64(f.window)*queue.Seconds()/queued.Seconds()), leastTurn)
	case queued < queue/2:
		f.window = min(2*f.window, greatestWindow)
	}
}

// drain waits until the peer has read what was written, by the multiplexer's ping, which every release answers.
func drain(conn network.Conn) (took time.Duration, err error) {
	began := time.Now()
	var session *yamux.Session
	if conn.As(&session) {
		_, err = session.Ping()
	}
	return time.Since(began), err
}
