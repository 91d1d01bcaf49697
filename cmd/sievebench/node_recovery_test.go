//go:build unix

package main

import (
	"flag"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

var previous = flag.String("previous", "", "test upgrades of a network of these `binaries` of earlier releases, with commas between them")

// recoverySteps bounds the steps from a fault's end to a new commit at every node. Only a quiet machine is held to it.
const recoverySteps = 8

// A switchboard carries the links between nodes, and can make some of them fall silent, as a partition does.
type switchboard struct {
	*cluster
	changed *sync.Cond
	sides   map[*process]int
}

func newSwitchboard(t *testing.T) *switchboard {
	skipIfShort(t)
	t.Parallel()
	s := &switchboard{cluster: newCluster(t, quickGenesis...), changed: sync.NewCond(new(sync.Mutex))}
	t.Cleanup(func() { s.divide() })
	return s
}

// join starts a node that knows the given ones, and no others.
func (s *switchboard) join(peers ...*process) *process {
	p := s.define(slices.Concat(lightNode, []string{"--no-discovery"})...)
	p.chosenPeers = true
	for _, peer := range peers {
		p.args = append(p.args, "--peer", s.line(p, peer))
	}
	p.start()
	listening, _, _ := strings.Cut(p.addr, "/p2p/")
	p.args = append(p.args, "--listen", listening)
	return p
}

func (s *switchboard) mesh(size int) {
	for range size {
		s.join(s.nodes...)
	}
}

// line returns an address at which one node reaches another.
func (s *switchboard) line(from, to *process) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.must(err)
	s.Cleanup(func() { _ = listener.Close() })
	parts := strings.Split(to.addr, "/") // /ip4/HOST/tcp/PORT/p2p/ID
	carry := func(dst, src net.Conn) {
		defer dst.Close() //nolint:errcheck // the other direction may have closed it
		for buffer := make([]byte, 64<<10); ; {
			n, err := src.Read(buffer)
			s.changed.L.Lock()
			for s.sides[from] != s.sides[to] {
				s.changed.Wait()
			}
			s.changed.L.Unlock()
			if _, writeErr := dst.Write(buffer[:n]); err != nil || writeErr != nil {
				return
			}
		}
	}
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			far, err := net.Dial("tcp", parts[2]+":"+parts[4])
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far)
			go carry(far, near)
		}
	}()
	return fmt.Sprintf("/ip4/127.0.0.1/tcp/%d/p2p/%s", listener.Addr().(*net.TCPAddr).Port, parts[6])
}

// divide puts the first nodes on these sides, and the rest on side 0.
func (s *switchboard) divide(sides ...int) {
	s.changed.L.Lock()
	defer s.changed.L.Unlock()
	s.sides = map[*process]int{}
	for i, side := range sides {
		s.sides[s.nodes[i]] = side
	}
	s.changed.Broadcast()
}

// outlives has every node commit again after a fault, on one chain that keeps all that any node had shown.
func (c *cluster) outlives(fault func()) {
	c.Helper()
	c.awaitUsualWeight(1000 * uint64(len(c.nodes)))
	c.settle()
	var shown [][]shownBlock
	for _, p := range c.nodes {
		shown = append(shown, p.chain())
	}
	fault()
	ended := c.nodes[0].status().Step
	c.agree()
	took := c.nodes[0].status().Step - ended
	if c.Logf("every node committed again %d steps after the fault", took); *longRuns && took > recoverySteps {
		c.Errorf("that is over %d", recoverySteps)
	}
	c.agree()
	for i, p := range c.nodes {
		if chain := p.chain(); !sameStart(chain, shown[i]) || !sameStart(chain, c.nodes[0].chain()) {
			c.Fatalf("%s has undone a commit, or is on another chain", p.data)
		}
	}
}

func (c *cluster) each(do func(*process)) {
	for _, p := range c.nodes {
		do(p)
	}
}

func TestNetworkOutlivesTheSleepOfEveryNode(t *testing.T) {
	s := newSwitchboard(t)
	s.mesh(4)
	s.outlives(func() {
		s.each(func(p *process) { p.signal(syscall.SIGSTOP) })
		time.Sleep(4 * testStep)
		s.each(func(p *process) { p.signal(syscall.SIGCONT) })
	})
}

func TestNetworkOutlivesTheDeathOfEveryNode(t *testing.T) {
	s := newSwitchboard(t)
	s.mesh(4)
	s.outlives(func() {
		s.each((*process).kill)
		s.each(func(p *process) { time.Sleep(3 * testStep); p.start() })
	})
}

func TestNetworkOutlivesItsHubBeingDown(t *testing.T) {
	s := newSwitchboard(t)
	hub := s.join()
	for range 3 {
		s.join(hub)
	}
	s.outlives(func() {
		hub.kill()
		time.Sleep(12 * testStep)
		hub.start()
	})
}

func TestNetworkOfOneOutlivesARestart(t *testing.T) {
	s := newSwitchboard(t)
	lone := s.join()
	s.outlives(func() {
		lone.kill()
		time.Sleep(4 * testStep)
		lone.start()
	})
}

func TestNetworkOutlivesASplit(t *testing.T) {
	t.Parallel()
	for name, sides := range map[string][]int{"two from two": {1, 1}, "two from one from one": {1, 2}} {
		t.Run(name, func(t *testing.T) {
			s := newSwitchboard(t)
			s.mesh(4)
			s.outlives(func() {
				s.divide(sides...)
				// Empty blocks would be the same on all sides.
				s.each(func(p *process) { p.call("/v1/tx", p.data) })
				healing := time.After(20 * testStep)
				s.nodes[0].awaitDiagnosis("partition", s.nodes[3].peerID(), "before patience ends")
				<-healing
				s.divide()
			})
		})
	}
}

func TestNetworkUpgradesOneNodeAtATime(t *testing.T) {
	if *previous == "" {
		t.Skip("needs -previous")
	}
	t.Parallel()
	binaries := strings.Split(*previous, ",")
	c := newClusterOf(t, binaries[0], "--step", "1s")
	for i := range 4 {
		p := c.define(lightNode...)
		p.binary = binaries[i%len(binaries)]
		p.start()
	}
	c.settle()
	for i, p := range c.nodes {
		p.call("/v1/tx", fmt.Sprint("tx ", i))
		c.await("the transaction", func() bool { return len(txCounts(p.chain())) > i })
		shown, identity := p.chain(), p.addr[strings.LastIndex(p.addr, "/"):]
		p.signal(syscall.SIGTERM)
		p.awaitExit(exitInterrupted, "interrupted")
		c.agree()
		p.binary = ""
		if p.start(); len(p.chain()) < len(shown) || !sameStart(p.chain(), shown) || !strings.HasSuffix(p.addr, identity) {
			t.Fatal("the node came back with another chain or another peer key")
		}
		p.awaitSending()
		c.agree()
	}
}
