//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Light proofs leave most of each step free, so that the tests pass on a busy machine.
const testStep = 600 * time.Millisecond

var (
	quickGenesis = []string{"--step", testStep.String()}
	lightNode    = weighing(1000)
)

func newLightCluster(t *testing.T, nodes int) *cluster {
	t.Parallel()
	c := newCluster(t, quickGenesis...)
	c.add(nodes, lightNode...)
	return c
}

func TestKilledNodeLosesNoBlockAndRejoins(t *testing.T) {
	c := newLightCluster(t, 4)
	rounds, random := 3, rand.New(rand.NewPCG(1, 2))
	if *longRuns {
		rounds = 60
	}
	c.settle()
	for round := range rounds {
		victim := c.nodes[random.IntN(len(c.nodes))]
		victim.call("/v1/tx", fmt.Sprint("round ", round))
		time.Sleep(time.Duration(random.Int64N(int64(2 * testStep))))
		shown, identity := victim.chain(), filepath.Base(victim.addr)
		victim.kill()
		time.Sleep(time.Duration(round%3) * testStep)

		// Read with no node running, the chain cannot have come back from a peer.
		tip, err := exec.Command("sievebench", "genesis", "--from", victim.data, "--out", filepath.Join(c.dir, "probe.json"), "--json").Output()
		c.must(err)
		var probe struct{ Base struct{ Height int } }
		if c.must(json.Unmarshal(tip, &probe)); probe.Base.Height < len(shown) {
			t.Fatalf("the node showed %d blocks, and its store has %d", len(shown), probe.Base.Height)
		}
		if victim.start(); !sameStart(victim.chain(), shown) || filepath.Base(victim.addr) != identity {
			t.Fatal("the node came back with another chain or another peer key")
		}
		c.agree()
		victim.awaitSending()
	}
}

func TestPausedNodeRecoversAndLateJoinerAgrees(t *testing.T) {
	c := newLightCluster(t, 4)
	first, paused := c.nodes[0], c.nodes[3]
	// Every transaction goes to two nodes, and again after it has committed.
	const txs = 20
	submit := func() {
		for i := range 2 * txs {
			c.nodes[i%3].call("/v1/tx", fmt.Sprint("tx ", i/2))
		}
	}
	c.settle()
	paused.signal(syscall.SIGSTOP)
	submit()
	first.awaitSteps(5)
	paused.earlierLogSize += len(paused.log()) // a busy host may have paused it before
	paused.signal(syscall.SIGCONT)
	paused.awaitLog(`cause=pause(?s:.*)caught up(?s:.*) weight=[1-9]`) // a step is counted before it is logged
	if missed := paused.metric("sievebench_missed_steps_total"); missed < 3 {
		t.Errorf("the paused node counts %v missed steps", missed)
	}

	c.await("the transactions", func() bool { return len(txCounts(first.chain())) == txs })
	submit()
	joiner := c.add(1, lightNode...)
	c.agree()
	c.agree()
	joiner.awaitSending()
	counts := txCounts(joiner.chain())
	for i := range txs {
		if count := counts[fmt.Sprint("tx ", i)]; count != 1 {
			t.Errorf("transaction %d committed %d times", i, count)
		}
	}
}

func TestNodeWithoutPeersCommitsNothingUntilOneReturns(t *testing.T) {
	t.Parallel()
	c := newCluster(t, quickGenesis...)
	heavy := c.add(1, weighing(4000)...)
	c.add(1, lightNode...)
	c.settle()
	light := c.nodes[1]
	light.kill()
	heavy.awaitLog(`no peers`)
	heavy.awaitSteps(1)
	height := heavy.status().Height
	heavy.awaitSteps(3)
	if s := heavy.status(); s.Height != height || s.State != "in_doubt" {
		t.Fatalf("alone, the node went from height %d to %+v", height, s)
	}
	light.start()
	c.agree()
}

func TestChainOfProofFormat1IsCarriedOnByANewGenesis(t *testing.T) {
	t.Parallel()
	c := newCluster(t, append(quickGenesis, "--proof-format", "1")...)
	old := c.add(1, lightNode...)
	old.call("/v1/tx", "before")
	c.await("the transaction", func() bool { return txCounts(old.chain())["before"] == 1 })
	shown := old.chain()
	old.signal(syscall.SIGINT)
	old.awaitExit(exitInterrupted, "interrupted")

	c.newGenesis(append(quickGenesis, "--from", old.data)...)
	old.start()
	fresh := c.add(1, lightNode...)
	fresh.call("/v1/tx", "before")
	fresh.call("/v1/tx", "after")
	c.await("the new transaction", func() bool { return txCounts(fresh.chain())["after"] == 1 })
	if chain := fresh.chain(); !sameStart(chain, shown) || !sameStart(chain, old.chain()) || txCounts(chain)["before"] != 1 || fresh.status().ProofFormat != 2 {
		t.Fatalf("the new chain %v does not carry on from %v", chain, shown)
	}
}

