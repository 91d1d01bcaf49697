package node

import (
	"context"
	"encoding/json"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/api"
	"github.com/sievebench/sievebench/node/internal/pool"
	"github.com/sievebench/sievebench/node/internal/store"
	"github.com/sievebench/sievebench/results"
)

// clients is the part of a node that its clients use, in Go or over HTTP.
type clients struct {
	pool   *pool.Pool
	api    *api.Server // nil if there is none
	growth signal
	// diskFullWarning keeps refusals from flooding the log.
	diskFullWarning rate.Sometimes
	// stopping is closed once the node begins to stop.
	stopping <-chan struct{}
}

// openClients needs the store and the metrics. ctx ends when the node stops.
func (n *Node) openClients(ctx context.Context, c Config) (err error) {
	n.stopping, n.diskFullWarning.Interval = ctx.Done(), time.Minute
	if err := n.restorePool(c.DataDir); err != nil || c.API == "" {
		return err
	}
	metrics := promhttp.HandlerFor(n.metrics.registry, promhttp.HandlerOpts{})
	n.api, err = api.Listen(c.API, api.Config{
		Genesis: n.genesis, Node: clientFacing{n}, Metrics: metrics, Log: n.log, Step: n.StepStatus, LastStep: n.lastStepStatus,
	})
	return err
}

// closeClients follows the store's last flush, and comes before its Close unlocks the data directory.
func (n *Node) closeClients() error {
	if n.api != nil {
		n.api.Close()
	}
	if n.pool == nil {
		return nil
	}
	return n.pool.Close()
}

func (n *Node) serveAPI(ctx context.Context) error {
	if n.api == nil {
		return nil
	}
	n.log.Info("serving the API", "url", "http://"+n.APIAddr())
	return n.api.Serve(ctx)
}

// APIAddr returns the HOST:PORT of the HTTP API, or "" if there is none.
func (n *Node) APIAddr() string {
	if n.api == nil {
		return ""
	}
	return n.api.Addr()
}

// clientFacing is the node as an [api.Node].
type clientFacing struct{ *Node }

func (c clientFacing) Peers() peerbook.List { return c.network.List() }

func (c clientFacing) Checkpoint() (json.Marshaler, error) { return c.checkpoint() }

func (c clientFacing) Profile() (*results.Profile, error) { return c.learnt.profile() }

func (c clientFacing) Submit(tx []byte) (core.ID, uint64, error) {
	receipt, err := c.Node.Submit(tx)
	return receipt.ID, receipt.Height, err
}

func (c clientFacing) Find(id core.ID) (height uint64, known bool, err error) {
	height, known, err = c.pool.Find(id)
	c.notePoolError(err)
	return height, known, err
}

func (c clientFacing) NewChainReader() api.ChainReader {
	return watchedReader{c.store.NewChainReader(), c.Node}
}

// A watchedReader stops its node if the store fails.
type watchedReader struct {
	*store.ChainReader
	node *Node
}

func (r watchedReader) Open(height uint64) (core.Commit, error) {
	block, err := r.ChainReader.Open(height)
	r.node.failed(err)
	return block, err
}

func (r watchedReader) NextTx() ([]byte, error) {
	tx, err := r.ChainReader.NextTx()
	r.node.failed(err)
	return tx, err
}

func (c clientFacing) Height() uint64 { return c.store.Durable().Height }

func (c clientFacing) AwaitHeight(ctx context.Context, height uint64) error {
	return c.awaitHeight(ctx, height)
}
