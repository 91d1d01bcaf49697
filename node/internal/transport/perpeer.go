package transport

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
)

// PerPeer keeps a value for each peer, such as its allowances, and in time forgets those that have gone.
type PerPeer[Value any] struct {
	host  *Host
	fresh func() *Value

	mutex   sync.Mutex
	values  map[Peer]*Value
	sweepAt int
}

// NewPerPeer makes each value with fresh.
func NewPerPeer[Value any](h *Host, fresh func() *Value) *PerPeer[Value] {
	return &PerPeer[Value]{host: h, fresh: fresh, values: map[Peer]*Value{}}
}

// Of is safe for concurrent use. The value is only if its type is.
func (p *PerPeer[Value]) Of(id Peer) *Value {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if value := p.values[id]; value != nil {
		return value
	}
	if len(p.values) >= p.sweepAt {
		maps.DeleteFunc(p.values, func(id Peer, _ *Value) bool { return p.host.Network().Connectedness(id) != network.Connected })
		p.sweepAt = 2*len(p.values) + 16
	}
	p.values[id] = p.fresh()
	return p.values[id]
}

// Sleep reports whether ctx outlasted d.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
