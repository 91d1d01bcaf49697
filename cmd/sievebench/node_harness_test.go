//go:build unix

package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sievebench/sievebench/node"
)

var longRuns = flag.Bool("long", false, "run the tests of nodes that take minutes and need a quiet machine")

// Tests of nodes mostly wait for steps, so more run at once than there are processors, unless -parallel says otherwise.
func init() {
	testing.Init()
	_ = flag.Set("test.parallel", fmt.Sprint(max(6, runtime.GOMAXPROCS(0)))) // it is a number
}

// nodePatience only keeps a broken test from hanging.
const nodePatience = 90 * time.Second

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("takes half a minute")
	}
}

// A cluster is a network of real processes.
type cluster struct {
	*testing.T
	dir, genesis string
	// maker is the binary that makes the genesis.
	maker string
	nodes []*process
	// Until the network is founded, its genesis can be made again from genesisArgs, with a longer lead before stepZero.
	founded     bool
	genesisArgs []string
	lead        time.Duration
	stepZero    time.Time
}

func newCluster(t *testing.T, genesisArgs ...string) *cluster {
	return newClusterOf(t, "sievebench", genesisArgs...)
}

func newClusterOf(t *testing.T, maker string, genesisArgs ...string) *cluster {
	c := &cluster{T: t, dir: t.TempDir(), maker: maker}
	c.newGenesis(genesisArgs...)
	return c
}

func (c *cluster) newGenesis(args ...string) {
	c.Helper()
	c.genesis, c.genesisArgs, c.lead = filepath.Join(c.dir, "genesis.json"), args, max(3*time.Second, 2*c.lead)
	out, err := exec.Command(c.maker, append([]string{"genesis", "--start-in", c.lead.String(), "--out", c.genesis}, args...)...).CombinedOutput()
	if err != nil {
		c.Fatalf("genesis: %v\n%s", err, out)
	}
	g, err := node.ReadGenesis(c.genesis)
	c.must(err)
	c.stepZero = g.Start
	// Tiny weights keep their proportions on a busy machine.
	g.MinWeight = uint64(g.Paths)
	text, err := json.Marshal(g)
	c.must(err)
	c.must(os.WriteFile(c.genesis, text, 0o600))
}

// A process is one node, over all its restarts.
type process struct {
	*cluster
	data string
	// wrapper runs the node, and args are added to its own.
	wrapper, args []string
	// binary, unless empty, runs in place of this build. With chosenPeers, it is given only those in args.
	binary      string
	chosenPeers bool

	cmd            *exec.Cmd
	exited         chan struct{}
	logFile        string
	addr, url      string
	earlierLogSize int
}

func (c *cluster) define(args ...string) *process {
	name := filepath.Join(c.dir, fmt.Sprint("node", len(c.nodes)))
	p := &process{cluster: c, data: name, logFile: name + ".log", args: args}
	c.nodes = append(c.nodes, p)
	c.Cleanup(func() {
		if p.kill(); c.Failed() {
			text, _ := os.ReadFile(p.logFile)
			c.Logf("%s:\n%s", p.logFile, text[max(0, len(text)-12_000):])
		}
	})
	return p
}

// add starts n nodes, each a peer of all that run already.
func (c *cluster) add(n int, args ...string) (last *process) {
	for range n {
		last = c.define(args...)
		last.start()
	}
	return last
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

func (p *process) launch() {
	p.Helper()
	p.earlierLogSize += len(p.log())
	log, err := os.OpenFile(p.logFile, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	p.must(err)
	p.launchTo(log)
	p.must(log.Close())
}

func (p *process) launchTo(log *os.File) {
	p.Helper()
	args := slices.Concat(p.wrapper, []string{cmp.Or(p.binary, "sievebench"), "node", "--genesis", p.genesis, "--data", p.data}, p.args)
	for _, other := range p.nodes {
		if other.running() && other.addr != "" && !p.chosenPeers {
			args = append(args, "--peer", other.addr)
		}
	}
	if signal.Ignored(syscall.SIGHUP) { // under nohup a node would inherit that, unless the test handles the signal
		signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP)
	}
	cmd, exited := exec.Command(args[0], args[1:]...), make(chan struct{})
	cmd.Stderr = log
	p.must(cmd.Start())
	p.cmd, p.exited, p.addr = cmd, exited, ""
	go func() {
		_ = cmd.Wait() // ProcessState has the code
		close(exited)
	}()
}

func (p *process) start() {
	p.Helper()
	p.found()
	p.url, p.addr = p.awaitLog(`url=(\S+)`), p.awaitLog(`listening for peers" addr=(\S+)`)
}

// found launches a node, and waits for it. Someone must run step 0, so if a busy host has made
// the first node too late for that, the network begins again.
func (p *process) found() {
	p.Helper()
	for {
		p.launch()
		if p.awaitLog(`serving the API`); p.founded || time.Now().Before(p.stepZero) {
			p.founded = true
			return
		}
		p.kill()
		p.must(os.RemoveAll(p.data))
		p.newGenesis(p.genesisArgs...)
	}
}

func (p *process) kill() {
	if p.running() {
		_ = p.cmd.Process.Kill() // it may just have exited
		<-p.exited
	}
}

func (p *process) signal(s syscall.Signal) { p.must(p.cmd.Process.Signal(s)) }

// log returns what the node has logged since it was last launched.
func (p *process) log() string {
	text, _ := os.ReadFile(p.logFile) // there is none before the first launch
	return string(text[p.earlierLogSize:])
}

// awaitLog returns the last group of the pattern's first match.
func (p *process) awaitLog(pattern string) string {
	p.Helper()
	var match []string
	p.await("a log line like "+pattern, func() bool {
		running := p.running()
		if match = regexp.MustCompile(pattern).FindStringSubmatch(p.log()); match == nil && !running {
			p.Fatalf("the node exited without logging %s", pattern)
		}
		return match != nil
	})
	return match[len(match)-1]
}

func (p *process) awaitExit(code int, cause string) {
	p.Helper()
	p.await("the node to exit", func() bool { return !p.running() })
	if got := p.cmd.ProcessState.ExitCode(); got != code || !regexp.MustCompile("sievebench: .*"+cause).MatchString(p.log()) {
		p.Fatalf("exit code %d, want %d and the cause %q", got, code, cause)
	}
}

func (c *cluster) must(err error) {
	c.Helper()
	if err != nil {
		c.Fatal(err)
	}
}

func (c *cluster) await(what string, done func() bool) {
	c.Helper()
	for start := time.Now(); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > nodePatience {
			c.Fatalf("gave up waiting for %s", what)
		}
	}
}

