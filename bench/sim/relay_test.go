package sim

import (
	"cmp"
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

// A trial is a race whose reserve is in one-copy times.
type trial struct {
	name    string
	reserve float64
	race
}

// run fills in 50 Mbit/s and four steps, and wants every correct message in time.
func (c trial) run(t *testing.T) []lap {
	r := c.race
	r.bits, r.steps = cmp.Or(r.bits, 50e6), cmp.Or(r.steps, 4)
	r.reserve = time.Duration(c.reserve * float64(r.oneCopy()))
	laps, result, err := r.run(t.Context())
	if err != nil || len(result.Listed) > 0 {
		t.Errorf("the error is %v, and the first violations are %+v", err, result.Listed[:min(len(result.Listed), 2)])
	}
	line := fmt.Sprintf("one copy %v; last message, and copies:", r.oneCopy().Round(ms))
	for i, lap := range laps {
		line += fmt.Sprintf("  %.2f× %.2f", float64(lap.last)/float64(r.oneCopy()), lap.copies)
		if lap.arrivals != r.nodes*r.nodes || lap.last > r.reserve {
			t.Errorf("in step %d, %d arrivals are missing and the last takes %v of %v", i, r.nodes*r.nodes-lap.arrivals, lap.last, r.reserve)
		}
		if r.attack == (attack{}) && lap.copies > 1.3 {
			t.Errorf("step %d moves %.2f copies", i, lap.copies)
		}
	}
	t.Log(line)
	return laps
}

func runAll(t *testing.T, trials []trial) {
	for _, c := range trials {
		t.Run(c.name, func(t *testing.T) { c.run(t) })
	}
}

// spread gives the nodes weights from the full one down to a hundredth.
func spread(nodes int) func(int) uint64 {
	return func(i int) uint64 { return uint64(raceWeight * math.Pow(100, -float64(i)/float64(nodes))) }
}

func TestEveryShapeMovesOneCopyInTime(t *testing.T) {
	runAll(t, []trial{
		{"mesh of 8", 1.6, race{nodes: 8, graph: meshOf}},
		{"mesh of 24", 1.6, race{nodes: 24, graph: meshOf}},
		{"full blocks", 18, race{nodes: 8, graph: meshOf, blockBytes: 1 << 20}},
		{"unequal weights", 2, race{nodes: 8, graph: meshOf, delay: 10 * ms, weightOf: spread(8)}},
		{"star", 13, race{nodes: 12, graph: starOf, delay: 10 * ms}},
		{"line", 5, race{nodes: 8, graph: lineOf, delay: 10 * ms}},
		{"two sites", 5.5, race{nodes: 12, graph: twoSitesOf, delay: 20 * ms}},
		{"dense", 2.2, race{nodes: 31, graph: randomDials(8), delay: 10 * ms, steps: 2}},
		{"random", 2.5, race{nodes: 24, graph: randomDials(3), delay: 10 * ms}},
		{"random and unequal", 2.5, race{nodes: 24, graph: randomDials(3), delay: 10 * ms, weightOf: spread(24)}},
	})
}

func TestFalseAnnouncersDelayNothingPastTheReserve(t *testing.T) {
	for seed := range uint64(2) {
		for _, a := range []attack{{}, {pace: 15 * ms}, {pace: 30 * ms}, {pace: 15 * ms, forge: true}} {
			a.lies = true
			runAll(t, []trial{
				{fmt.Sprint("mesh ", a.pace, a.forge), 1.6, race{nodes: 6, attackers: 2, graph: meshOf, attack: a, seed: seed}},
				{fmt.Sprint("random ", a.pace, a.forge), 3, race{nodes: 18, attackers: 6, graph: randomDials(3), delay: 10 * ms, attack: a, seed: seed}},
			})
		}
	}
}

func TestLiarsInARowDelayNothingWhereRoundTripsFillTheReserve(t *testing.T) {
	for _, pace := range []time.Duration{0, 10 * ms} {
		r := race{nodes: 21, attackers: 10, graph: randomDials(8), bits: 1e9, delay: 25 * ms, attack: attack{lies: true, pace: pace}, steps: 3}
		runAll(t, []trial{{pace.String(), 13, r}})
	}
}

func TestDialledPeersKeepAShareAmongSybils(t *testing.T) {
	runAll(t, []trial{
		{"that ask for everything", 3, race{nodes: 12, sybils: 100, graph: randomDials(3), delay: 5 * ms, attack: attack{leech: true}}},
		{"that announce everything", 3, race{nodes: 12, sybils: 100, graph: randomDials(3), delay: 5 * ms, attack: attack{lies: true}}},
	})
}

func TestFloodsDelayNothingAndKeepToTheBudget(t *testing.T) {
	for name, flood := range map[string]attack{
		"light":             {weight: lightest, size: 40_000, lead: 100 * ms},
		"light and on time": {weight: lightest, size: 40_000},
		"oversized":         {weight: lightest, size: oversize, lead: 100 * ms},
		"heavy, oversized":  {weight: raceWeight, size: oversize, lead: 10 * ms},
		"hoard":             {weight: raceWeight, size: raceSize, lead: 10 * ms, hoard: 500},
	} {
		t.Run(name, func(t *testing.T) {
			laps := trial{name, 1.75, race{nodes: 6, attackers: 2, graph: meshOf, delay: ms, attack: flood, steps: 3}}.run(t)
			// The slow lane's budget, and the one message that ends it.
			if most := laps[attackFrom].mostBytes; most > 33<<20+flood.size {
				t.Errorf("a node takes %d bytes of a step", most)
			}
		})
	}
}

func TestLargeNetworks(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	open := func(nodes, attackers int, bits float64, a attack) race {
		return race{nodes: nodes, attackers: attackers, graph: randomDials(8), bits: bits, delay: 20 * ms, attack: a, steps: 3}
	}
	unequal := open(100, 0, 50e6, attack{})
	unequal.weightOf = spread(100)
	runAll(t, []trial{
		{"100 at 50 Mbit", 2.2, open(100, 0, 50e6, attack{})},
		{"100 at 1 Gbit", 5, open(100, 0, 1e9, attack{})},
		{"100 of unequal weights", 2.2, unequal},
		{"100 with 25 silent", 2.2, open(75, 25, 50e6, attack{lies: true})},
		{"100 with 25 slow", 2.2, open(75, 25, 50e6, attack{lies: true, pace: 50 * ms})},
		{"100 with 25 forging", 2.2, open(75, 25, 50e6, attack{lies: true, pace: 40 * ms, forge: true})},
		{"100 with 25 flooding", 2.2, open(75, 25, 50e6, attack{weight: raceWeight / 16, size: 75_000, lead: 2 * time.Second})},
	})
}

// A plannedNetwork is one for which the planner's model gives a reserve.
type plannedNetwork struct {
	shape            results.Shape
	nodes            int
	bandwidth, delay float64
}

// simulate returns the simulated time of the last arrival, and the model's with and without an attack.
// The simulator has no slow start, so that term is left out.
func (n plannedNetwork) simulate(t *testing.T, attackers int, a attack, seed uint64) (last, quiet, reserve float64) {
	s := results.DefaultSettings()
	s.Shape, s.Nodes, s.Bandwidth, s.BlockBytes = n.shape, n.nodes, n.bandwidth, 0
	s.RoundTripSeconds, s.DelaySeconds = 2*n.delay, float64(budget.Hops(n.shape, n.nodes))*n.delay
	b := results.Budget{ProofBytes: raceSize, MessageBytes: raceSize, Relay: budget.Relay(s, raceSize, 1e-3), Reserve: results.Reserve{Delay: s.DelaySeconds}}
	b.Relay.SlowStart = 0
	quiet = s.DelaySeconds + b.Relay.Total()
	b.Relay.Flood = budget.EvenFloodShare * budget.FloodSeconds(b, n.nodes)
	reserve = s.DelaySeconds + b.Relay.Total() + budget.StallSeconds(b)
	graph := map[results.Shape]graph{results.Open: randomDials(8), results.Mesh: meshOf, results.Star: starOf, results.Line: lineOf, results.TwoSites: twoSitesOf}[n.shape]
	laps, _, err := race{
		nodes: n.nodes, attackers: attackers, graph: graph, attack: a, bits: n.bandwidth,
		delay: budget.Duration(n.delay), reserve: budget.Duration(reserve), steps: attackFrom + 1, seed: seed,
	}.run(t.Context())
	if err != nil || laps[attackFrom].arrivals != n.nodes*n.nodes {
		t.Fatalf("%v: the error is %v, and the steps are %+v", n, err, laps)
	}
	return laps[attackFrom].last.Seconds(), quiet, reserve
}

func TestThePlannersModelIsJustAboveTheSimulatedRelay(t *testing.T) {
	networks := []plannedNetwork{{results.Mesh, 8, 50e6, 0.01}, {results.Star, 8, 50e6, 0.01}, {results.Line, 8, 50e6, 0.01}, {results.TwoSites, 12, 50e6, 0.02}, {results.Open, 32, 50e6, 0.01}}
	if *long {
		networks = append(networks, plannedNetwork{results.Open, 100, 50e6, 0.02}, plannedNetwork{results.Open, 100, 1e9, 0.025}, plannedNetwork{results.Open, 300, 1e9, 0.025})
	}
	for _, n := range networks {
		last, quiet, _ := n.simulate(t, 0, attack{}, 1)
		if t.Logf("%v: %.3f s, and %.2f times that by the model", n, last, quiet/last); quiet < last || quiet > 1.35*last {
			t.Fail()
		}
	}
}

func TestThePlannedReserveHoldsTheSimulatedAttacks(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and it shares nothing between goroutines")
	}
	// Each attacker spends a correct node's work, or three quarters of it on a message that is just heavy enough to go first.
	const fastFlood = "a flood in the fast lane"
	attacks := map[string]attack{
		fastFlood: {weight: raceWeight*budget.FastLane + racePaths, size: raceSize},
		"silence": {lies: true}, "all but the end": {lies: true, pace: ms}, "taking only": {leech: true},
	}
	networks, seeds := []plannedNetwork{{results.Mesh, 9, 50e6, 0.01}, {results.Mesh, 24, 50e6, 0.0005}, {results.Open, 21, 50e6, 0.01}, {results.Open, 21, 1e9, 0.025}}, uint64(1)
	if *long {
		attacks["a drip"], attacks["a slow drip"] = attack{lies: true, pace: 10 * ms}, attack{lies: true, pace: 50 * ms}
		attacks["a late drip"], attacks["forgery"] = attack{lies: true, pace: 10 * ms, wait: 50 * ms}, attack{lies: true, pace: 10 * ms, forge: true}
		attacks["a false push"], attacks["a dripping push"] = attack{lies: true, pushAfter: 50 * ms}, attack{lies: true, pushAfter: 50 * ms, pace: 20 * ms, wait: 100 * ms}
		attacks["a light flood"], attacks["an oversized flood"] = attack{weight: raceWeight / 16, size: raceSize}, attack{weight: raceWeight / 2, size: oversize}
		networks, seeds = append(networks, plannedNetwork{results.Open, 60, 1e9, 0.025}), 3
	}
	for _, n := range networks {
		for name, a := range attacks {
			attackers, worst := (n.nodes-1)/2, 0.0
			if name == fastFlood {
				attackers = n.nodes * 2 / 3
			}
			for seed := range seeds {
				last, _, reserve := n.simulate(t, attackers, a, 1+seed)
				worst = max(worst, last/reserve)
			}
			if t.Logf("%v, %s: %.2f of the reserve", n, name, worst); worst > 1 {
				t.Fail()
			}
		}
	}
}
