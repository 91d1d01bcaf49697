package api

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/pool"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/results"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Since(start) > time.Minute {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// A fakeNode has a real pool, and a chain in memory that grows when a test says so.
type fakeNode struct {
	*pool.Pool
	mutex     sync.Mutex
	status    status.Status
	unstarted error
	chain     []core.Commit
	heights   map[core.ID]uint64
	grown     chan struct{}
	reads     int
	readErr   error
}

func (n *fakeNode) locked(do func()) {
	n.mutex.Lock()
	defer n.mutex.Unlock()
	do()
}

func (n *fakeNode) commit(txs ...[]byte) {
	n.locked(func() {
		height := uint64(len(n.chain) + 1)
		n.chain = append(n.chain, core.Commit{Tip: core.Tip{ID: mmr.BlockID{byte(height)}, Height: height}, Step: 2 * height, Txs: txs})
		for _, tx := range txs {
			n.heights[core.TxID(tx)] = height
		}
	})
	n.Remove([]core.Commit{{Tip: n.Durable(), Txs: txs}})
	n.locked(func() {
		close(n.grown)
		n.grown = make(chan struct{})
	})
}

func (n *fakeNode) Status() (s status.Status) {
	n.locked(func() { s = n.status })
	return s
}

func (n *fakeNode) Peers() peerbook.List { return peerbook.List{} }

var errTooEarly = errors.New("it is too early")

func (n *fakeNode) Checkpoint() (json.Marshaler, error) {
	if n.Height() == 0 {
		return nil, errTooEarly
	}
	return json.RawMessage(`{"height":1}`), nil
}

func (n *fakeNode) Profile() (*results.Profile, error) {
	if n.Height() == 0 {
		return nil, errTooEarly
	}
	return &results.Profile{Weight: 7}, nil
}

func (n *fakeNode) Submit(tx []byte) (core.ID, uint64, error) {
	var refusal error
	n.locked(func() { refusal = n.unstarted })
	r := n.SubmitUnless(refusal, tx)[0]
	return r.ID, r.Height, r.Err
}

func (n *fakeNode) CommittedAt(id core.ID) (height uint64, _ error) {
	n.locked(func() { height = n.heights[id] })
	return height, nil
}

func (n *fakeNode) Durable() core.Tip { return core.Tip{Height: n.Height()} }

func (n *fakeNode) Height() (height uint64) {
	n.locked(func() { height = uint64(len(n.chain)) })
	return height
}

func (n *fakeNode) AwaitHeight(ctx context.Context, height uint64) error {
	for {
		var grown chan struct{}
		if n.locked(func() { grown = n.grown }); n.Height() >= height {
			return nil
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (n *fakeNode) NewChainReader() ChainReader { return &fakeReader{node: n} }

type fakeReader struct {
	node *fakeNode
	txs  [][]byte
}

func (r *fakeReader) Open(height uint64) (b core.Commit, _ error) {
	r.node.locked(func() { b, r.node.reads = r.node.chain[height-1], r.node.reads+1 })
	r.txs, b.Txs = b.Txs, nil
	return b, nil
}

func (r *fakeReader) NextTx() (tx []byte, err error) {
	if len(r.txs) == 0 {
		r.node.locked(func() { err = r.node.readErr })
		return nil, err
	}
	tx, r.txs = r.txs[0], r.txs[1:]
	return tx, nil
}

// step remembers the steps from 5 to the height.
func (n *fakeNode) step(step uint64) (status.Step, bool) {
	return status.Step{Step: step, Messages: []status.Message{{Weight: 7}}}, step >= 5 && step <= n.Height()
}

type rig struct {
	*testing.T
	*Server
	node *fakeNode
	stop func()
}

func start(t *testing.T, adjust func(*limits)) rig {
	t.Parallel()
	g := core.Genesis{
		Random: [32]byte{1}, Start: time.Unix(2e9, 0).UTC(), Hash: hashers.SHA256, Paths: 16,
		Step: 3 * time.Second, SendAt: time.Second, MinWeight: 64, MaxWeight: 1 << 20, BlockSize: 1 << 10,
	}
	n := &fakeNode{status: status.Status{State: status.Active}, heights: map[core.ID]uint64{}, grown: make(chan struct{})}
	var err error
	n.Pool, _, err = pool.Open(t.TempDir(), g, n)
	must(t, err)
	t.Cleanup(func() { must(t, n.Close()) })
	l := limitsFor(1 << 16)
	if l.stall = time.Minute; adjust != nil {
		adjust(&l)
	}
	s, err := listen("127.0.0.1:0", Config{
		Genesis: g, Node: n, Metrics: http.NotFoundHandler(), Log: slog.New(slog.DiscardHandler),
		Step: n.step, LastStep: func() (status.Step, bool) { return n.step(n.Height()) },
	}, l)
	must(t, err)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error, 1)
	go func() { served <- s.Serve(ctx) }()
	stop := sync.OnceFunc(func() {
		cancel()
		must(t, <-served)
	})
	t.Cleanup(stop)
	return rig{t, s, n, stop}
}

var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}

type answer struct {
	code   int
	header http.Header
	body   io.ReadCloser
	err    error
}

// ask sends a request like "GET /v1/status" in the background. header has names and values in turn.
func (r rig) ask(route, body string, header ...string) <-chan answer {
	method, path, _ := strings.Cut(route, " ")
	request, err := http.NewRequestWithContext(r.Context(), method, "http://"+r.Addr()+path, strings.NewReader(body))
	must(r.T, err)
	for i := 0; i < len(header); i += 2 {
		request.Header.Set(header[i], header[i+1])
	}
	answered := make(chan answer, 1)
	go func() {
		response, err := client.Do(request) //nolint:bodyclose // the end of the test's context closes it
		if err != nil {
			answered <- answer{err: err}
			return
		}
		answered <- answer{code: response.StatusCode, header: response.Header, body: response.Body}
	}()
	return answered
}

func (r rig) check(answered <-chan answer, code int, pattern string) (http.Header, []byte) {
	r.Helper()
	a := <-answered
	must(r.T, a.err)
	text, err := io.ReadAll(a.body)
	must(r.T, err)
	if a.code != code || !regexp.MustCompile(pattern).Match(text) {
		r.Fatalf("the answer is %d %.300s, want %d %s", a.code, text, code, pattern)
	}
	return a.header, text
}

func (r rig) expect(route, body string, code int, pattern string) (http.Header, []byte) {
	r.Helper()
	return r.check(r.ask(route, body), code, pattern)
}
