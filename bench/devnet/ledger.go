package devnet

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
)

const (
	txsPerStep = 4
	// A transaction commits within five steps and a bit, so none is submitted in the last six.
	closingSteps = 6
)

// A ledger is the network's client: it submits transactions and compares the chains that nodes show.
type ledger struct {
	genesis core.Genesis
	chain   []mmr.BlockID // as first shown by any node
	heights []uint64      // by node
	pending map[string]submission
	// committedAt has the height of every transaction in chain.
	committedAt map[string]uint64
	submitted   int

	blockSteps, txSeconds []float64
	faults                []string
}

type submission struct {
	node int
	at   time.Time
}

func newLedger(g core.Genesis, nodes int) *ledger {
	return &ledger{genesis: g, heights: make([]uint64, nodes), pending: map[string]submission{}, committedAt: map[string]uint64{}}
}

func (l *ledger) height() uint64 { return slices.Min(l.heights) }

// submitDue hands transactions to the nodes in turn, at moments spread evenly over the step.
func (l *ledger) submitDue(nodes []*node.Node, steps uint64) {
	for l.submitted < txsPerStep*int(steps-closingSteps) {
		_, jitter := math.Modf(float64(l.submitted) * math.Phi)
		due := time.Duration((float64(l.submitted) + jitter) / txsPerStep * float64(l.genesis.Step))
		if time.Since(l.genesis.Start) < due {
			return
		}
		tx, to := fmt.Sprintf("devnet transaction %d", l.submitted), l.submitted%len(nodes)
		l.pending[tx] = submission{to, time.Now()}
		l.submitted++
		_, _ = nodes[to].Submit([]byte(tx)) // one that is refused shows as not committed
	}
}

func (l *ledger) poll(nodes []*node.Node) {
	for i, n := range nodes {
		blocks, _ := n.Blocks(l.heights[i]+1, math.MaxInt) // a node that fails says so in Wait
		for _, b := range blocks {
			l.see(i, b, time.Now())
		}
	}
}

// see takes the next block of a node.
func (l *ledger) see(node int, b core.Commit, now time.Time) {
	l.heights[node] = b.Height
	if b.Height > uint64(len(l.chain)) {
		l.chain = append(l.chain, b.ID)
		step, _ := l.genesis.StepAt(now)
		l.blockSteps = append(l.blockSteps, float64(step-b.Step))
		for _, tx := range b.Txs {
			if before := l.committedAt[string(tx)]; before != 0 {
				l.fault(fmt.Sprintf("A transaction committed at height %d and again at %d.", before, b.Height))
			}
			l.committedAt[string(tx)] = b.Height
		}
	} else if l.chain[b.Height-1] != b.ID {
		l.fault(fmt.Sprintf("Node %d committed another block at height %d.", node+1, b.Height))
	}
	for _, tx := range b.Txs {
		if s, waiting := l.pending[string(tx)]; waiting && s.node == node {
			l.txSeconds = append(l.txSeconds, now.Sub(s.at).Seconds())
			delete(l.pending, string(tx))
		}
	}
}

func (l *ledger) fault(text string) {
	const enough = 5
	if len(l.faults) < enough {
		l.faults = append(l.faults, text)
	}
}
