package regression

import (
	"math"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/stat"
)

const (
	// blindSpot is the largest loss that drift may hide in a figure that is called unchanged.
	blindSpot = 0.2
	// fewestPeers can show how figures move together.
	fewestPeers = 4
	// greatestChange keeps a change finite.
	greatestChange = 1e30
	// mostPeers bounds the work for a file with very many figures.
	mostPeers = 200
	// A run of the network suite is one network, so its samples say nothing of the next.
	networkSuite = "network"
)

// A judge gives verdicts. It sets each figure's move beside the moves of its peers: the timed figures
// of its suite, which show how far this pair of runs scatters.
type judge struct {
	Options
	pairs []*pair
	peers map[peerGroup][]move
	// blind is set once a figure has been called a regression with no evidence on drift.
	blind bool
}

type peerGroup struct {
	suite string
	gauge gauge
}

func (g gauge) move(p *pair) move { return move{p, g.level(p, p.old), g.level(p, p.new)} }

func newJudge(pairs []*pair, o Options) *judge {
	j := &judge{Options: o, pairs: pairs, peers: map[peerGroup][]move{}}
	for _, p := range pairs {
		for _, g := range p.gauges() {
			if group := (peerGroup{p.Suite, g}); p.timed() && len(j.peers[group]) < mostPeers {
				j.peers[group] = append(j.peers[group], g.move(p))
			}
		}
	}
	return j
}

func (j *judge) judge(p *pair) Change {
	c := p.change()
	switch gauges := p.gauges(); {
	case slices.Equal(pooled(p.old), pooled(p.new)):
		c.Verdict = Unchanged
	case p.Suite == networkSuite:
		j.byRuns(p, &c)
	case gauges == nil:
		j.bySamples(p, &c)
	case !p.referenced() && min(len(p.old), len(p.new)) < enoughRuns && len(j.peers[peerGroup{p.Suite, byBestSample}]) < 2:
		j.bySamples(p, &c)
		j.blind = j.blind || c.Verdict == Regressed || c.Verdict == Improved
	default:
		j.byGauges(p, gauges, &c)
	}
	return c
}

// settle gives the verdict on a change that is certain or not.
func (j *judge) settle(p *pair, c *Change, certain bool) {
	switch {
	case math.Abs(c.Net) <= j.Threshold:
		c.Verdict = Unchanged
	case !certain:
		c.Verdict = Unclear
	case (c.Net < 0) == p.LowerIsBetter:
		c.Verdict = Improved
	default:
		c.Verdict = Regressed
	}
}

// bySamples is for a figure that does not drift, such as a size, or a latency in simulation.
func (j *judge) bySamples(p *pair, c *Change) {
	oldLow, oldHigh, _ := stat.Interval(pooled(p.old))
	newLow, newHigh, _ := stat.Interval(pooled(p.new))
	c.Net, c.NetLow, c.NetHigh = c.Change, relative(oldHigh, newLow), relative(oldLow, newHigh)
	// A count of faults that leaves zero needs no statistics.
	if p.Kind == Count && slices.Max(pooled(p.old)) == 0 && slices.Max(pooled(p.new)) > 0 {
		c.Net, c.NetHigh = 1, 1
		j.settle(p, c, true)
		return
	}
	j.settle(p, c, c.P < stat.Alpha && (c.NetLow > 0 || c.NetHigh < 0))
}

// byRuns takes each run as one sample. The two builds must lie further apart than either spreads.
func (j *judge) byRuns(p *pair, c *Change) {
	span := func(side []observation) (low, high float64) {
		medians := collect(side, func(o observation) float64 { return o.Median })
		return slices.Min(medians), slices.Max(medians)
	}
	oldLow, oldHigh := span(p.old)
	newLow, newHigh := span(p.new)
	c.Net, c.NetLow, c.NetHigh = c.Change, relative(oldHigh, newLow), relative(oldLow, newHigh)
	apart := max(newLow-oldHigh, oldLow-newHigh) > max(oldHigh-oldLow, newHigh-newLow)
	j.settle(p, c, apart && min(len(p.old), len(p.new)) >= enoughRuns)
}

// byGauges lets any gauge show a regression, and else goes by the steadiest.
func (j *judge) byGauges(p *pair, gauges []gauge, c *Change) {
	value := func(level float64) float64 { return math.Expm1(min(p.sign()*level, math.Log(greatestChange))) }
	for i, g := range gauges {
		e, by := j.estimate(g, g.move(p)), *c
		low, high := e.low-e.slack, e.high+e.slack
		by.Net, by.NetLow, by.NetHigh = value(e.net), min(value(low), value(high)), max(value(low), value(high))
		j.settle(p, &by, high < 0 || low > 0)
		if by.Verdict == Unchanged && low < math.Log1p(-max(blindSpot, min(j.Threshold, 0.99))) {
			by.Verdict = Unclear
		}
		// A loss that only the slack excuses is enough to withhold a clean bill.
		suspect := c.Verdict == Unchanged && e.high < 0 && math.Abs(by.Net) > j.Threshold
		if i == 0 || c.Verdict != Regressed && (by.Verdict == Regressed || suspect) {
			*c = by
		}
	}
}

