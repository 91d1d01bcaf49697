// Package pace decides which proofs a node makes in a step, so that the heaviest one that can be ready
// at the send time is. It has no clock: its caller passes times, counted from any fixed moment.
package pace

import (
	"math"
	"time"
)

// UntunedShare is the most of its window that a node without Tune plans to use.
const UntunedShare = 0.92

const (
	// After a proof has failed, a weight is sized to take this share of the time that is left.
	retryShare = 0.7
	// A proof is judged by its progress only after this share of its time, since it may start slowly.
	graceShare = 0.3
	// The least weight is proved first, as a fallback, if the real weight is this many times heavier.
	fallbackRatio = 16
	// The usual window shrinks by this factor in a step, so that a node that always begins late still learns.
	windowDecay = 0.9
)

// Config bounds the weights.
type Config struct {
	// Least is the least weight of the genesis.
	Least uint64
	// Ceiling is never exceeded without Tune. With Tune it is the first guess, and Most is the bound.
	Ceiling, Most uint64
	Tune          bool
}

// An Order is a proof to make, and the time at which to give it up. A Weight of 0 ends the step's proving.
type Order struct {
	Weight   uint64
	Deadline time.Duration
}

// A Pacer orders one proof at a time. Each order is answered by End, or abandoned by the next Begin.
type Pacer struct {
	config   Config
	estimate estimate
	tuner    tuner
	// window is the time that a step usually leaves for proving.
	window time.Duration
	// overran is set if the last proof ended after its step's last call.
	overran bool
	step    step
}

// A step is the state of the proving between one Begin and the next.
type step struct {
	begun, sendAt, lastCall time.Duration
	// late is set if the step was begun with under half the usual window. Short proofs understate the rate.
	late    bool
	plan    plan
	best    uint64
	retries int
	// leaves were built in the time proving, in all proofs but the fallback.
	leaves  uint64
	proving time.Duration

	order    Order
	ordered  time.Duration
	fallback bool
}

// A plan sizes the next proof. Rates are in leaves a second.
type plan struct {
	rate, share float64
	most        uint64
	// fastest is the best that the host can be hoped to do, or 0 if that is not known.
	fastest float64
}

// New returns a Pacer that has timed nothing yet, and so starts at the ceiling.
func New(c Config) *Pacer { return &Pacer{config: c, estimate: newEstimate()} }

// Begin starts a step whose proof is due at sendAt. If there is none by then, the least weight is tried until lastCall.
func (p *Pacer) Begin(now, sendAt, lastCall time.Duration) Order {
	p.window = max(sendAt-now, time.Duration(windowDecay*float64(p.window)))
	p.estimate.nextStep()
	p.step = step{begun: now, sendAt: sendAt, lastCall: lastCall, late: sendAt-now <= p.window/2}
	p.step.plan = plan{rate: p.estimate.rate, share: UntunedShare, most: p.config.Ceiling}
	if len(p.tuner.recent) > 0 {
		p.step.plan = p.tuner.plan(max(p.config.Most, p.config.Ceiling))
	}
	if p.weightAt(now)/fallbackRatio >= p.config.Least {
		p.step.fallback = true
		return p.issue(now, p.config.Least)
	}
	return p.issue(now, p.weightAt(now))
}

// Progress says whether the proof under way, which has built so many leaves, should go on. Calling it is optional.
func (p *Pacer) Progress(now time.Duration, leaves uint64) (keepGoing bool) {
	s := &p.step
	if s.order.Weight == 0 || now > s.order.Deadline {
		return false
	}
	if s.order.Weight == p.config.Least {
		return true
	}
	finishesAt := func(rate float64) bool {
		return float64(leaves)+rate*(s.order.Deadline-now).Seconds() >= float64(s.order.Weight)
	}
	// A tuned proof has too little slack to be judged by its pace so far, which is often a little behind.
	if s.plan.fastest > 0 {
		return finishesAt(s.plan.fastest)
	}
	used := float64(now-s.ordered) / float64(s.order.Deadline-s.ordered)
	onSchedule := used < graceShare || float64(leaves)/float64(s.order.Weight) >= used
	// A proof far under the host's means can make up for a stall.
	return onSchedule || !math.IsInf(s.plan.rate, 1) && finishesAt(s.plan.rate/2)
}

// End takes the outcome of the last order, finished or given up, and returns the next.
func (p *Pacer) End(now time.Duration, leaves uint64, finished bool) Order {
	s := &p.step
	if s.order.Weight == 0 {
		return Order{}
	}
	if finished {
		s.best, leaves = s.order.Weight, s.order.Weight
	}
	if s.fallback {
		s.fallback = false
		return p.issue(now, p.weightAt(now))
	}
	rate := rateOf(leaves, now-s.ordered)
	s.leaves, s.proving = s.leaves+leaves, s.proving+now-s.ordered
	telling := p.telling(now)
	if telling {
		p.estimate.observe(rate, finished)
	}
	next := uint64(0)
	if !finished && s.order.Weight != p.config.Least {
		s.retries++
		s.plan = plan{rate: min(s.plan.rate, rate), share: retryShare, most: s.plan.most}
		next = p.weightAt(now)
	}
	if p.issue(now, next).Weight == 0 && telling && p.config.Tune {
		p.tuner.observe(rateOf(s.leaves, s.proving), float64(s.proving)/float64(s.sendAt-s.begun), s.retries > 0)
	}
	return s.order
}

// Retries counts the proofs that were given up in this step.
func (p *Pacer) Retries() int { return p.step.retries }

func rateOf(leaves uint64, d time.Duration) float64 {
	return float64(leaves) / max(d, time.Microsecond).Seconds()
}

// telling reports whether a proof that ends now tells of the host's speed.
func (p *Pacer) telling(now time.Duration) bool {
	// A proof outlasts the last call once if the process was paused, and again only if the host is that slow.
	overran := now > p.step.lastCall
	paused := overran && !p.overran
	p.overran = overran
	return !paused && !p.step.late
}

func (p *Pacer) weightAt(now time.Duration) uint64 {
	s := &p.step
	if now >= s.sendAt {
		return p.config.Least
	}
	return max(p.config.Least, uint64(min(s.plan.rate*s.plan.share*(s.sendAt-now).Seconds(), float64(s.plan.most))))
}

// issue orders a weight, unless it would add nothing or its time is up.
func (p *Pacer) issue(now time.Duration, weight uint64) Order {
	s := &p.step
	s.order, s.ordered = Order{Weight: weight, Deadline: s.sendAt}, now
	if weight == p.config.Least {
		s.order.Deadline = s.lastCall
	}
	if weight <= s.best || now >= s.order.Deadline {
		s.order = Order{}
	}
	return s.order
}
