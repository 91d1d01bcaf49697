package pace

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func newTunedHost(most uint64) *host {
	return &host{Pacer: New(Config{Least: least, Ceiling: ceiling, Most: most, Tune: true}), speed: steady(1), overhead: time.Millisecond}
}

// An outcome sums up steps. A step is spoilt if it sends under a quarter of what its speed allows.
type outcome struct {
	margin         float64
	spoilt, missed int
}

func (h *host) runMany(t *testing.T, steps int, speedOf func() float64) (o outcome) {
	var possible, sent float64
	for range steps {
		speed := speedOf()
		h.speed = steady(speed)
		share, end := h.run(0)
		if share == 0 || end > window {
			o.missed++
		}
		most := speed * fullRate * window.Seconds() / ceiling
		if share < most/4 {
			o.spoilt++
		}
		possible, sent = possible+most, sent+share
	}
	o.margin = possible / sent
	t.Logf("%+v", o)
	return o
}

func noisy(seed uint64, mean, deviation float64) func() float64 {
	random := rand.New(rand.NewPCG(seed, 0))
	return func() float64 { return mean * math.Exp(deviation*random.NormFloat64()) }
}

func TestTheMarginFollowsTheNoiseAndFewStepsAreSpoilt(t *testing.T) {
	const steps = 2000
	random, drift, jitter := rand.New(rand.NewPCG(1, 0)), 1.0, noisy(2, 1, 0.005)
	for name, c := range map[string]struct {
		speed  func() float64
		margin float64
	}{
		"steady":          {noisy(1, 2, 0), 1.015},
		"1.5% of noise":   {noisy(1, 2, 0.015), 1.06},
		"10% of noise":    {noisy(1, 2, 0.1), 1.45},
		"a slow drift":    {func() float64 { drift *= math.Exp(0.003 * random.NormFloat64()); return drift * jitter() }, 1.04},
		"rare slow steps": {func() float64 { return jitter() / float64(1+random.IntN(50)/49) }, 1.06},
	} {
		t.Run(name, func(t *testing.T) {
			if o := newTunedHost(1<<40).runMany(t, steps, c.speed); o.margin > c.margin || o.spoilt > steps/100 || o.missed > 0 {
				t.Errorf("the outcome is %+v, and the margin may be %v", o, c.margin)
			}
		})
	}
}

func TestABusySpellLowersATunedWeightAndLeavesNoMark(t *testing.T) {
	h := newTunedHost(1 << 40)
	quiet := noisy(1, 1, 0.005)
	h.runMany(t, 200, quiet)
	if o := h.runMany(t, 1, noisy(1, 0.4, 0)); o.margin > 2 {
		t.Errorf("the first busy step has %+v", o)
	}
	if o := h.runMany(t, 200, noisy(1, 0.4, 0.1)); o.missed > 0 || o.spoilt > 10 {
		t.Errorf("the busy steps have %+v", o)
	}
	h.runMany(t, 2*levelSteps, quiet)
	if o := h.runMany(t, 50, quiet); o.margin > 1.04 {
		t.Errorf("the quiet steps that follow have %+v", o)
	}
}

func TestTuningKeepsToItsBound(t *testing.T) {
	h := newTunedHost(2 * ceiling)
	h.speed = steady(10)
	for step, want := range []float64{1, 2, 2} {
		if share, _ := h.run(0); share != want {
			t.Errorf("step %d has %v of the first guess, want %v", step, share, want)
		}
	}
}

func TestATunedNodeRecoversFromAPause(t *testing.T) {
	for _, until := range []time.Duration{400 * time.Millisecond, 650 * time.Millisecond, 3 * time.Second} {
		h := newTunedHost(1 << 40)
		h.runMany(t, 50, noisy(1, 1, 0))
		h.speed = pausedBetween(20*time.Millisecond, until)
		h.run(0)
		h.steps, h.speed = h.steps+3, steady(1)
		h.run(0)
		if o := h.runMany(t, 10, noisy(1, 1, 0)); o.margin > 1.06 {
			t.Errorf("after a pause until %v, the steps have %+v", until, o)
		}
	}
}

func TestAFrequentStallCostsLittleMoreThanItsLength(t *testing.T) {
	h, sent := newTunedHost(1<<40), 0.0
	for step := range 200 {
		if h.speed = steady(1); step%5 == 0 {
			at := time.Duration(step*37%400) * time.Millisecond
			h.speed = pausedBetween(at, at+window/6)
		}
		share, _ := h.run(0)
		sent += share * ceiling / 200
	}
	if used := sent / fullRate / window.Seconds(); used < 0.77 {
		t.Errorf("with stalls of a sixth of the window, %.2f of it is used", used)
	}
}

func TestMildSpellsOfNoiseDoNotHoldDownTheCalmSteps(t *testing.T) {
	h, calm, rough := newTunedHost(1<<40), noisy(1, 1, 0.005), noisy(2, 0.93, 0.05)
	for range 4 {
		h.runMany(t, 100, calm)
		h.runMany(t, 20, rough)
	}
	h.runMany(t, 2*levelSteps, calm)
	if o := h.runMany(t, 50, calm); o.margin > 1.06 {
		t.Errorf("the calm steps have %+v", o)
	}
}
