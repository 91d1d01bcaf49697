package sim

import (
	"math/rand/v2"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// topWeight leaves room for the heaviest adversary within the greatest weight of a proof.
	topWeight = 1 << 20
	// returnChance keeps a node away for about three steps.
	returnChance = 0.3
	// newcomerSteps is how long newcomers stay frequent. Each reads the whole history, so
	// they must then thin out for a run to take linear time.
	newcomerSteps = 50
)

// A node is a correct node.
type node struct {
	index   int
	weight  uint64
	core    *core.Core
	store   *store
	active  bool
	joining bool // active now, and not in the step before
	stopped bool
	// settled is one more than the step of the newest correct block that it has committed.
	settled uint64
}

func nodeWeights(c Config, random *rand.Rand) []uint64 {
	weights := make([]uint64, c.Nodes)
	for i := range weights {
		if len(c.Weights) > 0 {
			weights[i] = max(1, c.Weights[i%len(c.Weights)]*topWeight/slices.Max(c.Weights))
		} else {
			least := uint64(topWeight) >> (1 + random.IntN(4))
			weights[i] = least + random.Uint64N(least)
		}
	}
	return weights
}

// nextActive draws who is active in the coming step.
func (w *world) nextActive() (active []*node) {
	var able []*node
	for _, n := range w.nodes {
		was, draw := n.active, w.churn.Float64()
		if was {
			n.active = draw >= w.config.Churn
		} else {
			n.active = draw < returnChance
		}
		if n.stopped {
			continue
		}
		n.joining, able = !was, append(able, n)
		if n.active {
			active = append(active, n)
		}
	}
	if len(active) == 0 && len(able) > 0 {
		n := able[w.churn.IntN(len(able))]
		n.active, active = true, []*node{n}
	}
	return active
}

// rejoin brings a node back in one of the ways that a real one comes back.
func (w *world) rejoin(n *node) error {
	way, draw := w.churn.IntN(4), w.churn.Uint64N(w.step+1)
	switch {
	case way == 0 && draw < newcomerSteps: // as a newcomer, with nothing
		return w.reset(n)
	case way == 1: // restarted from what it saved
		state, err := core.DecodeState(n.core.State().Encode())
		if err != nil {
			return err
		}
		n.core, err = core.New(w.genesis, n.store, state, n.core.Tip())
		return err
	case way == 2 && draw < newcomerSteps: // doubting its last deliveries
		since := n.core.State().Step()
		n.core.Doubt(since - min(since, draw%8))
		n.core.Recover()
	}
	return nil
}

func (w *world) reset(n *node) (err error) {
	n.settled, n.store = 0, &store{world: w, node: n.index, txs: map[core.ID]bool{}}
	n.core, err = core.New(w.genesis, n.store, core.State{}, core.Tip{})
	return err
}

// A store is one node's view of the ledger, and its own commits.
type store struct {
	world     *world
	node      int
	txs       map[core.ID]bool
	unchecked []core.Commit
	repeated  []byte // a transaction that was committed twice
}

// Records includes what arrived after the cut-off, which it is the core's job to ignore.
func (s *store) Records(step uint64) ([]core.Record, error) {
	var everything []core.ID
	if s.world.config.NoSieve && step > 0 {
		// A coffer that names the whole step before passes either sieve.
		for _, m := range s.world.ledger.stamped[step-1] {
			everything = append(everything, m.ID)
		}
	}
	messages := s.world.ledger.stamped[step]
	records := make([]core.Record, 0, len(messages))
	for _, m := range messages {
		if len(m.copies) == 0 {
			continue
		}
		r := m.recordAt(s.node)
		if s.world.config.NoSieve {
			r.Coffer = everything
		}
		records = append(records, r)
	}
	return records, nil
}

func (s *store) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	for _, m := range s.world.ledger.carriers[id] {
		if len(m.copies) > 0 && m.recordAt(s.node).Arrived < s.world.step {
			return *m.block, true, nil
		}
	}
	return mmr.Block{}, false, nil
}

func (s *store) Committed(tx core.ID) (bool, error) { return s.txs[tx], nil }

func (s *store) Commit(blocks []core.Commit) error {
	for _, b := range blocks {
		for _, tx := range b.Txs {
			id := core.TxID(tx)
			if s.txs[id] {
				s.repeated = tx
			}
			s.txs[id] = true
		}
	}
	s.unchecked = append(s.unchecked, blocks...)
	return nil
}
