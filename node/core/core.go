package core

import (
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/mmr"
)

// maxMissing bounds each list of things to fetch, since a Byzantine name costs nothing.
const maxMissing = 256

var (
	// ErrEmptyStep means that some step has no message to deliver. Either the node lacks
	// messages, and may fetch them and try the next step, or no correct node was active in
	// that step, which [Core.Step] cannot get past.
	ErrEmptyStep = errors.New("a step is empty")
	// ErrConflict means that the network has decided against the committed chain. An
	// assumption has failed, and the node must stop: every later step fails the same way.
	ErrConflict = errors.New("conflicting commit")
)

// Core is one node's protocol state. It is not safe for concurrent use.
//
// Invariant: the tip only moves to extensions, and only once the store has taken them.
type Core struct {
	genesis  Genesis
	network  ID
	store    Store
	tip      Tip
	root     Tip           // trusted without votes: the base of the genesis, or a checkpoint
	backed   []mmr.BlockID // had grade 0 in the last proposal step
	conflict error
	stepping
}

// New starts a node, or restarts it from a saved state and the last block that its store
// has committed. A new node passes the zero State and the zero Tip, even if g has a Base.
// The two need not have been saved together.
func New(g Genesis, store Store, state State, tip Tip) (*Core, error) {
	if err := g.Validate(); err != nil {
		return nil, fmt.Errorf("genesis: %w", err)
	}
	c := &Core{genesis: g, network: g.ID(), store: store, tip: tip, root: g.Base, stepping: newStepping(state)}
	if state.Step() > 0 && state.network != c.network {
		return nil, fmt.Errorf("the saved state: %w", ErrWrongNetwork)
	}
	if (tip.Height == 0) != (tip.ID == mmr.BlockID{}) || tip.Height == g.Base.Height && tip != g.Base {
		return nil, fmt.Errorf("the committed chain, %v at height %d: %w", tip.ID, tip.Height, ErrWrongNetwork)
	}
	return c, nil
}

// Tip returns the committed chain.
func (c *Core) Tip() Tip { return c.tip }

// Input is what a node brings to a step.
type Input struct {
	// Weight is the work that the node will prove.
	Weight uint64
	// Nonce must be fresh, secret and random.
	Nonce [32]byte
	// Pending are transactions to propose, the most urgent first. Those that are invalid,
	// repeated or already in the chain are passed over. The header points into them.
	Pending [][]byte
}

// Outcome is the result of a step.
type Outcome struct {
	// Header is what to prove, and to send in this step or never.
	Header Header
	// Bootstrapped is set if the delivery came from Bootstrap-Sieve.
	Bootstrapped bool
	// Delivered and Filtered divide up the messages stamped Step-1 that arrived in time.
	// If more than MaxCoffer were delivered, the header names the heaviest only, and the
	// network's least weight is too low.
	Delivered, Filtered Tally
	// Committed is how many blocks went to Store.Commit.
	Committed int
	// MissingMessages are named by messages stamped Step-1 but not held, and MissingBlocks
	// would complete chains that have votes. Each lists at most 256, those with the most
	// weight behind them first. Some may not exist. After fetching a block, fetch its
	// parent too if that is not held.
	MissingMessages []ID
	MissingBlocks   []mmr.BlockID
	// Graded is the longest grade-1 chain. Opposed weighs the votes that pass a Round's Floor
	// by, and Lacking those for chains that are not held whole.
	Graded           mmr.BlockID
	Opposed, Lacking uint64
}

// Tally counts messages and their weight.
type Tally struct {
	Messages int
	Weight   uint64
}

func (t *Tally) add(weight uint64) { t.Messages, t.Weight = t.Messages+1, t.Weight+weight }

func (c *Core) check(in Input) error {
	if c.conflict != nil {
		return c.conflict
	}
	if err := c.genesis.checkWeight(in.Weight); err != nil {
		return err
	}
	if in.Nonce == [32]byte{} {
		return errNonce
	}
	return nil
}