// An estimate is a move with the host's part taken out. What the runs show of their own noise and of
// the host leaves room from low to high, and the spread between runs adds slack on either side.
type estimate struct{ net, low, high, slack float64 }

func (j *judge) estimate(g gauge, m move) estimate {
	peers := j.peers[peerGroup{m.Suite, min(g, byBestSample)}]
	host, least, most := j.hostsPart(m, peers)
	e := estimate{net: m.size() - host, low: m.after.bottom - m.before.top - most, high: m.after.top - m.before.bottom - least}
	const spreadsOfSlack, deviationsOfSlack = 2, 3
	e.slack = spreadsOfSlack * m.spread()
	if len(peers) >= fewestPeers {
		e.slack = spreadsOfSlack * stat.Median(collect(peers, move.spread))
		if g == byMedian {
			e.slack = max(e.slack, spreadsOfSlack*m.spread())
		}
	}
	if !m.several() {
		e.slack = max(e.slack, leastDrift[g])
		if m.referenced() && len(peers) >= fewestPeers {
			e.slack = max(e.slack, deviationsOfSlack*stat.Deviation(collect(peers, func(p move) float64 { return p.size() - p.host() })))
		}
	}
	if m.resized && g != byPeak {
		e.slack += math.Ln2
	}
	return e
}

// hostsPart returns how much of a move is likely the host's, and the least and most that could be.
func (j *judge) hostsPart(m move, peers []move) (likely, least, most float64) {
	if j.Interleaved {
		return 0, 0, 0
	}
	if m.referenced() {
		likely = m.host()
		least, most = min(0, sensitivity*likely), max(0, sensitivity*likely)
	} else {
		likely, least, most = peersPart(m, peers)
	}
	if !m.timed() { // the host's speed cancels in a ratio, but not wholly
		most = max(-least, most) / sensitivity
		return 0, -most, most
	}
	return likely, least, most
}

// peersPart stands in for a reference: the host may have done to a figure whatever befell several
// others of its suite, or any of its own hash function, which were timed in the same rounds.
func peersPart(m move, peers []move) (likely, least, most float64) {
	if len(peers) == 0 {
		return 0, 0, 0
	}
	if others := slices.DeleteFunc(slices.Clone(peers), func(p move) bool { return p.subject() == m.subject() }); len(others) >= fewestPeers {
		peers = others
	}
	sizes := slices.Sorted(slices.Values(collect(peers, move.size)))
	outliers := len(sizes) / 7
	least, most = min(0, sizes[outliers]), max(0, sizes[len(sizes)-1-outliers])
	for _, p := range peers {
		if p.pair != m.pair && p.hash() == m.hash() {
			least, most = min(least, p.size()), max(most, p.size())
		}
	}
	return stat.Median(sizes), least, most
}

// A series starts with what was timed, such as a backend, whose name starts with its hash function.
func (p *pair) subject() string { subject, _, _ := strings.Cut(p.Series, " "); return subject }
func (p *pair) hash() string    { hash, _, _ := strings.Cut(p.subject(), "-"); return hash }

// wholeHost returns how the host's speed changed: by the references, or else if nearly all timed figures moved one way.
func (j *judge) wholeHost() (shift float64, byReference bool) {
	var references, figures []float64
	typical := func(side []observation, value func(observation) float64) float64 {
		return math.Log(stat.Median(collect(side, value)))
	}
	for _, p := range j.pairs {
		if p.referenced() {
			speed := func(o observation) float64 { return o.Reference.Median }
			references = append(references, typical(p.new, speed)-typical(p.old, speed))
		} else if p.timed() && p.Suite != networkSuite {
			median := func(o observation) float64 { return o.Median }
			figures = append(figures, p.sign()*(typical(p.new, median)-typical(p.old, median)))
		}
	}
	switch slices.Sort(figures); {
	case j.Interleaved:
	case len(references) > 0:
		return stat.Median(references), true
	case len(figures) >= fewestPeers && figures[len(figures)/7]*figures[len(figures)-1-len(figures)/7] > 0:
		return stat.Median(figures), false
	}
	return 0, false
}

func collect[T observation | move](items []T, value func(T) float64) []float64 {
	values := make([]float64, len(items))
	for i, item := range items {
		values[i] = value(item)
	}
	return values
}
