package api

import (
	"runtime"
	"time"
)

// limits bound what clients may hold. Those who wait or read leave room among the connections for the rest.
type limits struct {
	connections, waiters, eventReaders, blockReaders int
	// refusing is how many connections past the limit are being told so at once. Further ones queue.
	refusing int
	// turns is how many readers use the disk and a processor at once.
	turns int
	// stall is how long a client may take to send a request, or to take a piece of a reply.
	stall     time.Duration
	heartbeat time.Duration
}

// limitsFor returns the limits for a server that may have so many sockets open.
func limitsFor(sockets int) limits {
	share := func(of, parts, most int) int { return min(max(1, of/parts), most) }
	refusing := share(sockets, 9, 256)
	connections := share(sockets-refusing, 1, 2048)
	return limits{
		connections: connections, refusing: refusing,
		waiters: share(connections, 2, 1024), eventReaders: share(connections, 8, 64), blockReaders: share(connections, 4, 128),
		turns: share(runtime.GOMAXPROCS(0), 4, 4), stall: 10 * time.Second, heartbeat: 15 * time.Second,
	}
}

// seats bound the clients that do one thing at once.
type seats chan struct{}

func (s seats) take() bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		return false
	}
}

func (s seats) await() { s <- struct{}{} }
func (s seats) leave() { <-s }
