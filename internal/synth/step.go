package synth

import (
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/lines"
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
	last    lines.Delivery
	nodes   int
}

// An unchanging store forgets commits, so that a step can be taken again and again.
type unchanging struct{ *core.MemoryStore }

func (unchanging) Commit([]core.Commit) error { return nil }

// LastStepBefore is never asked by Online-Sieve. No step is empty.
func (unchanging) LastStepBefore(step uint64) (uint64, bool, error) { return step - 1, step > 0, nil }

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
		out, delivery, err := s.take(node, uint64(step))
		if err != nil {
			return nil, err
		}
		s.last = delivery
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
	return s, nil
}

// take is the cut-off of a node that drops nothing.
func (s *Step) take(node *core.Core, step uint64) (core.Outcome, lines.Delivery, error) {
	var line lines.Line
	reader := lines.Read(s.store, step)
	if step > 0 {
		line = reader.Online(s.last)
		reader.Missing(line, s.last)
	}
	out, err := node.Decide(core.Round{Step: step, Delivered: line.Records}, input)
	return out, line.For(step), errors.Join(reader.Err(), err)
}

// Run takes the step, by the code that a node runs: Online-Sieve, the search for missing messages, and MMR.
func (s *Step) Run() error {
	node, err := core.New(s.genesis, s.store, core.State{}, core.Tip{})
	if err != nil {
		return err
	}
	out, _, err := s.take(node, commitStep)
	if err == nil && (out.Delivered.Messages != s.nodes || out.Committed != 1) {
		return fmt.Errorf("the step delivered %d of %d messages and committed %d blocks", out.Delivered.Messages, s.nodes, out.Committed)
	}
	return err
}
