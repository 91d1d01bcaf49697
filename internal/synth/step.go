package synth

import (
	"fmt"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// commitStep is the first step in which a block commits.
const commitStep = 3

var input = core.Input{Weight: 1, Nonce: [32]byte{1}}

// Step is a node about to take a commit step.
type Step struct {
	genesis core.Genesis
	store   unchanging
	state   core.State
	nodes   int
}

// An unchanging store forgets commits, so that a step can be taken again and again.
type unchanging struct{ *core.MemoryStore }

func (unchanging) Commit([]core.Commit) error { return nil }

// NewStep prepares a step with a message from each of so many nodes, at least one. Uneven
// is as in [Shape].
func NewStep(nodes int, uneven bool) (*Step, error) {
	s := &Step{store: unchanging{new(core.MemoryStore)}, nodes: nodes, genesis: core.Genesis{
		Random: [32]byte{1}, Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Step: time.Second, SendAt: time.Second / 2,
		Hash: hashers.SHA256, Paths: 1, MinWeight: 1, MaxWeight: dpow.MaxWeight, BlockSize: mmr.MaxBlockSize,
	}}
	node, err := core.New(s.genesis, s.store, core.State{}, core.Tip{})
	if err != nil {
		return nil, err
	}
	for step, messages := range NewHistory(Shape{Nodes: nodes, Steps: commitStep, Uneven: uneven}).steps {
		out, err := node.Step(uint64(step), input)
		if err != nil {
			return nil, err
		}
		for _, m := range messages {
			r := core.Record{
				ID: m.ID, Step: uint64(step), Arrived: uint64(step), Weight: m.Weight, Coffer: m.Coffer,
				Ticket: hashers.Node(m.ID[16:]), Vote: out.Header.Vote,
			}
			var proposal *mmr.Block
			if own := out.Header.Proposal; own != nil {
				proposal = &mmr.Block{Parent: own.Parent, Step: own.Step, Txs: [][]byte{m.ID[:]}}
				r.Proposal = proposal.ID()
			}
			s.store.Add(r, proposal)
		}
	}
	s.state = node.State()
	return s, nil
}

// Run takes the step: Online-Sieve, MMR, and all else that a node's core does in one.
func (s *Step) Run() error {
	node, err := core.New(s.genesis, s.store, s.state, core.Tip{})
	if err != nil {
		return err
	}
	out, err := node.Step(commitStep, input)
	if err == nil && (out.Bootstrapped || out.Delivered.Messages != s.nodes || out.Committed != 1) {
		return fmt.Errorf("the step delivered %d of %d messages and committed %d blocks", out.Delivered.Messages, s.nodes, out.Committed)
	}
	return err
}
