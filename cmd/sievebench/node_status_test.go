//go:build unix

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sievebench/sievebench/node"
)

func weighing(weight int, args ...string) []string {
	return append([]string{"--weight", fmt.Sprint(weight), "--threads", "1"}, args...)
}

func (p *process) peerID() string { return filepath.Base(p.addr) }

func (c *cluster) awaitUsualWeight(weight uint64) {
	c.Helper()
	for _, p := range c.nodes {
		c.await("every node to count", func() bool { s := p.status(); return s.Ready() && s.Height > 1 && s.UsualWeight == weight })
	}
}

func runStatus(t *testing.T, args ...string) (screen string, code int) {
	var out bytes.Buffer
	code = run(t.Context(), append([]string{"status"}, args...), &out, &out)
	return out.String(), code
}

// awaitDiagnosis waits until the status command shows the code's remedy, and all that the patterns match.
func (p *process) awaitDiagnosis(code string, patterns ...string) {
	p.Helper()
	var screen string
	defer func() { p.Logf("%s:\n%s", filepath.Base(p.data), screen) }()
	p.await("the diagnosis "+code, func() bool {
		d := p.status().Diagnosis
		var exit int
		screen, exit = runStatus(p.T, "--api", p.url)
		flat := strings.Join(strings.Fields(screen), " ")
		lacking := func(pattern string) bool { return !regexp.MustCompile(pattern).MatchString(flat) }
		return d != nil && d.Code == code && exit == exitCheckFailed && strings.Contains(flat, d.Remedy) && !slices.ContainsFunc(patterns, lacking)
	})
	if lines := strings.Count(screen, "\n"); lines > 24 {
		p.Errorf("the status takes %d lines", lines)
	}
}

func TestStatusTellsAPeerThatLeftFromOneThatShrank(t *testing.T) {
	t.Parallel()
	c := newCluster(t, quickGenesis...)
	light := c.add(2, weighing(1000, "--patience", "10m")...)
	heavy := c.add(1, weighing(5000)...)
	c.awaitUsualWeight(7000)
	var step node.StepStatus
	c.must(json.Unmarshal(light.call("/v1/steps/last", ""), &step))
	if !slices.ContainsFunc(step.Messages, func(m node.MessageStatus) bool {
		return m.Delivered && m.ArrivalSeconds > 0 && len(m.Vote) == 64 && m.Peer != ""
	}) {
		t.Errorf("the last step is %+v", step)
	}
	c.await("a ready status", func() bool {
		screen, code := runStatus(t, "--api", light.url)
		return code == 0 && strings.Contains(screen, "S = ") && strings.Contains(screen, "usual 7,000, needed 4,667")
	})

	heavy.kill()
	light.awaitDiagnosis("peer_left", heavy.peerID(), "delivered 2,000", `Patience \S+ steps left`)
	light.awaitLog(`msg=diagnosis code=peer_left`)
	if light.metric(`sievebench_trouble{code="peer_left"}`) != 1 || light.metric("sievebench_patience_steps_left") > 1000 {
		t.Error("the metrics do not show the hold")
	}
	heavy.args = weighing(1000)
	heavy.start()
	light.awaitDiagnosis("peer_shrank", "delivered 3,000")

	// A node that starts in a hold has no full step to compare with.
	heavy.kill()
	light.kill()
	light.args = append(light.args, "--peer", heavy.addr)
	light.start()
	light.awaitDiagnosis("no_peers", "in doubt", heavy.peerID())
}