// call posts the body, if there is one.
func (p *process) call(path, body string) []byte {
	p.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, p.url+path, strings.NewReader(body))
	p.must(err)
	response, err := (&http.Client{Timeout: nodePatience, Transport: &http.Transport{DisableKeepAlives: true}}).Do(request)
	p.must(err)
	reply, err := io.ReadAll(response.Body)
	p.must(err)
	p.must(response.Body.Close())
	if response.StatusCode >= 300 {
		p.Fatalf("%s: %s: %s", path, response.Status, reply)
	}
	return reply
}

func (p *process) status() (s node.Status) {
	p.Helper()
	p.must(json.Unmarshal(p.call("/v1/status", ""), &s))
	return s
}

type shownBlock struct {
	Height uint64
	ID     string
	Txs    [][]byte
}

func (p *process) chain() []shownBlock {
	p.Helper()
	var reply struct{ Blocks []shownBlock }
	p.must(json.Unmarshal(p.call("/v1/blocks?from=1&limit=1000000", ""), &reply))
	return reply.Blocks
}

func (p *process) metric(series string) float64 {
	p.Helper()
	match := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (\S+)$`).FindSubmatch(p.call("/metrics", ""))
	if match == nil {
		p.Fatalf("no metric %s", series)
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	p.must(err)
	return value
}

func (p *process) awaitHeight(height uint64) {
	p.Helper()
	p.await(fmt.Sprint("height ", height), func() bool { return p.status().Height >= height })
}

func (p *process) awaitSteps(steps uint64) {
	p.Helper()
	end := p.status().Step + steps
	p.await(fmt.Sprint("step ", end), func() bool { return p.status().Step >= end })
}

func (p *process) awaitSending() {
	p.Helper()
	p.await(p.data+" to send", func() bool { return p.status().Weight > 0 })
}

// settle waits until every node takes part. One that starts after step 0 commits blocks before it has sent anything.
func (c *cluster) settle() {
	c.Helper()
	for _, p := range c.nodes {
		p.awaitSending()
	}
	c.agree()
}

// sameStart reports whether one chain is a prefix of the other.
func sameStart(a, b []shownBlock) bool {
	n := min(len(a), len(b))
	return slices.EqualFunc(a[:n], b[:n], func(x, y shownBlock) bool {
		return x.Height == y.Height && x.ID == y.ID && slices.EqualFunc(x.Txs, y.Txs, bytes.Equal)
	})
}

// agree waits until every running node has committed a new block, and compares their chains.
func (c *cluster) agree() {
	c.Helper()
	running := slices.DeleteFunc(slices.Clone(c.nodes), func(p *process) bool { return !p.running() })
	var top uint64
	for _, p := range running {
		top = max(top, p.status().Height)
	}
	for _, p := range running {
		if p.awaitHeight(top + 1); !sameStart(p.chain(), running[0].chain()) {
			c.Fatalf("%s and %s have committed different chains", p.data, running[0].data)
		}
	}
}

func txCounts(chain []shownBlock) map[string]int {
	counts := map[string]int{}
	for _, b := range chain {
		for _, tx := range b.Txs {
			counts[string(tx)]++
		}
	}
	return counts
}
