package transport

import (
	"sync"

	"github.com/sievebench/sievebench/internal/protocol/relay"
)

const (
	// writeSize fills a frame of the multiplexer. Between two writes, announcements and requests pass waiting pieces.
	writeSize = 3 * relay.PieceSize
	// A peer that lets more than this wait is not reading, and loses its link.
	maxUrgentBytes, maxWaitingFrames = 2 << 20, 1 << 16
)

// An outbox lets the relay write without waiting.
type outbox struct {
	mutex sync.Mutex
	// urgent is frames in their encoding. waiting has the pieces, which point into their messages, and what must follow them.
	urgent     []byte
	waiting    []waitingFrame
	overflowed bool
	filled     chan struct{}
}

type waitingFrame struct {
	kind relay.Kind
	ref  uint64
	data []byte
}

func (o *outbox) add(f *relay.Frame) {
	o.mutex.Lock()
	switch {
	case len(o.urgent) > maxUrgentBytes || len(o.waiting) > maxWaitingFrames:
		o.overflowed = true
	case f.Kind == relay.Piece || f.Kind == relay.Gone || f.Kind == relay.Probe:
		o.waiting = append(o.waiting, waitingFrame{f.Kind, f.Ref, f.Data})
	default:
		o.urgent = f.Append(o.urgent)
	}
	o.mutex.Unlock()
	signal(o.filled)
}

// take appends the bytes to write next. It fails once a frame has been lost.
func (o *outbox) take(data []byte) (_ []byte, whole bool) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	data, o.urgent = append(data, o.urgent...), o.urgent[:0]
	for len(o.waiting) > 0 && len(data) < writeSize {
		f := relay.Frame{Kind: o.waiting[0].kind, Ref: o.waiting[0].ref, Data: o.waiting[0].data}
		o.waiting[0] = waitingFrame{}
		data, o.waiting = f.Append(data), o.waiting[1:]
	}
	return data, !o.overflowed
}
