package node

import (
	"context"
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/node/core"
)

// A fakeHost proves on a clock of its own, at a rate that may change at any moment.
type fakeHost struct {
	clock time.Time
	rate  func(intoStep time.Duration) float64
	pacer *pacer
}

const (
	fakeCeiling = 1 << 24
	// fullRate proves the ceiling in 80% of the window.
	fullRate = fakeCeiling / 0.6 / 0.8
)

func newFakeHost(g core.Genesis) *fakeHost {
	h := &fakeHost{clock: g.Start}
	h.pacer = &pacer{genesis: g, ceiling: fakeCeiling, rate: math.Inf(1), now: func() time.Time { return h.clock }}
	h.pacer.prove = func(_ context.Context, p dpow.Params, deadline time.Time, keepGoing func(uint64) bool) ([]byte, error) {
		for done := 0.0; h.clock.Before(deadline); {
			done = min(done+h.rate(h.clock.Sub(g.Start)%g.Step)/1000, float64(p.Weight))
			if h.clock = h.clock.Add(time.Millisecond); !keepGoing(uint64(done)) {
				break
			}
			if done == float64(p.Weight) {
				return p.Challenge[:], nil
			}
		}
		return nil, nil
	}
	return h
}

// step returns the weight that is ready at the send time.
func (h *fakeHost) step(t rapid.TB, step uint64) uint64 {
	g := h.pacer.genesis
	h.clock = g.StepStart(step)
	sendAt := h.clock.Add(g.SendAt)
	e, err := h.pacer.work(context.Background(), core.Header{Step: step}, sendAt, sendAt.Add(g.Step/4))
	if id := e.message.ID(); err != nil || string(e.message.Proof) != string(id[:]) || h.clock.After(sendAt) || e.message.Weight > fakeCeiling {
		t.Fatalf("step %d ends %v after the send time with weight %d and proof %x, %v", step, h.clock.Sub(sendAt), e.message.Weight, e.message.Proof, err)
	}
	return e.message.Weight
}

func TestWeightFallsOnASlowHostAndClimbsBack(t *testing.T) {
	h, speed := newFakeHost(testGenesis(t, time.Second, 0)), 0.0
	h.rate = func(time.Duration) float64 { return speed * fullRate }
	for step, phase := range []struct{ speed, least, most float64 }{
		{1, 1, 1}, {0.25, 0.1, 0.32}, {0.25, 0.28, 0.32}, {1, 0.28, 0.32}, {1, 0.45, 0.6}, {1, 0.6, 0.8}, {1, 0.7, 0.9}, {4, 0.8, 1}, {4, 1, 1},
	} {
		speed = phase.speed
		if share := float64(h.step(t, uint64(step))) / fakeCeiling; share < phase.least || share > phase.most {
			t.Errorf("step %d has %.2f of the ceiling, want %v to %v", step, share, phase.least, phase.most)
		}
	}
}

func TestSomeProofIsReadyHoweverTheHostSlows(t *testing.T) {
	g := testGenesis(t, time.Second, 0)
	rapid.Check(t, func(t *rapid.T) {
		h := newFakeHost(g)
		for step := range uint64(6) {
			speeds := rapid.SliceOfN(rapid.SampledFrom([]float64{0.001, 0.1, 0.5, 1, 10}), 10, 10).Draw(t, "speeds")
			h.rate = func(at time.Duration) float64 { return fullRate * speeds[at*10/g.Step] }
			h.step(t, step)
		}
	})
}
