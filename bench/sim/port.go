package sim

import (
	"time"

	"github.com/sievebench/sievebench/internal/protocol/relay"
)

// A burst pays for the headers of TLS, TCP and IP: a share of its bytes, and a packet's worth at least.
const headerShare, headerBytes = 0.046, 100

// A port is one direction of a host's access link. Connections with frames waiting take turns, as TCP flows roughly do.
type port struct {
	turns []*flow
	busy  bool
}

// A flow is one connection's frames at a port, in order: nothing overtakes what was written before it.
type flow struct {
	port    *port
	frames  []relay.Frame
	deliver func([]relay.Frame)
}

// transferTime is how long a link takes for so many bytes, without its delay.
func (w *world) transferTime(bytes int) time.Duration {
	if w.config.Bandwidth == 0 {
		return 0
	}
	return time.Duration(8 * (float64(bytes)*(1+headerShare) + headerBytes) / w.config.Bandwidth * float64(time.Second))
}

func (w *world) enqueue(f *flow, frames []relay.Frame) {
	if len(f.frames) == 0 {
		f.port.turns = append(f.port.turns, f)
	}
	f.frames = append(f.frames, frames...)
	w.nextBurst(f.port)
}

func (w *world) nextBurst(p *port) {
	if p.busy || len(p.turns) == 0 {
		return
	}
	f, count, size := p.turns[0], 0, 0
	for ; count < len(f.frames) && size < relay.PieceSize; count++ {
		size += f.frames[count].Size()
	}
	burst := f.frames[:count:count]
	p.turns, f.frames, p.busy = p.turns[1:], f.frames[count:], true
	if len(f.frames) > 0 {
		p.turns = append(p.turns, f)
	} else {
		f.frames = nil
	}
	w.after(w.transferTime(size), func() {
		p.busy = false
		w.nextBurst(p)
		f.deliver(burst)
	})
}
