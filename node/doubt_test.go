package node

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A movableClock is a wall clock that a test can set forward or back.
type movableClock struct{ offset atomic.Int64 }

func (c *movableClock) now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.offset.Load()))
}

func TestNodeRecoversFromJumpsOfItsClock(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, time.Second)
	var clock movableClock
	steady := launch(t, Config{Genesis: g, Weight: 4 * testWeight})
	jumpy := launch(t, Config{Genesis: g, wallClock: clock.now}, steady)
	agree(t, steady, jumpy)
	for _, jump := range []time.Duration{time.Hour, -time.Hour} {
		clock.offset.Store(int64(jump))
		time.Sleep(2 * testStep)
		clock.offset.Store(0)
		agree(t, steady, jumpy)
	}
	if !jumpy.doubted(doubtClock) {
		t.Error("no jump was noticed")
	}
}

func TestHeavyLateMessageRaisesDoubtAndALightOneDoesNot(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, time.Second)
	n := launch(t, Config{Genesis: g})
	sender := new(rogue).start(t, g, n.Addrs()...)
	sendLate := func(weight uint64) {
		before := value(n.metrics.lateWeight)
		must(t, sender.SendMessage(t.Context(), proved(t, g, core.Header{Step: n.currentStep() - 1, Weight: weight}).Encode()))
		await(t, "it to count as late", func() bool { return value(n.metrics.lateWeight) == before+float64(weight) })
	}
	agree(t, n)
	sendLate(g.MinWeight)
	if agree(t, n); n.doubted(doubtLate) && n.latest.Load().Weight == testWeight {
		t.Fatal("a light message raised doubt")
	}
	await(t, "doubt", func() bool {
		sendLate(testWeight * 3 / 4)
		agree(t, n)
		return n.doubted(doubtLate)
	})
}

// Under the strict cut-off such a step is empty at every node, or has only its own message. Either
// would end the network, unless nodes in doubt build on what came late.
func TestNetworkSurvivesAStepInWhichEveryMessageIsLate(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, time.Second)
	const hiccup = 4
	var nodes []*Node
	var doubtful sync.Map
	for i := range 4 {
		nodes = append(nodes, launch(t, Config{Genesis: g, OnStep: func(r Report) {
			if r.Doubtful {
				doubtful.Store(i, true)
			}
		}}, nodes...))
	}
	await(t, "the step", func() bool { return nodes[0].currentStep() >= hiccup })
	step := nodes[0].currentStep()
	for _, n := range nodes {
		await(t, "its delivery", func() bool { return n.inbox.begun.Load() >= step })
		n.inbox.begun.Store(step + 1) // all that arrives from now on counts as late
	}
	agree(t, nodes...)
	agree(t, nodes...)
	for i := range nodes {
		if _, was := doubtful.Load(i); !was {
			t.Errorf("node %d trusted its delivery", i)
		}
	}
}

func TestConflictStopsTheNode(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, time.Second)
	reports := make(chan Report, 1024)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	n, err := Start(ctx, Config{Genesis: g, DataDir: t.TempDir(), Weight: testWeight, OnStep: func(r Report) { reports <- r }})
	must(t, err)
	sender := new(rogue).start(t, g, n.Addrs()...)
	stopped := make(chan error, 1)
	go func() { stopped <- n.Wait() }()
	// An adversary with most of the power names what the node names, and votes for a rival chain.
	rival := mmr.Block{Txs: [][]byte{[]byte("rival")}}
	must(t, n.store.AddBlock(rival.ID(), rival))
	for {
		select {
		case r := <-reports:
			if r.Height > 0 && r.Step%2 == 0 {
				must(t, sender.SendMessage(ctx, proved(t, g, core.Header{Step: r.Step, Weight: 3 * testWeight, Coffer: r.Coffer, Vote: rival.ID()}).Encode()))
			}
		case err := <-stopped:
			if !errors.Is(err, core.ErrConflict) {
				t.Fatalf("the node ended with %v", err)
			}
			return
		}
	}
}
