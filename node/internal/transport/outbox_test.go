package transport

import (
	"slices"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/relay"
)

func TestOutboxPutsRequestsFirstAndIsBounded(t *testing.T) {
	var o outbox
	frames := []relay.Frame{{Kind: relay.Piece, Data: []byte{1}}, {Kind: relay.Gone}, {Kind: relay.Probe}, {Kind: relay.Ask}}
	for i := range frames {
		o.add(&frames[i])
	}
	want := slices.Concat(frames[3].Append(nil), frames[0].Append(nil), frames[1].Append(nil), frames[2].Append(nil))
	if data, whole := o.take(nil); !whole || !slices.Equal(data, want) {
		t.Errorf("it writes %x", data)
	}
	for _, f := range frames {
		var o outbox
		for range maxUrgentBytes / 8 {
			o.add(&f)
		}
		if _, whole := o.take(nil); whole || len(o.waiting) > maxWaitingFrames+1 {
			t.Errorf("frames of kind %d wait without limit", f.Kind)
		}
	}
}
