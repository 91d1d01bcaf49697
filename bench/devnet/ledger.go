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

// A ledger compares the chains that nodes show, and counts what they commit.
type ledger struct {
	*client
	genesis core.Genesis
	chain   []mmr.BlockID // as first shown by any node
	heights []uint64      // by node
	// The height of each of the client's transactions in chain, by serial, and of any other.
	ownAt     []uint32
	foreignAt map[core.ID]uint32
	// committed counts the client's transactions, and underLoad those in blocks that were proposed while it submitted.
	committed, underLoad int

	// blockRates has the transactions a second of each block under load, since the step lastProposed of the one before.
	blockSteps, blockRates []float64
	lastProposed           uint64
	faults                 []string
}

func newLedger(c Config, g core.Genesis) *ledger {
	client := newClient(c, g)
	return &ledger{client: client, genesis: g, heights: make([]uint64, c.Nodes), ownAt: make([]uint32, client.total), foreignAt: map[core.ID]uint32{}}
}

func (l *ledger) height() uint64 { return slices.Min(l.heights) }

func (l *ledger) poll(nodes []*node.Node) {
	for i, n := range nodes {
		if n == nil { // it runs on another host
			continue
		}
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
		l.extend(b, now)
	} else if l.chain[b.Height-1] != b.ID {
		l.fault(fmt.Sprintf("Node %d committed another block at height %d.", node+1, b.Height))
	}
	l.client.see(node, b.Txs, now)
}

func (l *ledger) extend(b core.Commit, now time.Time) {
	l.chain = append(l.chain, b.ID)
	step, _ := l.genesis.StepAt(now)
	l.blockSteps = append(l.blockSteps, float64(step-b.Step))
	committed := l.committed
	for _, tx := range b.Txs {
		var before uint32
		if serial, own := l.serial(tx); own {
			before, l.ownAt[serial] = l.ownAt[serial], uint32(b.Height)
			l.committed++
		} else {
			id := core.TxID(tx)
			before, l.foreignAt[id] = l.foreignAt[id], uint32(b.Height)
		}
		if before != 0 {
			l.fault(fmt.Sprintf("A transaction committed at height %d and again at %d.", before, b.Height))
		}
	}
	if b.Step <= l.loadedSteps() {
		l.underLoad += l.committed - committed
		if b.Step > l.lastProposed {
			l.blockRates = append(l.blockRates, float64(l.committed-committed)/(float64(b.Step-l.lastProposed)*l.genesis.Step.Seconds()))
		}
	}
	l.lastProposed = b.Step
}

// loadedSteps is the last step that proposed a block under load. Each such block holds the transactions of two steps.
func (l *ledger) loadedSteps() uint64 {
	step, _ := l.genesis.StepAt(l.end)
	return step - step%2
}

// throughput returns the transactions a second that committed under load, and the most that the blocks could hold.
func (l *ledger) throughput() (perSecond, capacity float64) {
	step, empty := l.genesis.Step.Seconds(), mmr.Block{}.Size()
	perBlock := (l.genesis.BlockSize - empty) / (mmr.Block{Txs: [][]byte{make([]byte, l.txSize)}}.Size() - empty)
	return float64(l.underLoad) / (float64(max(1, l.loadedSteps())) * step), float64(perBlock) / (2 * step)
}

func (l *ledger) fault(text string) {
	const enough = 5
	if len(l.faults) < enough {
		l.faults = append(l.faults, text)
	}
}
