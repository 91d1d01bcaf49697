package regression

import (
	"math"
	"slices"

	"github.com/sievebench/sievebench/internal/stat"
)

// A reading is how good a figure was in one run. All are logarithms, and higher is better.
type reading struct {
	level float64
	// Had nothing disturbed the run, the level might have been up to above higher, or below lower.
	above, below float64
	// host is the reference's level.
	host float64
}

// A gauge is one way to read a figure that depends on the host.
type gauge int

const (
	// byPeak reads the fastest brief timing. It is by far the steadiest, but blind to a stall that comes only now and then.
	byPeak gauge = iota
	// byBestSample reads the best whole sample of a timed figure, since load only ever makes one worse.
	byBestSample
	// byMedian is for what load can move either way, such as a ratio of two timings.
	byMedian
)

// leastDrift is how far each gauge can move between two runs that both look calm.
var leastDrift = [...]float64{byPeak: 0.10, byBestSample: 0.10, byMedian: 0.12}

// sensitivity is how many times as hard as the reference a figure can be hit by the host.
const sensitivity = 2

func (f *Figure) timed() bool { return f.Kind == Timed }

// gauges lists the ways to read p, the steadiest first. There is none for a figure that the host has no part in.
func (p *pair) gauges() (gauges []gauge) {
	if p.Kind == Count || p.Kind == Fraction { // these may be zero
		return nil
	}
	if p.all(func(o observation) bool { return len(o.Peaks) > 0 && o.Reference != nil && len(o.Reference.Peaks) > 0 }) {
		gauges = append(gauges, byPeak)
	}
	if p.timed() {
		return append(gauges, byBestSample)
	}
	if gauges == nil && (p.Kind == Ratio || !p.all(func(o observation) bool { return o.Reference == nil })) {
		return []gauge{byMedian}
	}
	return gauges
}

func (p *pair) all(holds func(observation) bool) bool {
	fails := func(o observation) bool { return !holds(o) }
	return !slices.ContainsFunc(p.old, fails) && !slices.ContainsFunc(p.new, fails)
}

func (p *pair) referenced() bool {
	return p.all(func(o observation) bool { return o.Reference != nil })
}

// sign turns the logarithm of a value into a level, and back.
func (f *Figure) sign() float64 {
	if f.LowerIsBetter {
		return -1
	}
	return 1
}

// best returns the highest level among values, and how far the best third of the others reach below it.
func best(sign float64, values []float64) (level, gap float64) {
	levels := make([]float64, len(values))
	for i, v := range values {
		levels[i] = sign * math.Log(v)
	}
	slices.Sort(levels)
	top := len(levels) - 1
	return levels[top], levels[top] - levels[top-len(levels)/3]
}

// crowding is how far load slowed the host: how far it held the reference's median under its peak.
func (o observation) crowding() float64 {
	if o.Reference == nil || len(o.Reference.Peaks) == 0 {
		return -math.Log1p(-o.load)
	}
	const onACalmHost = 0.04
	return max(0, math.Log(slices.Max(o.Reference.Peaks))-onACalmHost)
}

// hostAtItsBest leaves load out, since a figure's best sample may have escaped it.
func (o observation) hostAtItsBest() float64 {
	switch {
	case o.Reference == nil:
		return 0
	case len(o.Reference.Peaks) == 0:
		return math.Log(slices.Max(o.Reference.Samples))
	}
	return math.Log(o.Reference.Median * slices.Max(o.Reference.Peaks))
}

// read takes the figure's direction from the pair, so that runs cannot disagree on it.
func (g gauge) read(p *pair, o observation) (r reading) {
	sign := p.sign()
	r.host = o.hostAtItsBest()
	switch g {
	case byPeak:
		r.level, r.above = best(1, o.Peaks)
		r.level += sign * math.Log(o.Median)
		// If even the reference was seldom left alone, a figure may never have been.
		_, gap := best(1, o.Reference.Peaks)
		r.above = max(r.above, gap/2)
	case byBestSample:
		r.level, r.above = best(sign, o.Samples)
		if o.Reference == nil { // then the samples' scatter must stand for more
			r.above = r.level - sign*math.Log(o.Median)
		}
		r.above += sensitivity * o.crowding()
	case byMedian:
		r.level = sign * math.Log(o.Median)
		r.above = math.Log(o.High/o.Low) + sensitivity*o.crowding()
		r.below = r.above
	}
	return r
}

// enoughRuns show a spread between runs.
const enoughRuns = 3

// A level is how good a figure was over the runs of one build.
type level struct {
	middle, host float64
	// An undisturbed run would lie from bottom to top.
	bottom, top float64
	// spread is how far the best run lies above the middle one.
	spread  float64
	several bool
}

func (g gauge) level(p *pair, side []observation) level {
	var levels, hosts []float64
	var strongest reading
	for i, o := range side {
		r := g.read(p, o)
		if levels, hosts = append(levels, r.level), append(hosts, r.host); i == 0 || r.level > strongest.level {
			strongest = r
		}
	}
	if len(side) < enoughRuns {
		return level{middle: strongest.level, host: strongest.host, bottom: strongest.level - strongest.below, top: strongest.level + strongest.above}
	}
	l := level{middle: stat.Median(levels), host: stat.Median(hosts), top: strongest.level, several: true}
	if l.bottom = l.middle; g == byMedian {
		l.bottom = slices.Min(levels)
	}
	l.spread = l.top - l.bottom
	if g != byPeak { // if no run was calm, load may have held every sample down
		l.top += sensitivity * slices.Min(collect(side, observation.crowding))
	}
	return l
}

// A move is how one figure changed by one gauge.
type move struct {
	*pair
	before, after level
}

func (m move) size() float64   { return m.after.middle - m.before.middle }
func (m move) host() float64   { return m.after.host - m.before.host }
func (m move) several() bool   { return m.before.several && m.after.several }
func (m move) spread() float64 { return max(m.before.spread, m.after.spread) }
