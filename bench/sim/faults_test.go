package sim

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
)

var long = flag.Bool("long", false, "run 10,000 seeds for each adversary, and of mixed faults")

func seeds(quick int) int {
	if *long {
		return 10_000
	}
	return quick
}

func TestMixedFaultsUndoNoCommitAndEveryRunCommitsAgain(t *testing.T) {
	c := Config{Adversary: "none", Nodes: 7, Steps: 100, Seed: 1, Patience: 30, Faults: Faults()}
	r, err := Sweep(t.Context(), c, seeds(20), nil)
	if err != nil || len(r.Listed) > 0 || len(r.Recoveries) < seeds(20) {
		t.Fatalf("%d recoveries, with error %v and violations %+v", len(r.Recoveries), err, r.Listed)
	}
	t.Logf("%d recoveries, of at most %d steps", len(r.Recoveries), slices.Max(r.Recoveries))
}

func TestNoAdversaryBreaksANodeThatHolds(t *testing.T) {
	for _, name := range Adversaries() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := Config{Adversary: name, Share: 0.33, Nodes: 4, Steps: 100, Seed: 1, Churn: 0.1, Patience: 30}
			if r, err := Sweep(t.Context(), c, seeds(2), nil); err != nil || len(r.Listed) > 0 || r.Height == 0 {
				t.Errorf("height %d, with error %v and violations %+v", r.Height, err, r.Listed)
			}
		})
	}
}

// A play is a run whose faults a test sets. Times are in steps.
type play struct{ *world }

func newPlay(t *testing.T, seed uint64, weights ...uint64) play {
	transcript := new(strings.Builder)
	c := Config{Nodes: len(weights), Weights: weights, Steps: 70, Seed: seed, Patience: 30, Transcript: transcript}
	w, err := newWorld(t.Context(), c, settingOf(c))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(transcript)
		}
	})
	return play{w}
}

func (p play) befall(step float64, fault func(*node), nodes ...int) {
	p.spell.ongoing, p.spell.count, p.spell.end = true, 1, max(p.spell.end, uint64(step))
	for _, i := range nodes {
		p.at(time.Duration(step*float64(p.genesis.Step)), func() { fault(p.nodes[i]) })
	}
}

func toSide(side int) func(*node) { return func(n *node) { n.moveTo(side) } }

// cutOff has a node notice at once that its links are gone, as when a hub's process ends.
func cutOff(n *node) {
	n.side = 1 + n.index
	for _, e := range slices.Clone(n.links) {
		n.unlink(e)
	}
}

func (p play) wantRecovery(t *testing.T, within int) {
	t.Helper()
	r, err := p.run(none{})
	if err != nil || len(r.Listed) > 0 || len(r.Recoveries) != 1 || r.Recoveries[0] > within {
		t.Errorf("recovery takes %v steps, with error %v and violations %+v", r.Recoveries, err, r.Listed)
	}
}

func TestNetworksCommitAgainWithinEightSteps(t *testing.T) {
	all := []int{0, 1, 2, 3}
	for name, faults := range map[string]func(p play, from float64){
		"all sleep": func(p play, from float64) {
			p.befall(from, (*node).sleep, all...)
			p.befall(from+4, (*node).wake, all...)
		},
		"all are killed, and restarted one by one": func(p play, from float64) {
			p.befall(from, (*node).kill, all...)
			for i := range all {
				p.befall(from+3*float64(i+1), (*node).start, i)
			}
		},
		"the hub is down": func(p play, from float64) {
			p.befall(from, cutOff, all...)
			p.befall(from+12, toSide(0), all...)
		},
		"two from two": func(p play, from float64) {
			p.befall(from, toSide(1), 2, 3)
			p.befall(from+20, toSide(0), 2, 3)
		},
		"two from one from one": func(p play, from float64) {
			p.befall(from, toSide(1), 2)
			p.befall(from, toSide(2), 3)
			p.befall(from+20, toSide(0), 2, 3)
		},
		"two clocks are an hour ahead for five steps": func(p play, from float64) {
			p.befall(from, func(n *node) { n.moveClock(time.Hour) }, 0, 1)
			p.befall(from+5, func(n *node) { n.moveClock(-time.Hour) }, 0, 1)
		},
		"every clock is an hour ahead for five steps": func(p play, from float64) {
			p.befall(from, func(n *node) { n.moveClock(time.Hour) }, all...)
			p.befall(from+5, func(n *node) { n.moveClock(-time.Hour) }, all...)
		},
		// Each node then delivers its own message only, and is on a line of its own.
		"every message of one step is late": func(p play, from float64) {
			p.befall(float64(int(from))+0.4, func(n *node) { n.side = 1 + n.index }, all...)
			p.befall(float64(int(from))+1.1, func(n *node) { n.side = 0; n.readAll() }, all...)
		},
	} {
		for i, from := range []float64{10.2, 10.52, 10.9, 11.2, 11.55, 11.9} {
			t.Run(fmt.Sprint(name, " at ", from), func(t *testing.T) {
				p := newPlay(t, uint64(i), 1, 1, 1, 1)
				faults(p, from)
				p.wantRecovery(t, 8)
			})
		}
	}
}

// Node 0 commits a block that node 1 has only voted for. Node 1 comes back to find the line of the other side alive.
func TestALockCarriesACommitToAnotherLine(t *testing.T) {
	p := newPlay(t, 1, 10, 60, 15, 15)
	p.befall(10.2, toSide(1), 2, 3)
	p.befall(16.9, (*node).kill, 1)
	p.befall(17.2, (*node).kill, 0)
	p.befall(20.2, toSide(0), 2, 3)
	p.befall(21.2, (*node).start, 1)
	p.befall(32.2, (*node).start, 0)
	p.wantRecovery(t, 8)
}

func TestTheRefereeCatchesANetworkThatNeverRecovers(t *testing.T) {
	p := newPlay(t, 1, 1, 1)
	p.befall(10.2, cutOff, 0, 1)
	if r, err := p.run(none{}); err != nil || r.Violations[Recovery] != 1 {
		t.Errorf("the error is %v, and the violations are %+v", err, r.Listed)
	}
}

// Each pair commits by itself once its patience is over, and then all four share a line.
func TestPairsThatRunInTurnKnowThatTheyHaveForked(t *testing.T) {
	p := newPlay(t, 1, 1, 1, 1, 1)
	p.config.Patience, p.config.Steps = 4, 100
	p.befall(10.2, (*node).kill, 2, 3)
	p.befall(30.2, (*node).kill, 0, 1)
	p.befall(31.2, (*node).start, 2, 3)
	p.befall(55.2, (*node).start, 0, 1)
	r, err := p.run(none{})
	if err != nil || r.Violations[Consistency] == 0 || r.Violations[SilentFork] > 0 {
		t.Fatalf("the error is %v, and the violations are %+v", err, r.Listed)
	}
	for _, n := range p.nodes {
		if !n.stopped && n.protocol.Status().State != machine.Forked {
			t.Errorf("%s is %+v", n.label(), n.protocol.Status())
		}
	}
}

func TestSilentDiffersFromNone(t *testing.T) {
	latency := func(name string) (sum int) {
		r, err := Run(t.Context(), Config{Adversary: name, Share: 0.33, Nodes: 5, Steps: 100, Seed: 1})
		if err != nil {
			t.Fatal(err)
		}
		for _, steps := range r.Latencies {
			sum += steps - bestLatency
		}
		return sum
	}
	if calm, silent := latency("none"), latency("silent"); calm != 0 || silent == 0 {
		t.Errorf("steps lost: %d with none, and %d with silent", calm, silent)
	}
}
