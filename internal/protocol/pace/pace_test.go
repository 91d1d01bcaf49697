package pace

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

const (
	stepLength, window, lastCall = time.Second, 600 * time.Millisecond, 900 * time.Millisecond
	least, ceiling               = 1 << 8, 1 << 24
	// fullRate proves the ceiling in 80% of the window.
	fullRate = ceiling / 0.6 / 0.8
)

// A host proves on a clock of its own, at a speed that may change at any moment.
type host struct {
	*Pacer
	steps int
	// speed is a multiple of fullRate. At 0 the process is paused, and sees no deadline.
	speed func(intoStep time.Duration) float64
	// overhead is the time that a proof takes before its first leaf.
	overhead time.Duration
}

func steady(speed float64) func(time.Duration) float64 {
	return func(time.Duration) float64 { return speed }
}

func pausedBetween(from, to time.Duration) func(time.Duration) float64 {
	return func(at time.Duration) float64 {
		if at >= from && at < to {
			return 0
		}
		return 1
	}
}

func newHost() *host {
	return &host{Pacer: New(Config{Least: least, Ceiling: ceiling}), speed: steady(1)}
}

// run takes a step up after a delay. It returns the heaviest weight as a share of the ceiling, and when proving ended.
func (h *host) run(delay time.Duration) (share float64, end time.Duration) {
	const tick = time.Millisecond
	start := time.Duration(h.steps) * stepLength
	h.steps++
	now := start + delay
	for order := h.Begin(now, start+window, start+lastCall); order.Weight > 0; {
		done, weight := 0.0, float64(order.Weight)
		now = min(now+h.overhead, order.Deadline-tick)
		for going := true; going && done < weight; {
			speed := h.speed(now - start)
			done, now = min(done+speed*fullRate*tick.Seconds(), weight), now+tick
			going = speed == 0 || h.Progress(now, uint64(done)) && now < order.Deadline
		}
		finished := done == weight && now <= order.Deadline
		if finished {
			share = weight / ceiling
		}
		order = h.End(now, uint64(done), finished)
	}
	return share, now - start
}

func TestWeightFallsOnASlowHostAndClimbsBack(t *testing.T) {
	h := newHost()
	for step, phase := range []struct{ speed, least, most float64 }{
		{1, 1, 1}, {0.25, 0.1, 0.32}, {0.25, 0.28, 0.32}, {1, 0.28, 0.32}, {1, 0.45, 0.6}, {1, 0.6, 0.8}, {1, 0.7, 0.9}, {4, 0.8, 1}, {4, 1, 1},
	} {
		h.speed = steady(phase.speed)
		if share, end := h.run(0); share < phase.least || share > phase.most || end > window {
			t.Errorf("step %d has %.2f of the ceiling after %v, want %v to %v", step, share, end, phase.least, phase.most)
		}
	}
}

func TestSomeProofIsReadyHoweverTheHostSlows(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := newHost()
		if rapid.Bool().Draw(t, "tuned") {
			h = newTunedHost(ceiling)
		}
		for step := range 6 {
			speeds := rapid.SliceOfN(rapid.SampledFrom([]float64{0.001, 0.1, 0.5, 1, 10}), 10, 10).Draw(t, "speeds")
			h.speed = func(at time.Duration) float64 { return speeds[at*10/stepLength] }
			if share, end := h.run(0); share == 0 || share > 1 || end > window {
				t.Fatalf("step %d has %v of the ceiling after %v", step, share, end)
			}
		}
	})
}

func TestOneBadStepDoesNotSpoilTheRate(t *testing.T) {
	for name, c := range map[string]struct {
		delay time.Duration
		speed func(time.Duration) float64
		// light is how many later steps may be under the ceiling.
		light int
	}{
		"begun just before the send time": {delay: window - 8*time.Millisecond, speed: steady(1)},
		"begun after the send time":       {delay: window + time.Millisecond, speed: steady(1)},
		"paused past the step":            {speed: pausedBetween(100*time.Millisecond, 3*time.Second)},
		"paused for a part of the window": {speed: pausedBetween(20*time.Millisecond, 400*time.Millisecond), light: 1},
		"paused until the send time":      {speed: pausedBetween(20*time.Millisecond, 650*time.Millisecond), light: 2},
	} {
		h := newHost()
		h.overhead = 5 * time.Millisecond
		h.run(0)
		h.speed = c.speed
		h.run(c.delay)
		h.steps, h.speed = h.steps+3, steady(1)
		for range c.light {
			h.run(0)
		}
		if share, _ := h.run(0); share != 1 {
			t.Errorf("%s: %d steps on, the weight is %.3f of the ceiling", name, c.light+1, share)
		}
	}
}

func TestTheLeastWeightIsTriedUntilTheLastCall(t *testing.T) {
	p := New(Config{Least: least, Ceiling: ceiling})
	if order := p.Begin(window+1, window, lastCall); order != (Order{least, lastCall}) {
		t.Errorf("after the send time the order is %+v", order)
	}
	if order := p.Begin(lastCall, window, lastCall); order.Weight != 0 || p.Progress(lastCall, 0) || p.End(lastCall, 0, true).Weight != 0 {
		t.Errorf("at the last call the order is %+v, or proving goes on", order)
	}
}

func TestANodeThatAlwaysBeginsLateStillLearns(t *testing.T) {
	h := newHost()
	h.run(0)
	h.speed = steady(0.25)
	for range 10 {
		h.run(window * 2 / 3)
	}
	if h.Retries() != 0 {
		t.Errorf("the tenth late step has %d retries", h.Retries())
	}
}

func TestALightProofOutlastsAStall(t *testing.T) {
	h := &host{Pacer: New(Config{Least: least, Ceiling: ceiling / 4}), speed: steady(1)}
	h.run(0)
	h.speed = pausedBetween(5*time.Millisecond, window/2)
	if share, _ := h.run(0); share != 0.25 || h.Retries() > 0 {
		t.Errorf("it ends with %v of a quarter, after %d retries", share, h.Retries())
	}
}
