package budget

import (
	"fmt"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/relay"
)

func TestThePushDelayIsTheRelays(t *testing.T) {
	for links := range 100 {
		if want := relay.PushDelay(links) - relay.PushDelay(0); (Duration(longerPushDelay(float64(links))) - want).Abs() > time.Microsecond {
			t.Errorf("with %d links the model adds %v s, and the relay %v", links, longerPushDelay(float64(links)), want)
		}
	}
}

func TestSlowStartByHand(t *testing.T) {
	for _, c := range []struct{ bytes, rate, rtt, want float64 }{
		{InitialWindow, 1e12, 0.1, 0},
		{7 * InitialWindow, 1e12, 0.1, 0.2},
		// The third window is more than the link holds.
		{1e6, 30 * InitialWindow, 0.1, 0.2 - 0.1},
		{1e6, 1e6, 0, 0},
		// Eight windows come before the largest, which then carries the rest.
		{255*InitialWindow + 3*MostWindow, 1e15, 0.1, 0.8 + 0.2},
	} {
		if got := SlowStart(c.bytes, c.rate, c.rtt); fmt.Sprintf("%.5f", got) != fmt.Sprintf("%.5f", c.want) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