func TestHeavyNodeThatReturnsAfterPruningStallsAndNamesTheRemedy(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	c := newCluster(t, quickGenesis...)
	light := c.add(2, weighing(1000, "--retain", "2s", "--patience", "3s")...)
	heavy := c.add(1, weighing(5000, "--patience", "3s")...)
	c.awaitUsualWeight(7000)
	heavy.kill()
	light.awaitLog(`patience is running out(?s:.*)patience has run out`)
	light.call("/v1/tx?wait=1m", "while it was away")
	light.awaitSteps(20)

	heavy.start()
	heavy.awaitDiagnosis("pruned", "stalled", "--checkpoint")
	before, height := light.status().Height, heavy.status().Height
	light.awaitHeight(before + 4)
	if s := heavy.status(); s.State != "stalled" || s.Height != height || s.Weight > 0 || !sameStart(heavy.chain(), light.chain()) {
		t.Fatalf("the heavy node has gone on, from height %d to %+v", height, s)
	}

	heavy.kill()
	checkpoint := filepath.Join(c.dir, "checkpoint.json")
	c.await("a node to give a checkpoint", func() bool { return light.status().Ready() })
	c.must(os.WriteFile(checkpoint, light.call("/v1/checkpoint", ""), 0o600))
	heavy.args = append(heavy.args, "--checkpoint", checkpoint)
	heavy.start()
	c.settle()
}

func TestPairsThatRanInTurnAreNotReadyAndSayWhy(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	for name, together := range map[string]bool{"the first pair returns": false, "all start together": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := forkedPairs(t)
			if together {
				c.each((*process).kill)
			}
			c.each(func(p *process) {
				if !p.running() {
					p.start()
				}
			})
			c.awaitForkToShow()
		})
	}
}

// forkedPairs returns four nodes with two chains, of which the last two run.
func forkedPairs(t *testing.T) *cluster {
	c := newCluster(t, quickGenesis...)
	c.add(4, weighing(1000, "--patience", "2s")...)
	c.awaitUsualWeight(4000)
	first, second := c.nodes[:2], c.nodes[2:]
	for _, p := range second {
		p.kill()
	}
	first[0].awaitLog(`patience has run out`)
	first[0].call("/v1/tx?wait=1m", "first pair")
	for _, p := range first {
		c.await("the first pair's block", func() bool { return txCounts(p.chain())["first pair"] == 1 })
	}
	for _, p := range first {
		p.kill()
	}
	for _, p := range second {
		p.start()
	}
	second[0].call("/v1/tx?wait=1m", "second pair")
	for _, p := range second {
		c.await("the second pair's block", func() bool { return txCounts(p.chain())["second pair"] == 1 })
	}
	if txCounts(second[0].chain())["first pair"] > 0 {
		t.Fatal("the pairs have not forked")
	}
	return c
}

func (p *process) loggedHeight() (height int) {
	for _, match := range regexp.MustCompile(` height=(\d+)`).FindAllStringSubmatch(p.log(), -1) {
		height, _ = strconv.Atoi(match[1]) // it is digits
	}
	return height
}

// awaitForkToShow waits until each node has stopped at a conflict, or is not ready and says why, or else commits.
// Those that commit must have one chain.
func (c *cluster) awaitForkToShow() {
	c.Helper()
	c.await("every node to take part or stop", func() bool {
		return !slices.ContainsFunc(c.nodes, func(p *process) bool { return p.running() && !strings.Contains(p.log(), "caught up") })
	})
	time.Sleep(8 * testStep)
	var committing []*process
	for _, p := range c.nodes {
		// Its log outlasts a node that stops meanwhile.
		before := p.loggedHeight()
		c.await(p.data+" to commit or to say why not", func() bool {
			return !p.running() || p.loggedHeight() > before+1 || strings.Count(p.log(), "msg=forked") > 4
		})
		switch {
		case !p.running():
			p.awaitExit(exitCheckFailed, "conflicting commit.*choose one chain")
		case p.loggedHeight() > before+1:
			committing = append(committing, p)
		default:
			p.awaitDiagnosis("fork", "forked", "choose one chain")
			p.awaitLog(`the network has forked`)
		}
	}
	c.Logf("%d nodes commit", len(committing))
	for _, p := range committing {
		if !sameStart(p.chain(), committing[0].chain()) {
			c.Errorf("%s and %s both commit, on two chains", p.data, committing[0].data)
		}
	}
}

