package sieve_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/sieve"
)

var executions = flag.Uint64("executions", 400, "random executions for each property test")

// A verdict is the Sieve invariant for one step. Other messages may go either way.
type verdict struct{ correct, antique []string }

func (v verdict) check(kept []string) string {
	for _, id := range v.correct {
		if !slices.Contains(kept, id) {
			return "SI2: dropped the correct message " + id
		}
	}
	for _, id := range v.antique {
		if slices.Contains(kept, id) {
			return "SI1: kept the antique message " + id
		}
	}
	return ""
}

// An execution has two correct nodes, which see different Byzantine messages, and an
// adversary that stays just under ρ, saves up work, and stamps and names what it likes.
type execution struct {
	rho        sieve.Rho
	random     *rand.Rand
	step       uint64
	all        dag
	verdicts   map[uint64]verdict
	deliveries [2][]delivery
	// A piece of work may span steps: spare[s] is what the adversary has not used of step s.
	spare []uint64
}

func newExecution(seed uint64) *execution {
	e := &execution{rho: third, random: rand.New(rand.NewPCG(seed, 0)), all: dag{}, verdicts: map[uint64]verdict{}}
	if seed%2 == 0 {
		e.rho = half
	}
	e.deliveries = [2][]delivery{{{}}, {{}}}
	return e
}

func (e *execution) advance(t *testing.T) {
	var correct []message
	for node := range 1 + e.random.IntN(2) {
		correct = append(correct, msg(fmt.Sprintf("c%d.%d", e.step, node), 2+e.random.Uint64N(12), ids(e.deliveries[node][e.step])...))
	}
	e.spare = append(e.spare, (weigh(correct)*e.rho.Num-1)/(e.rho.Den-e.rho.Num))
	for n := range e.random.IntN(3) {
		e.forge(fmt.Sprintf("b%d.%d", e.step, n))
	}
	e.all[e.step] = append(e.all[e.step], correct...)
	e.verdicts[e.step] = verdict{names(correct), e.verdicts[e.step].antique}
	for node, past := range e.deliveries {
		seen := where(e.all[e.step], func(m message) bool { return m.ID[0] == 'c' || e.random.IntN(2) == 0 })
		next, err := sieve.Online(e.rho, past[e.step], seen)
		if err != nil {
			t.Fatal(err)
		}
		e.deliveries[node] = append(past, next)
	}
	e.step++
}

// forge finishes a Byzantine message now, with work that was begun in this step or before.
func (e *execution) forge(id string) {
	begun := e.step - min(e.step, e.random.Uint64N(5)/2)
	m := msg(id, 0)
	for s := begun; s <= e.step; s++ {
		use := e.spare[s] / (1 + e.random.Uint64N(2))
		m.Weight, e.spare[s] = m.Weight+use, e.spare[s]-use
	}
	if m.Weight == 0 {
		return
	}
	stamp := e.random.Uint64N(e.step + 3)
	if e.random.IntN(2) == 0 {
		stamp = begun + e.random.Uint64N(2)
	}
	namesCorrect := e.random.IntN(2) == 0
	for _, n := range e.all[stamp-1] {
		var finished uint64
		if _, err := fmt.Sscanf(n.ID[1:], "%d", &finished); err != nil {
			panic(err)
		}
		exists := finished < begun || finished == begun && n.ID[0] == 'b'
		if exists && (n.ID[0] == 'b' || namesCorrect) && e.random.IntN(5) > 0 {
			m.Coffer = append(m.Coffer, n.ID)
		}
	}
	e.all[stamp] = append(e.all[stamp], m)
	if begun < stamp {
		e.verdicts[stamp] = verdict{e.verdicts[stamp].correct, append(e.verdicts[stamp].antique, id)}
	}
}

// eachView calls check at every step of many executions.
func eachView(t *testing.T, steps uint64, check func(e *execution) string) {
	for seed := range *executions {
		for e := newExecution(seed); e.step < steps; {
			e.advance(t)
			if problem := check(e); problem != "" {
				t.Fatalf("seed %d, step %d: %s\n%v", seed, e.step, problem, e.all)
			}
		}
	}
}

func (e *execution) check(kept []string) string { return e.verdicts[e.step-1].check(kept) }

func (e *execution) bootstrap(t *testing.T, from delivery) []string {
	got, err := sieve.Bootstrap(e.rho, from, e.step, e.all.history)
	if err != nil {
		t.Fatal(err)
	}
	return ids(got)
}

func TestOnlineSievePreservesTheInvariant(t *testing.T) {
	eachView(t, 10, func(e *execution) string {
		return e.check(ids(e.deliveries[0][e.step])) + e.check(ids(e.deliveries[1][e.step]))
	})
}

func TestBootstrapSievePreservesTheInvariantFromAnyEarlierDelivery(t *testing.T) {
	eachView(t, 10, func(e *execution) (problem string) {
		for _, from := range e.deliveries[0] {
			problem += e.check(e.bootstrap(t, from))
		}
		return problem
	})
}

func TestAlgorithm3AndBootstrapKeepTheSameInvariant(t *testing.T) {
	eachView(t, 5, func(e *execution) string {
		return e.check(algorithm3(e.rho, e.all, e.step)) + e.check(e.bootstrap(t, delivery{}))
	})
}

// The executions must be hard enough to break a bootstrap that is wrong.
func TestRepeatingOnlineSieveBreaksTheInvariant(t *testing.T) {
	broken, antique := 0, 0
	eachView(t, 10, func(e *execution) string {
		var d delivery
		for d.Step < e.step {
			var err error
			if d, err = sieve.Online(e.rho, d, e.all[d.Step]); err != nil {
				return err.Error()
			}
		}
		if e.check(ids(d)) != "" {
			broken++
		}
		antique += len(e.verdicts[e.step-1].antique)
		return ""
	})
	if broken == 0 || antique == 0 {
		t.Errorf("the executions had %d antique messages and broke %d views; want some of each", antique, broken)
	}
}

// Arbitrary graphs, wider than a word too, reach shortcuts that lawful executions do not.
func TestBootstrapMatchesItsPlainDefinition(t *testing.T) {
	nonEmpty := 0
	for seed := range *executions {
		random := rand.New(rand.NewPCG(seed, 1))
		rho := sieve.Rho{Num: 1 + random.Uint64N(5), Den: 10}
		steps, width := 1+random.Uint64N(7), 6
		if seed%100 == 0 {
			steps, width = 3, 70
		}
		d := dag{}
		for s := range steps {
			for n := range width - random.IntN(6) {
				density := random.Float64() + 0.2
				coffer := names(where(d[s-1], func(message) bool { return random.Float64() < density }))
				random.Shuffle(len(coffer), func(i, j int) { coffer[i], coffer[j] = coffer[j], coffer[i] })
				d[s] = append(d[s], msg(fmt.Sprint(s, ".", n), 1+random.Uint64N(4), coffer...))
			}
		}
		got, err := sieve.Bootstrap(rho, delivery{}, steps, d.history)
		wantKept(t, got, err, plainBootstrap(rho, d, steps)...)
		if len(got.Kept) > 0 {
			nonEmpty++
		}
	}
	if nonEmpty == 0 {
		t.Error("no graph kept anything")
	}
}
