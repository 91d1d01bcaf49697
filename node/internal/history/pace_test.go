package history

import (
	"testing"
	"time"

	"github.com/sievebench/sievebench/node/core"
)

func TestTheRelayHasTheLinkFromJustBeforeTheSendTime(t *testing.T) {
	const ms = time.Millisecond
	g := core.Genesis{Start: time.Now(), Step: 1000 * ms, SendAt: 800 * ms}
	for since, want := range map[time.Duration]time.Duration{-100 * ms: 0, 0: 0, 599 * ms: 0, 600 * ms: 400 * ms, 5999 * ms: ms, 6000 * ms: 0} {
		if got := relayTime(g, g.Start.Add(since)); got != want {
			t.Errorf("%v after the start, the relay has %v more, want %v", since, got, want)
		}
	}
}

func TestTheWindowDrainsWithinTheQueueTimeOnAnyLink(t *testing.T) {
	const queue = 100 * time.Millisecond
	for _, roundTrip := range []time.Duration{0, 20 * time.Millisecond, 300 * time.Millisecond} {
		f := newFlow()
		for _, bytesPerSecond := range []float64{1.25e6, 12.5e6, 0.5e6} { // the link changes under it
			drains := func() time.Duration { return time.Duration(float64(f.window) / bytesPerSecond * float64(time.Second)) }
			for range 12 {
				f.resize(roundTrip+drains(), queue)
			}
			// The shortest round trip has carried the least window, so that much of the queue goes unseen.
			if unseen := f.roundTrip - roundTrip; drains() < queue/2 || drains() > queue+unseen+time.Millisecond {
				t.Errorf("at %v B/s and %v, a window of %d drains in %v", bytesPerSecond, roundTrip, f.window, drains())
			}
		}
	}
}
