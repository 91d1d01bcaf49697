package transport

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"
	"golang.org/x/time/rate"
)

// handshakes are the connections that have dialled in and are not yet links. A new one is never refused for their
// number, since it may be a given peer's: the oldest of the source that has the most makes way for it.
type handshakes struct {
	limit      int
	dropped    func(Drop)
	log        *slog.Logger
	complaints rate.Sometimes

	mutex    sync.Mutex
	pending  []*handshake // the oldest first
	bySource map[netip.Prefix]int
}

type handshake struct {
	socket manet.Conn
	source netip.Prefix
	expiry *time.Timer
}

func newHandshakes(c Config) *handshakes {
	return &handshakes{
		limit: c.Shares.Handshakes, dropped: c.Dropped, log: c.Log, complaints: rate.Sometimes{Interval: time.Minute}, bySource: map[netip.Prefix]int{},
	}
}

func (hs *handshakes) begin(socket manet.Conn) {
	begun := &handshake{socket: socket, source: sourceOf(socket)}
	hs.mutex.Lock()
	begun.expiry = time.AfterFunc(handshakeTimeout, func() { hs.abort(begun) })
	hs.pending = append(hs.pending, begun)
	hs.bySource[begun.source]++
	var surplus *handshake
	if len(hs.pending) > hs.limit {
		surplus = slices.MaxFunc(hs.pending, func(a, b *handshake) int { return hs.bySource[a.source] - hs.bySource[b.source] })
	}
	hs.mutex.Unlock()
	if surplus != nil {
		hs.abort(surplus)
	}
}

func (hs *handshakes) finish(conn network.ConnMultiaddrs) {
	hs.remove(func(h *handshake) bool {
		return h.socket.RemoteMultiaddr().Equal(conn.RemoteMultiaddr()) && h.socket.LocalMultiaddr().Equal(conn.LocalMultiaddr())
	})
}

func (hs *handshakes) abort(unfinished *handshake) {
	if removed := hs.remove(func(h *handshake) bool { return h == unfinished }); !removed {
		return
	}
	if err := unfinished.socket.Close(); err != nil {
		return // the handshake had failed, and the library has closed it
	}
	hs.dropped(DropHandshake)
	hs.complaints.Do(func() {
		hs.log.Warn("connections to the peer port do not finish their handshake, and are closed", "from", unfinished.socket.RemoteAddr().String())
	})
}

func (hs *handshakes) remove(matches func(*handshake) bool) (removed bool) {
	hs.mutex.Lock()
	defer hs.mutex.Unlock()
	hs.pending = slices.DeleteFunc(hs.pending, func(h *handshake) bool {
		if !matches(h) {
			return false
		}
		removed = true
		h.expiry.Stop()
		hs.bySource[h.source]--
		if hs.bySource[h.source] == 0 {
			delete(hs.bySource, h.source)
		}
		return true
	})
	return removed
}
