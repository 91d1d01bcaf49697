package sim

import (
	"fmt"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/machine"
)

// These are executions inside the model in which a node that comes back could fork, or never commit again.

const allNodes = 1<<mostSearched - 1

// played runs a scenario, which must have no violation, and returns its world.
func played(t *testing.T, s scenario) *world {
	t.Helper()
	s.Format, s.Share, s.Shape, s.Names = scenarioFormat, 0.33, "hubs", max(s.Names, 1)
	if err := s.validate(); err != nil {
		t.Fatal(err)
	}
	w, err := newWorld(t.Context(), s.config(), s.setting())
	if err != nil {
		t.Fatal(err)
	}
	if r, err := w.run(newPlayer(&s)); err != nil || len(r.Listed) > 0 {
		t.Fatalf("the error is %v, and the violations are %+v", err, r.Listed)
	}
	return w
}

func away(node, step, steps int, way string) move {
	return move{Kind: leaving, Way: way, Node: node, Step: step, Count: steps}
}

// cheapLine shows a node a line from step 0 on, with so many hundredths of the adversary's work in each step.
func cheapLine(to, from, until, work int) move {
	return move{Kind: sending, Way: "fresh", Coffer: "own", Vote: "own", Nodes: 1 << to, Step: from, Until: until, Back: from, Work: work, At: 600}
}

func (w *world) wantStatus(t *testing.T, node int, state machine.State, cause machine.Cause) {
	t.Helper()
	if s := w.nodes[node].protocol.Status(); s.State != state || s.Cause != cause {
		t.Errorf("node %d is %s (%s), want %s (%s)", node, s.State, s.Cause, state, cause)
	}
}

func (w *world) wantAtTheTip(t *testing.T, node int) {
	t.Helper()
	if height := w.nodes[node].store.tip.Height; height == 0 || int(height) != len(w.referee.chain) {
		t.Errorf("node %d has committed %d blocks of %d, and is %+v", node, height, len(w.referee.chain), w.nodes[node].protocol.Status())
	}
}

func TestANodeWhosePeersHavePrunedDoesNotResumeBesideThem(t *testing.T) {
	for _, rest := range []uint64{6, 4, 2} {
		t.Run(fmt.Sprintf("it has %d%% of the weight", 1000/(10+2*rest)), func(t *testing.T) {
			s := scenario{Steps: 180, Weights: []uint64{rest, rest, 10}, Patience: 30, Retain: 20, Moves: []move{away(2, 20, 70, byRestart)}}
			played(t, s).wantStatus(t, 2, machine.Stalled, machine.Pruned)
			s.Moves = append(s.Moves, away(2, 170, 0, byCheckpoint))
			played(t, s).wantAtTheTip(t, 2)
		})
	}
}

// The network has shrunk to a fifth, and the faulty line is heavier in every step than what arrives.
func TestNamesThatDripDoNotEndAFetch(t *testing.T) {
	for _, names := range []int{2, 21} {
		t.Run(fmt.Sprint(names, " names"), func(t *testing.T) {
			played(t, scenario{Steps: 330, Weights: []uint64{1, 1, 1, 8}, Names: names, Moves: []move{
				away(3, 280, 900, byWaking), away(2, 280, 10, asNewcomer), cheapLine(2, 290, 330, 330),
				{Kind: serving, Way: "drip", Nodes: allNodes, Step: 290, Until: 330, Count: 1},
			}}).wantAtTheTip(t, 2)
		})
	}
}

func TestNamesThatDripDoNotExhaustAJoiner(t *testing.T) {
	played(t, scenario{Steps: 75, Weights: slices.Repeat([]uint64{1}, 12), Names: maxRogues, Moves: []move{
		away(11, 60, 5, asNewcomer), cheapLine(11, 65, 75, 0),
		{Kind: serving, Way: "drip", Nodes: allNodes, Step: 60, Until: 75, Count: 1},
	}}).wantAtTheTip(t, 11)
}

func TestAJoinerWhosePeersHavePrunedTakesNoCheapHistory(t *testing.T) {
	for name, shrinks := range map[string][]move{"the network is as it was": nil, "it has shrunk to a fifth": {away(3, 30, 900, byWaking)}} {
		t.Run(name, func(t *testing.T) {
			w := played(t, scenario{Steps: 130, Weights: []uint64{1, 1, 1, 8}, Retain: 6, Moves: append(shrinks, away(2, 30, 10, asNewcomer), cheapLine(2, 40, 130, 250*len(shrinks)))})
			w.wantStatus(t, 2, machine.Stalled, machine.Pruned)
		})
	}
}

// Half of the weight leaves for good, and a node is restarted every 25 steps.
func TestRestartsDoNotProlongAHold(t *testing.T) {
	restarts := away(2, 30, 0, byRestart)
	restarts.Until, restarts.Every = 90, 25
	played(t, scenario{Steps: 100, Weights: []uint64{1, 1, 1, 3}, Patience: 30, Moves: []move{away(3, 20, 900, byWaking), restarts}}).wantAtTheTip(t, 2)
}

// One node names a light faulty message, whose tree the adversary later continues. If that were the same
// message, the correct ones that do not name it would lose to a private line that does.
func TestMoreWorkOnAnOldMessageMakesAnotherMessage(t *testing.T) {
	played(t, scenario{Steps: 40, ProofFormat: dpow.Format2, Weights: []uint64{1, 1, 1, 1}, Moves: []move{
		away(3, 8, 26, byRestart),
		{Kind: sending, Way: "fresh", Coffer: "node", Vote: "node", Nodes: 1, Step: 14, Work: 1, At: 1000},
		{Kind: sending, Way: "history", Coffer: "faulty", Vote: "own", Nodes: 1 << 3, Step: 15, Until: 40, Work: 20},
		{Kind: continuing, Way: "history", Nodes: 1 << 3, Step: 34, Back: 20, Work: 1500},
	}}).wantAtTheTip(t, 3)
}
