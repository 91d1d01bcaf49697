package node

import (
	"path/filepath"
	"testing"

	"github.com/sievebench/sievebench/results"
)

func TestNodesThatKnowOnlyASeedCommitWithoutIt(t *testing.T) {
	t.Parallel()
	seed := found(t, Config{})
	var nodes []*Node
	for range 3 {
		nodes = append(nodes, launch(t, Config{Genesis: seed.genesis}, seed))
	}
	for _, n := range nodes {
		await(t, "the other nodes", func() bool { return n.network.Peers() == 3 })
	}
	// A node that has never sent cannot carry the network on.
	for _, n := range nodes {
		await(t, "its first message", func() bool { return n.Status().Weight > 0 })
	}
	agree(t, nodes...)
	seed.stop(nil)
	must(t, seed.Wait())
	// The first block may have been decided while the seed still ran.
	agree(t, nodes...)
	agree(t, nodes...)
}

func TestANodeTakesTheProfileThatATunedOneLearnt(t *testing.T) {
	t.Parallel()
	n := foundBy(t, legacyGenesis, Config{Tune: true})
	await(t, "a profile", func() bool { _, err := n.learnt.profile(); return err == nil })
	learnt, err := n.learnt.profile()
	must(t, err)
	path := filepath.Join(t.TempDir(), "profile.json")
	must(t, results.Write(path, learnt))
	saved, err := results.ReadProfile(path)
	must(t, err)
	s, err := chooseSetup(Config{Genesis: n.genesis, Profile: saved}, n.log)
	if must(t, err); s.ceiling < n.genesis.MinWeight || s.options.Threads != 1 || n.Status().Speedup == nil {
		t.Errorf("a node of weight %d leads to the setup %+v", testWeight, s)
	}
}
