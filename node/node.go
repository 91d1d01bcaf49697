// Package node runs a Sieve-MMR node: it proves its weight in every step, relays messages among its
// peers, keeps its chain on disk and serves an HTTP API. It is the driver of a pure value, which makes
// every decision and which the simulator drives too.
// docs/operating.md is the operator's manual, and docs/api.md lists the routes and metrics.
package node

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/logqueue"
	"github.com/sievebench/sievebench/node/internal/store"
	"github.com/sievebench/sievebench/node/internal/transport"
	"github.com/sievebench/sievebench/verifier"
)

// Node is a running node. It is safe for concurrent use.
type Node struct {
	genesis  core.Genesis
	log      *slog.Logger
	logQueue *logqueue.Queue
	now      func() time.Time
	store    *store.Store
	network  *network
	verifier *verifier.Verifier
	proving  proving
	devices  devices
	driver   *driver
	reporter *reporter
	learnt   learnt
	metrics  *metrics
	clients

	// unsaved wakes the goroutine that flushes the store, which then drops the messages before pruneTo.
	unsaved chan struct{}
	pruneTo atomic.Uint64
	tasks   sync.WaitGroup
	stop    context.CancelCauseFunc
	wait    func() error
}

// Start returns once the node listens. The node then runs until ctx ends or it fails: see [Node.Wait].
func Start(ctx context.Context, c Config) (*Node, error) {
	if err := c.Genesis.Validate(); err != nil {
		return nil, err
	}
	n := &Node{genesis: c.Genesis, now: c.wallClock, unsaved: make(chan struct{}, 1)}
	if n.now == nil {
		n.now = time.Now
	}
	n.log, n.logQueue = logqueue.New(cmp.Or(c.Log, slog.New(slog.DiscardHandler)).Handler())
	n.reporter = newReporter(n, c)
	n.metrics = newMetrics(n)
	ctx, n.stop = context.WithCancelCause(ctx)
	setup, err := chooseSetup(c, n.log)
	if err == nil {
		n.verifier = verifier.New(setup.options.Backend)
		err = n.open(ctx, c)
	}
	if err != nil {
		n.stop(nil)
		return nil, errors.Join(err, n.close())
	}
	n.log.Info("started", "network", short(n.genesis.ID()), "height", n.store.Durable().Height, "step_0", n.genesis.Start.Format(time.RFC3339Nano))
	for _, addr := range n.Addrs() {
		n.log.Info("listening for peers", "addr", addr)
	}

	beginProving := func(ctx context.Context) error { return n.driver.beginProving(ctx, c, setup) }
	for _, task := range []func(context.Context) error{n.driver.run, beginProving, n.reporter.run, n.keepSaved, n.store.Scrub, n.serveAPI, n.announce} {
		n.spawn(ctx, task)
	}
	n.wait = sync.OnceValue(func() error {
		<-ctx.Done()
		n.tasks.Wait()
		if cause := context.Cause(ctx); errors.As(cause, new(failure)) {
			_ = n.close() // that fault would only be repeated
			return cause
		}
		return n.close()
	})
	go n.wait() //nolint:errcheck // Wait returns it
	return n, nil
}

func (n *Node) open(ctx context.Context, c Config) error {
	addresses, err := transport.ParseAddresses(c.Listen, c.Peers, c.Announce...)
	if err != nil {
		return err
	}
	checkpointed, err := n.openStore(ctx, c)
	if err != nil {
		return err
	}
	if err := n.openClients(ctx, c); err != nil {
		return err
	}
	n.driver, err = newDriver(ctx, n, c, givenPeers(addresses, n.peerKey(c)), checkpointed)
	if err != nil {
		return err
	}
	return n.openNetwork(c, addresses)
}

// givenPeers leaves out the node itself, since every host may be given the same list.
func givenPeers(addresses transport.Addresses, key [32]byte) int {
	self := transport.Identity(key)
	return len(slices.DeleteFunc(addresses.Given(), func(id transport.Peer) bool { return id == self }))
}

func (n *Node) close() (err error) {
	defer n.logQueue.Close()
	n.devices.close()
	if n.network != nil {
		err = n.network.Close()
		err = errors.Join(err, n.store.Flush())
	}
	err = errors.Join(err, n.closeClients())
	if n.store != nil {
		err = errors.Join(err, n.store.Close())
	}
	return err
}

// A failure stops a node, as against the end of its caller's context.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// failed stops the node if err is not nil. Only the first cause is kept.
func (n *Node) failed(err error) bool {
	if err != nil {
		n.stop(failure{err})
	}
	return err != nil
}

func (n *Node) spawn(ctx context.Context, task func(context.Context) error) {
	n.tasks.Go(func() { n.failed(task(ctx)) })
}

// Wait returns when the node has stopped and released its ports and its data. The error is nil if its
// context ended. It wraps [core.ErrConflict] if the network decided against the committed chain, and
// [core.ErrEmptyStep] if the node started after step 0 with no history and no peer to get it from.
func (n *Node) Wait() error { return n.wait() }

// Addrs returns multiaddrs that other nodes can take as Peers.
func (n *Node) Addrs() []string { return n.network.host.DialAddrs() }

// currentStep is 0 before the start too.
func (n *Node) currentStep() uint64 {
	step, _ := n.genesis.StepAt(n.now())
	return step
}

func short(id [32]byte) string { return core.ID(id).String()[:12] }
