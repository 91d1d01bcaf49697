// Package synth builds protocol workloads for timing. They have no proofs, so they are
// quick to make at any size, and each run checks its own answer.
package synth

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/sieve"
)

// Shape describes a history. The adversary in it has under a third of each step's weight.
type Shape struct {
	Nodes, Steps int
	// Uneven makes a quarter of the nodes Byzantine, with each of their messages seen by a
	// random half of the nodes. Coffers then differ, and take 32·Nodes² bytes a step.
	Uneven bool
	// Fork adds two messages a step: a private history from step 0, and one that starts
	// afresh every few steps, just long enough to outweigh a whole step.
	Fork bool
}

const shortForkSteps = 12

type message = sieve.Message[core.ID]

// History is a made-up execution.
type History struct {
	steps   [][]message // each sorted by ID, as a store returns them
	correct []core.ID   // in the last step
}

// NewHistory builds the same history for the same shape. Nodes and Steps must be positive.
func NewHistory(s Shape) *History {
	b := builder{Shape: s, random: rand.New(rand.NewPCG(1, 1))}
	h := new(History)
	for step := range s.Steps {
		h.steps = append(h.steps, b.next(step))
	}
	h.correct = b.correct
	return h
}

// Messages counts the messages of the history.
func (h *History) Messages() int { return len(h.steps) * len(h.steps[0]) }

// Bootstrap runs Bootstrap-Sieve over the whole history.
func (h *History) Bootstrap() error {
	d, err := sieve.Bootstrap(sieve.Rho{Num: 1, Den: 3}, sieve.Delivery[core.ID]{}, uint64(len(h.steps)),
		func(step uint64) ([]message, error) { return h.steps[step], nil })
	if err != nil {
		return err
	}
	for _, id := range h.correct {
		if _, kept := slices.BinarySearchFunc(d.Kept, id, func(e sieve.Entry[core.ID], id core.ID) int { return compareIDs(e.ID, id) }); !kept {
			return fmt.Errorf("the bootstrap dropped the correct message %v", id)
		}
	}
	return nil
}

func compareIDs(a, b core.ID) int { return bytes.Compare(a[:], b[:]) }

// A builder holds what the next step may name.
type builder struct {
	Shape
	random             *rand.Rand
	correct, byzantine []core.ID // sorted
	forks              [2][]core.ID
}

func (b *builder) next(step int) []message {
	var messages []message
	add := func(weight uint64, coffer []core.ID) core.ID {
		m := message{Weight: weight, Coffer: coffer}
		for i := 0; i < len(m.ID); i += 8 {
			binary.LittleEndian.PutUint64(m.ID[i:], b.random.Uint64())
		}
		messages = append(messages, m)
		return m.ID
	}
	var correct, byzantine []core.ID
	var correctWeight uint64
	for node := range b.Nodes {
		if weight := 1<<20 + b.random.Uint64N(1<<20); b.Uneven && node%4 == 3 {
			byzantine = append(byzantine, add(weight/4, b.coffer()))
		} else {
			correct, correctWeight = append(correct, add(weight, b.coffer())), correctWeight+weight
		}
	}
	if b.Fork {
		if step%shortForkSteps == 0 {
			b.forks[1] = b.correct
		}
		for i, coffer := range b.forks {
			b.forks[i] = []core.ID{add(correctWeight/7, coffer)}
		}
	}
	slices.SortFunc(correct, compareIDs)
	slices.SortFunc(byzantine, compareIDs)
	b.correct, b.byzantine = correct, byzantine
	slices.SortFunc(messages, func(a, b message) int { return compareIDs(a.ID, b.ID) })
	return messages
}

func (b *builder) coffer() []core.ID {
	if len(b.byzantine) == 0 {
		return b.correct
	}
	coffer, rest := make([]core.ID, 0, b.Nodes), b.correct
	for _, id := range b.byzantine {
		if b.random.IntN(2) == 0 {
			before, _ := slices.BinarySearchFunc(rest, id, compareIDs)
			coffer, rest = append(append(coffer, rest[:before]...), id), rest[before:]
		}
	}
	return append(coffer, rest...)
}
