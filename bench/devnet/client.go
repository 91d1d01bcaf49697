package devnet

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// A transaction starts with its serial number.
	serialBytes = 8
	// A transaction commits within five steps and a bit, so none is submitted in the last six.
	closingSteps = 6
	// The client remembers every transaction, and times at most about mostTimed of them.
	maxTxs, mostTimed = 50_000_000, 10_000
)

// A client submits transactions at a steady rate, and times them.
type client struct {
	start, end time.Time
	perSecond  float64
	total      int // how many are to be offered
	timeEvery  int
	txSize     int
	filler     *rand.ChaCha8

	next               int // the serial that is due next
	submitted, refused int
	pending            map[uint64]submission // the timed ones, by serial
	txSeconds          []float64
}

type submission struct {
	node int
	at   time.Time
}

func newClient(c Config, g core.Genesis) *client {
	cl := &client{
		start: g.Start, end: g.StepStart(uint64(max(0, c.Steps-closingSteps))), perSecond: c.load(g.Step),
		txSize: c.txSize(), filler: rand.NewChaCha8(g.Random), pending: map[uint64]submission{},
	}
	cl.total = int(math.Round(cl.perSecond * cl.end.Sub(cl.start).Seconds()))
	cl.timeEvery = 1 + cl.total/mostTimed
	return cl
}

// submitDue hands transactions to the nodes in turn, at moments spread evenly over the step. A nil node has a
// client of its own, elsewhere. If the nodes take them too slowly, it gives up a step after the end.
func (c *client) submitDue(nodes []*node.Node, step time.Duration) {
	const mostBytesAtOnce = 1 << 20 // the chains are read in between
	now, batches := time.Now(), make([]batch, len(nodes))
	for bytes := 0; c.next < c.total && bytes < mostBytesAtOnce && now.Sub(c.end) <= step; c.next++ {
		_, jitter := math.Modf(float64(c.next) * math.Phi)
		if now.Sub(c.start).Seconds() < (float64(c.next)+jitter)/c.perSecond {
			break
		}
		if to := c.next % len(nodes); nodes[to] != nil {
			batches[to].txs = append(batches[to].txs, c.newTx(uint64(c.next)))
			bytes += c.txSize
		}
	}
	// Each node answers once its disk has synced.
	var all sync.WaitGroup
	for i, b := range batches {
		if len(b.txs) > 0 {
			all.Go(func() { _, batches[i].refusals = nodes[i].SubmitAll(b.txs) })
		}
	}
	all.Wait()
	for to, b := range batches {
		for i, tx := range b.txs {
			c.submitted++
			if serial, _ := c.serial(tx); b.refusals[i] != nil {
				c.refused++
			} else if int(serial)/len(nodes)%c.timeEvery == 0 {
				c.pending[serial] = submission{to, now}
			}
		}
	}
}

type batch struct {
	txs      [][]byte
	refusals []error
}

func (c *client) newTx(serial uint64) []byte {
	tx := make([]byte, c.txSize)
	binary.BigEndian.PutUint64(tx, serial)
	_, _ = c.filler.Read(tx[serialBytes:]) // it never fails; random bytes flatter no compression
	return tx
}

// serial returns a transaction's number, if it is one of the client's.
func (c *client) serial(tx []byte) (serial uint64, own bool) {
	if len(tx) != c.txSize {
		return 0, false
	}
	serial = binary.BigEndian.Uint64(tx)
	return serial, serial < uint64(c.total)
}

// see takes the transactions that a node shows as committed.
func (c *client) see(node int, txs [][]byte, now time.Time) {
	for _, tx := range txs {
		if serial, own := c.serial(tx); own {
			if s, waiting := c.pending[serial]; waiting && s.node == node {
				c.txSeconds = append(c.txSeconds, now.Sub(s.at).Seconds())
				delete(c.pending, serial)
			}
		}
	}
}
