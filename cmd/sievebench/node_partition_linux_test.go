package main

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"
)

var namespaces = flag.Bool("netns", false, "run the tests that need root, iproute2, nftables and curl, to make network namespaces and a small disk")

// A lab is a set of network namespaces on a bridge, which is in a namespace of its own and has no way out.
type lab struct {
	*cluster
	name string
}

func (l lab) shell(script string) string {
	l.Helper()
	out, err := exec.Command("sh", "-ec", strings.ReplaceAll(script, "LAB", l.name)).CombinedOutput()
	if err != nil {
		l.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func (l lab) addNamespace(suffix string) {
	l.shell("ip netns add LAB" + suffix + "; ip -n LAB" + suffix + " link set lo up")
	l.Cleanup(func() { l.shell("ip netns del LAB" + suffix) })
}

func newLab(t *testing.T, hosts int) lab {
	if !*namespaces {
		t.Skip("needs -netns")
	}
	l := lab{&cluster{T: t, dir: t.TempDir()}, fmt.Sprint("sievebench", os.Getpid(), "-")}
	l.addNamespace("hub")
	l.shell("ip -n LABhub link add hub up type bridge")
	for i := range hosts {
		l.addNamespace(fmt.Sprint(i))
		l.shell(fmt.Sprintf(`ip -n LABhub link add port%[1]d up master hub type veth peer name eth0 netns LAB%[1]d
			ip -n LAB%[1]d addr add 192.0.2.1%[1]d/24 dev eth0; ip -n LAB%[1]d link set eth0 up`, i))
	}
	l.newGenesis("--step", "1s")
	for i := range hosts {
		p := l.define(append([]string{"--listen", fmt.Sprintf("/ip4/192.0.2.1%d/tcp/7400", i)}, lightNode...)...)
		p.wrapper = []string{"ip", "netns", "exec", fmt.Sprint(l.name, i)}
		p.start()
	}
	return l
}

// chainOf returns the IDs of a node's blocks, as its API shows them within its namespace.
func (l lab) chainOf(i int) []string {
	return regexp.MustCompile(`[0-9a-f]{64}`).FindAllString(l.shell(fmt.Sprintf("ip netns exec LAB%d curl -sS --noproxy '*' %s/v1/blocks", i, l.nodes[i].url)), -1)
}

// partition cuts the first few hosts off from the rest for twenty steps, and returns the heights at its start and its end.
func (l lab) partition(few int) (before, after []int) {
	heights := func() (all []int) {
		for i := range l.nodes {
			all = append(all, len(l.chainOf(i)))
		}
		return all
	}
	l.await("two blocks", func() bool { return heights()[len(l.nodes)-1] >= 2 })
	for i := range few {
		l.shell(fmt.Sprintf(`ip netns exec LAB%d nft 'add table ip cut
			add chain ip cut in { type filter hook input priority 0; }; add rule ip cut in ip saddr 192.0.2.1%[2]d-192.0.2.19 drop
			add chain ip cut out { type filter hook output priority 0; }; add rule ip cut out ip daddr 192.0.2.1%[2]d-192.0.2.19 drop'`, i, few))
	}
	before = heights()
	// Empty blocks would be the same on both sides.
	l.shell(fmt.Sprintf("ip netns exec LAB0 curl -sS --noproxy '*' -d one-sided %s/v1/tx", l.nodes[0].url))
	time.Sleep(20 * time.Second)
	after = heights()
	for i := range few {
		l.shell(fmt.Sprintf("ip netns exec LAB%d nft delete table ip cut", i))
	}
	l.Logf("heights went from %v to %v during the partition", before, after)
	return before, after
}

func TestPartitionOfOneNodeHeals(t *testing.T) {
	l := newLab(t, 4)
	before, after := l.partition(1)
	if after[0] > before[0]+1 || after[1] < before[1]+5 {
		t.Error("the lone node should have stopped committing, and the others gone on")
	}
	l.await("the lone node to catch up", func() bool { return len(l.chainOf(0)) > after[1] })
	if lone, other := l.chainOf(0), l.chainOf(1); lone[after[1]] != other[after[1]] {
		t.Error("the chains differ")
	}
}

func TestPartitionIntoHalvesForksAndIsReported(t *testing.T) {
	l := newLab(t, 4)
	_, after := l.partition(2)
	for _, p := range l.nodes {
		p.awaitLog("much valid weight is being filtered out")
	}
	height := max(after[0], after[2]) + 5
	l.await("both halves to go on", func() bool { return min(len(l.chainOf(0)), len(l.chainOf(1)), len(l.chainOf(2))) >= height })
	if l.chainOf(0)[height-1] == l.chainOf(2)[height-1] || l.chainOf(0)[height-1] != l.chainOf(1)[height-1] {
		t.Error("each half should have a chain of its own")
	}
}

func TestFullDiskStopsANode(t *testing.T) {
	if !*namespaces {
		t.Skip("needs -netns")
	}
	p := newCluster(t, quickGenesis...).define(lightNode...)
	p.wrapper = []string{"unshare", "--mount", "sh", "-ec", `mkdir "$0"; mount -t tmpfs -o size=400k small "$0"; exec "$@"`, p.data}
	p.launch()
	p.awaitExit(exitBadInput, "node.db.*no space left on device")
}
