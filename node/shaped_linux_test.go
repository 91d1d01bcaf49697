package node

import (
	"context"
	"flag"
	"fmt"
	"net"
	"os/exec"
	"runtime"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sievebench/sievebench/node/core"
)

var (
	namespaces = flag.Bool("netns", false, "run the benchmarks that need root, iproute2 and a quiet machine")
	congestion = flag.String("congestion", "", "TCP congestion control for those benchmarks, if not the host's")
	megabits   = flag.Float64("mbit", 50, "the links' bandwidth in those benchmarks")
)

// A proof of this weight is quick to make, and with so many paths it has about 99 kB.
const shapedWeight, shapedPaths = 1 << 20, 620

// A namespace is a thread with a network of its own, which ends with it.
type namespace chan func()

func newNamespace(b *testing.B) (ns namespace, thread int) {
	ns = make(namespace)
	go func() {
		runtime.LockOSThread()
		for work := range ns {
			work()
		}
	}()
	b.Cleanup(func() { close(ns) })
	var err error
	ns.do(func() { err, thread = unix.Unshare(unix.CLONE_NEWNET), unix.Gettid() })
	must(b, err)
	return ns, thread
}

func (ns namespace) do(work func()) {
	done := make(chan struct{})
	ns <- func() {
		defer close(done)
		work()
	}
	<-done
}

func (ns namespace) shell(b *testing.B, format string, args ...any) {
	var out []byte
	var err error
	if ns.do(func() { out, err = exec.Command("sh", "-ec", fmt.Sprintf(format, args...)).CombinedOutput() }); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
}

func (ns namespace) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	ns.do(func() { conn, err = new(net.Dialer).DialContext(ctx, network, address) })
	return conn, err
}

// startShapedMesh gives each node a namespace, and a shaped link to one bridge.
func startShapedMesh(b *testing.B, g core.Genesis, size int) (nodes []*Node) {
	tbf := fmt.Sprintf("root tbf rate %gmbit burst 16k latency 100ms", *megabits)
	hub, _ := newNamespace(b)
	hub.shell(b, "ip link add name hub up type bridge")
	var addrs []string
	for i := range size {
		ns, thread := newNamespace(b)
		hub.shell(b, "ip link add name port%d up master hub type veth peer name wire netns %d; tc qdisc add dev port%[1]d %[3]s", i, thread, tbf)
		ns.shell(b, "ip addr add 192.0.2.%d/24 dev wire; ip link set wire up; tc qdisc add dev wire %s", i+1, tbf)
		if *congestion != "" {
			ns.shell(b, "ip route change 192.0.2.0/24 dev wire congctl %q", *congestion)
		}
		key, listen := newNonce(), fmt.Sprintf("/ip4/192.0.2.%d/tcp/7400", i+1)
		c := Config{
			Genesis: g, DataDir: b.TempDir(), Weight: shapedWeight, Threads: 1, PeerKey: &key, Listen: []string{listen}, Peers: addrs, NoDiscovery: true, dialer: ns,
		}
		ctx, stop := context.WithCancel(context.Background())
		var n *Node
		var err error
		ns.do(func() { n, err = Start(ctx, c) })
		b.Cleanup(func() {
			stop()
			if err == nil {
				must(b, n.Wait())
			}
		})
		must(b, err)
		nodes, addrs = append(nodes, n), append(addrs, listen+"/p2p/"+PeerID(key))
	}
	return nodes
}

// BenchmarkShaped runs a step of real nodes in each iteration, over the kernel's TCP, and times each step's last message
// against one copy of each message. A reserve is a multiple of that time, and 2.7 is what a plan gives.
func BenchmarkShaped(b *testing.B) {
	if !*namespaces {
		b.Skip("needs -netns")
	}
	for _, c := range []struct {
		nodes   int
		reserve float64
	}{{8, 1.6}, {8, 2.7}, {16, 2.7}, {24, 2.7}} {
		b.Run(fmt.Sprintf("mesh-%d/reserve-%g", c.nodes, c.reserve), func(b *testing.B) { timeMesh(b, c.nodes, c.reserve) })
	}
}

func timeMesh(b *testing.B, size int, reserve float64) {
	const firstStep = 2 // the relay has learnt the links by then
	g := testGenesis(b, time.Hour, 2*time.Second+time.Duration(size)*200*time.Millisecond)
	g.Paths, g.MinWeight = shapedPaths, shapedPaths
	bytes := len(proved(b, g, core.Header{Weight: shapedWeight}).Encode())
	oneCopy := float64((size-1)*bytes) * 8 / (*megabits * 1e6)
	g.SendAt = 2 * time.Second
	g.Step = g.SendAt + time.Duration(reserve*oneCopy*float64(time.Second))
	nodes := startShapedMesh(b, g, size)

	var last []float64 // of each step, in one-copy times
	var late int
	for step := uint64(firstStep); b.Loop(); step++ {
		time.Sleep(time.Until(g.StepStart(step + 2)))
		var latest float64
		for _, n := range nodes {
			seen, _ := n.StepStatus(step) // if it is not there, all of its messages count as late
			late += size - len(seen.Messages)
			for _, m := range seen.Messages {
				latest = max(latest, (m.ArrivalSeconds-g.SendAt.Seconds())/oneCopy)
			}
		}
		last = append(last, latest)
	}
	var received, distinct uint64
	for _, n := range nodes {
		r, d := n.driver.copies()
		received, distinct = received+r, distinct+d
	}
	slices.Sort(last)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(last[len(last)/2], "median/one-copy")
	b.ReportMetric(last[len(last)-1], "worst/one-copy")
	b.ReportMetric(float64(received)/float64(distinct), "copies")
	b.ReportMetric(float64(late), "late")
	b.ReportMetric(float64(bytes), "B/message")
}