func TestNewNodeWithNoNetworkSaysSo(t *testing.T) {
	t.Parallel()
	c := newCluster(t, append(quickGenesis, "--start-in", "0s")...)
	time.Sleep(2 * testStep)
	p := c.define(lightNode...)
	p.launch()
	p.awaitExit(exitCheckFailed, "a step is empty.*give a --peer")
}

func TestFaultsStopANodeWithTheCause(t *testing.T) {
	c := newLightCluster(t, 1)
	first := c.nodes[0]
	rival := func(code int, cause string, args ...string) {
		t.Helper()
		p := c.define(append(args, lightNode...)...)
		p.launch()
		p.awaitExit(code, cause)
	}
	listening, _, _ := strings.Cut(first.addr, "/p2p/")
	rival(exitBadInput, "cannot listen on "+listening+": address already in use", "--listen", listening)
	rival(exitBadInput, "cannot serve the API.*address already in use", "--api", strings.TrimPrefix(first.url, "http://"))
	rival(exitBadInput, "in use by another process", "--data", first.data)

	// A limit on the size of files fails the same writes as a full disk.
	cramped := c.define(lightNode...)
	cramped.wrapper = []string{"sh", "-c", `ulimit -f 512; exec "$@"`, "sh"}
	cramped.launch()
	cramped.awaitExit(exitBadInput, "node.db.*file too large")
	cramped.wrapper = nil
	cramped.start()
	cramped.awaitHeight(1)
	cramped.kill()

	file := filepath.Join(cramped.data, "node.db")
	whole, err := os.ReadFile(file)
	c.must(err)
	for _, damaged := range [][]byte{bytes.ReplaceAll(whole, []byte("sievebench-data"), []byte("sievebench-dent")), whole[:16<<10], []byte("not a store")} {
		c.must(os.WriteFile(file, damaged, 0o600))
		cramped.launch()
		cramped.awaitExit(exitBadInput, "node.db: it is damaged")
	}
	c.must(os.WriteFile(file, whole, 0o600))
	c.newGenesis()
	cramped.launch()
	cramped.awaitExit(exitBadInput, "belongs to another genesis")
}

func TestBusyHostLowersTheWeightAndMissesNoStep(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	c := newCluster(t, "--step", "1s", "--start-in", "6s", "--proof-format", "1")
	p := c.add(1)
	meanWeight := func(steps uint64) float64 {
		before := p.metric("sievebench_delivered_weight_total")
		p.awaitSteps(steps)
		return (p.metric("sievebench_delivered_weight_total") - before) / float64(steps) / p.metric("sievebench_weight_ceiling")
	}
	p.awaitHeight(1)
	quiet := meanWeight(10)
	var hogs []*exec.Cmd
	stopHogs := func() {
		for _, hog := range hogs {
			_, _ = hog.Process.Kill(), hog.Wait() // it ends by that signal
		}
		hogs = nil
	}
	defer stopHogs()
	for range 3 * runtime.NumCPU() {
		hog := exec.Command("sh", "-c", "while :; do :; done")
		c.must(hog.Start())
		hogs = append(hogs, hog)
	}
	busy := meanWeight(15)
	stopHogs()
	p.awaitSteps(12)
	after := meanWeight(10)
	t.Logf("share of the ceiling: %.2f when quiet, %.2f when busy, %.2f afterwards", quiet, busy, after)
	if missed := p.metric("sievebench_missed_steps_total"); missed != 0 || busy > quiet*0.7 || after < quiet*0.8 {
		t.Errorf("%v steps were missed, or the weight did not fall and climb back", missed)
	}
}

func TestMemoryIsLevelAndCatchingUpIsFast(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	const step, steps = 300 * time.Millisecond, 1000
	c := newCluster(t, "--step", step.String())
	c.add(4, "--weight", "2000000", "--threads", "1")
	first := c.nodes[0]
	var peaks []float64 // of resident memory, in each tenth of the run
	for at := uint64(0); at < steps; at = first.status().Step {
		if tenth := int(at * 10 / steps); tenth == len(peaks) {
			peaks = append(peaks, 0)
		}
		peaks[len(peaks)-1] = max(peaks[len(peaks)-1], first.metric("process_resident_memory_bytes")/1e6)
		c.nodes[at%4].call("/v1/tx", fmt.Sprint("tx ", at))
		first.awaitSteps(1)
	}
	t.Logf("peak resident MB in each 100 steps: %.0f, with %.0f MB stored", peaks, first.metric("sievebench_store_bytes")/1e6)
	if slices.Max(peaks[5:]) > 1.2*slices.Max(peaks[:5]) {
		t.Error("memory grows with history")
	}

	start, height := time.Now(), first.status().Height
	joiner := c.add(1, "--weight", "2000000", "--threads", "1")
	joiner.awaitHeight(height)
	t.Logf("a joiner reached height %d in %v, %.0f times faster than the history took, with %.0f MB resident",
		height, time.Since(start), float64(steps*step)/float64(time.Since(start)), joiner.metric("process_resident_memory_bytes")/1e6)
	c.agree()
}
