package pace

import (
	"math"
	"slices"
)

const (
	// remembered is how many steps a tuner learns from.
	remembered = 512
	// The host's level is its rate over so many steps.
	levelSteps = 3
	// Only steps begun in a like mood count, so that a busy spell leaves no mark on quiet ones. That is a level
	// within likeLevel, and being unsettled or not: whether one of the level's steps missed its own by over calmSpeed.
	likeLevel, calmSpeed = 1.15, 0.04
	// blindShare is for a mood that has not been seen.
	blindShare = 0.8
	// A step is spoilt if it sends under spoiltShare of what the host could prove. The aim is half of the 1 in 100
	// allowed, since the share is fitted to the very steps that it is judged by. One freak is always forgiven.
	spoiltShare, spoiltRate = 0.25, 0.005
	// The share is cut by (leastDoubt + doubtPerSpread · spread) / √steps, for what so few steps have not shown.
	leastDoubt, doubtPerSpread = 0.05, 2
	// A proof may always hope to run this much faster than the level.
	leastHope = 1.01
)

// A tuner finds the share of its window that a node should plan to use. It tries shares on the recent
// steps, and takes the one that would have sent the most work while spoiling few of them.
type tuner struct {
	recent []sample
	// mood and share are those of the last plan.
	mood
	share float64
}

// A mood is how the host was doing when a step began. The level is 0 before the first plan.
type mood struct {
	level     float64
	unsettled bool
}

func (m mood) like(other mood) bool {
	return m.unsettled == other.unsettled && m.level < other.level*likeLevel && other.level < m.level*likeLevel
}

// A sample is one step. Its speed is the work that its window had room for, as a share of what the level promised.
type sample struct {
	mood
	rate, speed float64
}

// observe takes a step's rate, and the share of the window that it was measured over.
func (t *tuner) observe(rate, used float64, gaveUp bool) {
	s := sample{mood: t.mood, rate: max(rate, 1), speed: 1}
	if t.level > 0 {
		// The rest of the window counts at the level. Else a stall would seem worse the lighter the proof.
		s.speed = 1 + min(used, 1)*(s.rate/t.level-1)
	}
	// A proof that fails in its last phase has all its leaves built, and would seem fast enough.
	if gaveUp && t.level > 0 {
		s.speed = min(s.speed, 0.99*t.share)
	}
	t.recent = append(t.recent[max(0, len(t.recent)-remembered+1):], s)
}

func (t *tuner) plan(most uint64) plan {
	t.mood = moodAfter(t.recent[max(0, len(t.recent)-levelSteps):])
	var speeds []float64
	for _, s := range t.recent {
		if s.like(t.mood) {
			speeds = append(speeds, s.speed)
		}
	}
	if len(speeds) == 0 {
		t.share = blindShare
		return plan{t.level, t.share, most, t.level * leastHope}
	}
	slices.Sort(speeds)
	quantile := func(q float64) float64 { return speeds[int(q*float64(len(speeds)))] }
	hope, spread := max(leastHope, quantile(0.75)), quantile(0.5)-quantile(0.25)
	doubt := (leastDoubt + doubtPerSpread*spread) / math.Sqrt(float64(len(speeds)))
	t.share = min(bestShare(speeds, hope), 1) * max(1-doubt, retryShare)
	return plan{t.level, t.share, most, t.level * hope}
}

func moodAfter(last []sample) (m mood) {
	var rates []float64
	for _, s := range last {
		rates, m.level = append(rates, s.rate), m.level+s.rate/float64(len(last))
		m.unsettled = m.unsettled || math.Abs(s.speed-1) > calmSpeed
	}
	// One slow step must not move the level.
	if slices.Sort(rates); m.unsettled {
		m.level = rates[len(rates)/2]
	}
	return m
}

// bestShare takes speeds in ascending order. A share that is best is always one of them, and none in the upper half.
func bestShare(speeds []float64, hope float64) (best float64) {
	mostWork := 0.0
	for failures, share := range speeds[:len(speeds)/2+1] {
		work, spoilt := share*float64(len(speeds)-failures), 0.0
		for _, speed := range speeds[:failures] {
			rescued := rescue(speed, share, hope)
			if work += rescued; rescued < spoiltShare*speed {
				spoilt++
			}
		}
		if work > mostWork && spoilt <= max(1, spoiltRate*float64(len(speeds))) {
			best, mostWork = share, work
		}
	}
	return best
}

// rescue returns the work of the lighter proof that follows a first one which ran at too low a speed.
// The first is given up when even the speed hoped for would no longer finish it.
func rescue(speed, share, hope float64) float64 {
	if speed >= share {
		return share
	}
	givenUp := (hope - share) / (hope - speed)
	return (1 - givenUp) * speed * retryShare
}