func TestANetworkThatNobodyStartedRefusesTransactionsAndStartsLate(t *testing.T) {
	t.Parallel()
	c := newCluster(t, append(quickGenesis, "--start-in", "0s")...)
	c.founded = true
	time.Sleep(2 * testStep)
	// The first node needs a given peer to wait for. This one never answers, at a port of this test.
	absent := httptest.NewServer(http.NotFoundHandler())
	defer absent.Close()
	port := absent.URL[strings.LastIndex(absent.URL, ":")+1:]
	first := c.add(1, weighing(1000, "--peer", "/ip4/127.0.0.1/tcp/"+port+"/p2p/"+node.PeerID([32]byte{1}))...)
	second := c.add(1, lightNode...)
	second.awaitDiagnosis("unstarted", "--start-late")
	response, err := http.Post(second.url+"/v1/tx", "", strings.NewReader("too early"))
	c.must(err)
	c.must(response.Body.Close())
	if response.StatusCode != http.StatusServiceUnavailable {
		t.Errorf("a transaction gets %s", response.Status)
	}
	first.kill()
	first.args = weighing(1000, "--start-late")
	first.start()
	c.settle()
}

func TestWatchShowsEachStepAndOutlastsTheNode(t *testing.T) {
	c := newLightCluster(t, 1)
	p, out := c.nodes[0], filepath.Join(c.dir, "watched")
	file, err := os.Create(out)
	c.must(err)
	watch := exec.Command("sievebench", "status", "--watch", "--json")
	watch.Env, watch.Stdout = append(os.Environ(), "SIEVEBENCH_API="+p.url), file
	c.must(watch.Start())
	defer watch.Process.Kill() //nolint:errcheck // it has exited, unless the test has failed
	count := func(text string) int { shown, _ := os.ReadFile(out); return bytes.Count(shown, []byte(text)) }
	c.await("three lines", func() bool { return count(`"state":"active"`) >= 3 })
	p.kill()
	c.await("the absence", func() bool { return count(`{"error":"no node answers`) > 0 })
	c.must(watch.Process.Signal(syscall.SIGINT))
	if _ = watch.Wait(); watch.ProcessState.ExitCode() != exitInterrupted {
		t.Errorf("it ends with %v", watch.ProcessState)
	}
}

func TestWatchShowsAChangeWithinAStep(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	replies := make(chan string, 3)
	for _, change := range []string{`"peers": 0`, `"peers": 1`, `"peers": 1, "diagnosis": {"code": "wrong_clock"}`} {
		replies <- `{"state": "starting", ` + change + `}`
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/v1/status":
			w.WriteHeader(http.StatusNotFound)
		case len(replies) == 0:
			stop()
		default:
			fmt.Fprint(w, <-replies)
		}
	}))
	defer server.Close()
	var out bytes.Buffer
	_ = newConsole(&out, &out).watchStatus(ctx, nodeAPI(server.Listener.Addr().String())) // it ends only with ctx
	if shown := strings.Count(out.String(), "State "); shown != 3 {
		t.Errorf("%d of 3 are shown:\n%s", shown, &out)
	}
}

func TestStatusOfWhatIsNoCurrentNode(t *testing.T) {
	for reply, want := range map[string]string{
		`{"state": "active", "step": 7}`:                  "step 7",
		`{"state": "in_doubt", "patience_steps_left": 0}`: "used up",
		`{"state": "stalled", "cause": "a\u001b[2J: b"}`:  `stalled: a\x1b[2J: b`,
		`<html>`:                              "not a sievebench node",
		`{}`:                                  "not a sievebench node",
		strings.Repeat(" ", maxStatusReply+1): "sends over",
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path != "/v1/status" {
				w.WriteHeader(http.StatusNotFound)
			}
			fmt.Fprint(w, reply)
		}))
		screen, code := runStatus(t, "--api", server.URL+"/")
		if server.Close(); !strings.Contains(screen, want) || (code == 0) != (want == "step 7") {
			t.Errorf("%.50s gives exit code %d and %q", reply, code, screen)
		}
	}
	for _, bad := range []string{"", "8400", "localhost", "127.0.0.1:0", "127.0.0.1:http", "/ip4/127.0.0.1/tcp/7400", "https://127.0.0.1:8400", "127.0.0.1:99999"} {
		if _, err := newNodeAPI(bad); !strings.Contains(fmt.Sprint(err), "want the HOST:PORT") {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}
