// Package history is the request protocol by which a node fetches the messages and blocks that it lacks, and serves
// those that it has stored. docs/relay.md gives its format and limits.
package history

import (
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const (
	protocolName = "/history"

	// In every release, a frame may take frameTimeout, and as long again as slowestRate needs for its bytes.
	frameTimeout = wire.RequestTimeout
	slowestRate  = 128 << 10
)

func atSlowestRate(size int) time.Duration { return time.Duration(size) * time.Second / slowestRate }

type stream struct{ network.Stream }

func (s stream) allow(size int) {
	_ = s.SetDeadline(time.Now().Add(frameTimeout + atSlowestRate(size))) // it fails only on a dead stream
}

func (s stream) read(limit int) ([]byte, error) { return transport.ReadFrame(s, limit, s.allow) }
