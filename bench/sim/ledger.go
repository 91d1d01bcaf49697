package sim

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A message is a finished piece of work, with the truth about it.
type message struct {
	core.Record
	block           *mmr.Block
	name            string // for people: c (correct) or b, the step it was begun in, and a number
	correct         bool
	begun, finished uint64
	copies          []sending
}

// A sending is a copy of a message, sent at the end of a step. It reaches the chosen nodes
// before the next step begins, and gossip takes it to the others just after.
type sending struct {
	ticket hashers.Node
	step   uint64
	to     recipients
}

type recipients func(node int) bool

func everyone(int) bool { return true }

// recordAt is what a node makes of all the copies sent so far. There must be one.
func (m *message) recordAt(node int) (merged core.Record) {
	for i, c := range m.copies {
		r := m.Record
		if r.Ticket, r.Arrived = c.ticket, c.step; !c.to(node) {
			r.Arrived++
		}
		if i > 0 {
			r = merged.Merge(r)
		}
		merged = r
	}
	return merged
}

// The ledger holds every finished message, sent or not.
type ledger struct {
	byID     map[core.ID]*message
	stamped  map[uint64][]*message // sorted by ID
	carriers map[mmr.BlockID][]*message
	trace    *json.Encoder
	traceErr error
}

func newLedger(trace io.Writer) *ledger {
	l := &ledger{byID: map[core.ID]*message{}, stamped: map[uint64][]*message{}, carriers: map[mmr.BlockID][]*message{}}
	if trace != nil {
		l.trace = json.NewEncoder(trace)
	}
	return l
}

func compareIDs(a, b core.ID) int { return bytes.Compare(a[:], b[:]) }

func (l *ledger) add(m *message) {
	l.byID[m.ID] = m
	i, _ := slices.BinarySearchFunc(l.stamped[m.Step], m.ID, func(n *message, id core.ID) int { return compareIDs(n.ID, id) })
	l.stamped[m.Step] = slices.Insert(l.stamped[m.Step], i, m)
	if m.block != nil {
		l.carriers[m.Proposal] = append(l.carriers[m.Proposal], m)
	}
}

// Block finds any block, as the adversary can.
func (l *ledger) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	if carriers := l.carriers[id]; len(carriers) > 0 {
		return *carriers[0].block, true, nil
	}
	return mmr.Block{}, false, nil
}

func (l *ledger) send(m *message, ticket hashers.Node, step uint64, to recipients) {
	m.copies = append(m.copies, sending{ticket, step, to})
	if l.trace == nil || l.traceErr != nil || len(m.copies) > 1 {
		return
	}
	coffer := make([]string, len(m.Coffer))
	for i, id := range m.Coffer {
		if named := l.byID[id]; named != nil {
			coffer[i] = named.name
		} else {
			coffer[i] = fmt.Sprintf("x%x", id[:8])
		}
	}
	if err := l.trace.Encode(struct {
		ID     string   `json:"id"`
		Step   uint64   `json:"step"`
		Weight uint64   `json:"weight"`
		Coffer []string `json:"coffer"`
	}{m.name, m.Step, m.Weight, coffer}); err != nil {
		l.traceErr = fmt.Errorf("writing the trace: %w", err)
	}
}
