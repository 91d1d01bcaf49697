package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/sieve"
)

func finishedWorld(t *testing.T, c Config, a adversary) (*world, error) {
	t.Helper()
	w, err := newWorld(t.Context(), c, settingOf(c))
	if err != nil {
		t.Fatal(err)
	}
	_, err = w.run(a)
	return w, err
}

// This audits the finished messages by the paper's definition, without the oracle's books.
func TestEveryAdversaryKeepsToTheModel(t *testing.T) {
	const steps = 40
	worlds := map[string]*world{}
	for _, name := range Adversaries() {
		w, err := finishedWorld(t, Config{Share: 0.33, Nodes: 5, Steps: steps, Churn: 0.3}, findAdversary(name).start())
		if err != nil {
			t.Fatal(err)
		}
		worlds[name] = w
	}
	d := drawer{stream(1, 0), Config{Share: 0.33, Nodes: 5, Steps: steps}}
	for i := range 20 {
		s := d.scenario()
		w, err := newWorld(t.Context(), s.config(), s.setting())
		if err == nil {
			_, err = w.run(newPlayer(s))
		}
		if err != nil {
			t.Fatal(err)
		}
		worlds[fmt.Sprint("scenario ", i)] = w
	}
	for name, w := range worlds {
		var byzantine, correct [steps][steps]uint64 // by the steps begun and finished in
		for _, m := range w.ledger.byID {
			if m.correct {
				correct[m.begun][m.finished] += m.Weight
			} else {
				byzantine[m.begun][m.finished] += m.Weight
			}
			for _, id := range m.Coffer {
				if named := w.ledger.byID[id]; named != nil && (named.begun > m.begun || named.correct && named.begun == m.begun) {
					t.Errorf("%s: %s names %s, which it could not know", name, m.name(), named.name())
				}
			}
		}
		for from := range steps {
			var b, c uint64
			for to := from; to < steps; to++ {
				for begun := from; begun <= to; begun++ {
					b, c = b+byzantine[begun][to], c+correct[begun][to]
				}
				if 100*b >= 33*(b+c) {
					t.Fatalf("%s has %d of %d in steps %d to %d", name, b, b+c, from, to)
				}
			}
		}
	}
}

type script struct{ onWork, onRelease func(*arena) }

func (s script) work(a *arena)    { s.onWork(a) }
func (s script) release(a *arena) { s.onRelease(a) }

func TestTheOracleRefusesACheat(t *testing.T) {
	idle := func(*arena) {}
	for name, cheat := range map[string]script{
		"too much weight":         {func(a *arena) { a.prove(a.plausible(a.step, a.left+1, a.committed)) }, idle},
		"a free ticket":           {func(a *arena) { new(silent).work(a); a.grind(1) }, idle},
		"work after seeing":       {idle, func(a *arena) { a.grind(1) }},
		"more than it has saved":  {func(a *arena) { a.proveSince(0, a.header(a.step, a.saved(0)+1, nil, a.committed)) }, idle},
		"a name from the future":  {func(a *arena) { a.proveSince(0, a.plausible(a.step, 1, a.committed)) }, idle},
		"a header with no weight": {func(a *arena) { a.begin(a.plausible(a.step, 0, a.committed)) }, idle},
	} {
		if _, err := finishedWorld(t, Config{Share: 0.33, Nodes: 2, Steps: 2}, cheat); err == nil || !strings.Contains(err.Error(), "broke the model") {
			t.Errorf("%s gave %v", name, err)
		}
	}
}

func TestTheAllowanceIsStrict(t *testing.T) {
	if got := newOracle(core.Genesis{}, nil, 0.25, nil).allowance(300); got != 99 {
		t.Errorf("a quarter against 300 allows %d, want 99", got)
	}
}

func TestTicketsWinInProportionToWork(t *testing.T) {
	const draws = 20000
	o, wins := &oracle{random: rand.New(rand.NewPCG(1, 1))}, 0
	for range draws {
		tickets := []hashers.Node{o.draw(1 << 20), o.draw(3 << 20)}
		if slices.Compare(tickets[0][:], tickets[1][:]) < 0 {
			wins++
		}
	}
	if share := float64(wins) / draws; math.Abs(share-0.25) > 0.015 {
		t.Errorf("a quarter of the work won %v of the lotteries", share)
	}
}

// The attacks on history must be strong enough to fool a joiner with a weaker bootstrap.
func TestForkAndBackdateDefeatOnlineSieveRepeated(t *testing.T) {
	for _, name := range []string{"fork", "backdate"} {
		w, err := finishedWorld(t, Config{Share: 0.33, Nodes: 5, Steps: 60, Churn: 0.3}, findAdversary(name).start())
		if err != nil {
			t.Fatal(err)
		}
		var d sieve.Delivery[core.ID]
		for d.Step < w.step {
			var messages []sieve.Message[core.ID]
			for _, m := range w.ledger.stamped[d.Step] {
				messages = append(messages, sieve.Message[core.ID]{ID: m.ID, Weight: m.Weight, Coffer: m.Coffer})
			}
			if d, err = sieve.Online(sieve.Rho{Num: 1, Den: 3}, d, messages); err != nil {
				t.Fatal(err)
			}
		}
		if slices.ContainsFunc(d.Kept, func(e sieve.Entry[core.ID]) bool { return w.ledger.byID[e.ID].correct }) {
			t.Errorf("%s left a correct message standing", name)
		}
	}
}

func TestTheRefereeCatchesARepeatedTransaction(t *testing.T) {
	w, err := finishedWorld(t, Config{Nodes: 1, Steps: 4}, none{})
	if err != nil {
		t.Fatal(err)
	}
	n := w.nodes[0]
	if err := n.store.Commit([]core.Commit{{Tip: n.store.tip, Txs: [][]byte{[]byte("0/0")}}}); err != nil {
		t.Fatal(err)
	}
	if w.checkCommits(n); w.referee.result.Violations[Consistency] != 1 {
		t.Errorf("the violations are %v", w.referee.result.Listed)
	}
}

func TestLatencyWaitsForEveryActiveNode(t *testing.T) {
	r, fast, slow := newReferee(0), &node{}, &node{}
	for step := range uint64(12) {
		switch step {
		case 3:
			fast.settled = 0 + 1
		case 7:
			fast.settled, slow.settled = 4+1, 2+1
		}
		r.endStep(step, []*node{fast, slow})
	}
	// The proposals of steps 4, 6 and 8 are overdue, and that of step 10 is not.
	if !slices.Equal(r.result.Latencies, []int{7, 5}) || r.result.Unfinished != 3 {
		t.Errorf("latencies %v, and %d unfinished", r.result.Latencies, r.result.Unfinished)
	}
}
