package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func (n *Node) expect(t *testing.T, route, body string, code int, pattern string) string {
	t.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.APIAddr()+path, strings.NewReader(body))
	must(t, err)
	response, err := http.DefaultClient.Do(request)
	must(t, err)
	reply, err := io.ReadAll(response.Body)
	must(t, err)
	must(t, response.Body.Close())
	if response.StatusCode != code || !regexp.MustCompile(pattern).Match(reply) {
		t.Fatalf("%s gives %d %.300s, want %d %s", route, response.StatusCode, reply, code, pattern)
	}
	return string(reply)
}

// commit adds a block to the durable chain, as a step would, and does not flush it.
func commit(t *testing.T, n *Node, txs ...[]byte) {
	tip := n.store.Durable()
	b := mmr.Block{Parent: tip.ID, Step: 2 * tip.Height, Txs: txs}
	commits := []core.Commit{{Tip: core.Tip{ID: b.ID(), Height: tip.Height + 1}, Step: b.Step, Txs: txs}}
	must(t, n.store.AddBlock(b.ID(), b))
	must(t, n.store.Commit(commits))
	n.pool.Remove(commits)
}

func flush(t *testing.T, n *Node) {
	must(t, n.store.Flush())
	n.flushed()
}

func TestClientsSeeACommitOnlyOnceItIsDurable(t *testing.T) {
	n := idle(t)
	byID := "GET /v1/tx/" + core.TxID([]byte("hello")).String()
	n.expect(t, "POST /v1/tx", "hello", http.StatusAccepted, "pending")
	n.expect(t, "GET /v1/status", "", http.StatusOK, `"state":"starting",.*"step":0,"height":0,.*"pending":1,"addrs":\["/ip4/127.0.0.1/tcp/\d+/p2p/\w+"\]`)
	n.expect(t, "GET /readyz", "", http.StatusServiceUnavailable, `the node is starting: \w+`)
	commit(t, n, []byte("hello"))
	n.expect(t, "POST /v1/tx", "hello", http.StatusAccepted, "pending")
	n.expect(t, byID, "", http.StatusAccepted, "pending")
	n.expect(t, "GET /v1/blocks", "", http.StatusOK, `"blocks":\[\]`)
	flush(t, n)
	n.expect(t, byID, "", http.StatusOK, `"status":"committed","height":1`)
	n.expect(t, "GET /v1/blocks", "", http.StatusOK, `"txs":\["aGVsbG8="\]`)
	n.expect(t, "POST /v1/tx", "", http.StatusBadRequest, "0 bytes")
	n.expect(t, "GET /metrics", "", http.StatusOK, `reason="bad_tx"} 1\n`)
}

func TestCommitsAreStreamedInOrderFromAnyHeight(t *testing.T) {
	n := idle(t)
	grow := func() {
		commit(t, n, fmt.Append(nil, n.store.Durable().Height+1))
		flush(t, n)
	}
	for range 3 {
		grow()
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	seen := make(chan string)
	go func() {
		defer close(seen)
		for c, err := range n.Commits(ctx, 2) {
			seen <- fmt.Sprintf("%d %s %v", c.Height, c.Txs, err)
		}
	}()
	for _, c := range []struct {
		before func()
		want   string
	}{{func() {}, "2 [2] <nil>"}, {grow, "3 [3] <nil>"}, {func() {}, "4 [4] <nil>"}, {grow, "5 [5] <nil>"}, {cancel, "0 [] context canceled"}, {func() {}, ""}} {
		c.before()
		if got := <-seen; got != c.want {
			t.Fatalf("the stream yields %q, want %q", got, c.want)
		}
	}
}

func TestAcceptedTransactionsSurviveACleanRestart(t *testing.T) {
	c := Config{Genesis: testGenesis(t, time.Hour, time.Hour), DataDir: t.TempDir(), Weight: testWeight}
	ctx, stop := context.WithCancel(t.Context())
	n, err := Start(ctx, c)
	must(t, err)
	for _, tx := range []string{"first", "second", "third"} {
		_, err := n.Submit([]byte(tx))
		must(t, err)
	}
	commit(t, n, []byte("second"))
	stop()
	must(t, n.Wait())
	_, submitErr := n.Submit([]byte("late"))
	for _, streamErr := range n.Commits(t.Context(), 1) {
		if !errors.Is(submitErr, ErrStopped) || !errors.Is(streamErr, ErrStopped) {
			t.Fatalf("a stopped node gives %v and %v", submitErr, streamErr)
		}
	}

	// The peer appears only now, and still hears of them.
	peer := launch(t, Config{Genesis: c.Genesis})
	c.Peers = peer.Addrs()
	ctx, stop = context.WithCancel(t.Context())
	n, err = Start(ctx, c)
	must(t, err)
	if got := fmt.Sprintf("%s", n.pool.Pending()); got != "[first third]" {
		t.Errorf("the pool has %s", got)
	}
	await(t, "their gossip", func() bool { return len(peer.pool.Pending()) == 2 })
	stop()
	must(t, n.Wait())
}

func TestAProgramIsToldThatNobodyHasStartedTheNetwork(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, -time.Minute)
	// The first has a peer to wait for, which only listens.
	first := launch(t, Config{Genesis: g, Peers: idle(t).Addrs()})
	second := launch(t, Config{Genesis: g}, first)
	await(t, "the diagnosis", func() bool { return second.Status().CauseCode == "silence" })
	if _, err := second.Submit([]byte("too early")); !strings.Contains(fmt.Sprint(err), "--start-late") || second.Status().Pending > 0 {
		t.Errorf("a transaction gets %v", err)
	}
}

func TestPeersAndTheirClocksAreShown(t *testing.T) {
	n := idle(t)
	n.expect(t, "GET /v1/peers", "", http.StatusOK, `"peers":\[\]`)
	peer := launch(t, Config{Genesis: n.genesis, wallClock: func() time.Time { return time.Now().Add(-30 * time.Minute) }}, n)
	await(t, "the peer's time", func() bool { return n.Status().ClockOffset != 0 })
	_, id, _ := strings.Cut(peer.Addrs()[0], "/p2p/")
	n.expect(t, "GET /v1/peers", "", http.StatusOK, `"id":"`+id+`".*"direction":"inbound"`)
	n.expect(t, "GET /v1/status", "", http.StatusOK, `"clock_offset_seconds":1[78]\d\d\b`)
}

func TestEveryMetricAndLabelIsDocumented(t *testing.T) {
	n := idle(t)
	manual, err := os.ReadFile("../docs/api.md")
	must(t, err)
	exposed := n.expect(t, "GET /metrics", "", http.StatusOK, "sievebench_height 0")
	for _, match := range regexp.MustCompile(`# TYPE (sievebench_\w+)|(?:reason|cause)="(\w+)"`).FindAllStringSubmatch(exposed, -1) {
		if name := match[1] + match[2]; !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("docs/api.md lacks %s", name)
		}
	}
}

func TestAlertRulesUseOnlyMetricsThatExist(t *testing.T) {
	rules, err := os.ReadFile("../deploy/alerts.yml")
	must(t, err)
	exposed := idle(t).expect(t, "GET /metrics", "", http.StatusOK, "")
	used := regexp.MustCompile(`sievebench_\w+(\{.*?\})?`).FindAllString(string(rules), -1)
	for _, series := range used {
		if !strings.Contains(exposed, "\n"+series+" ") {
			t.Errorf("a node has no series %s", series)
		}
	}
	if len(used) == 0 {
		t.Error("the rules use no metric")
	}
}
