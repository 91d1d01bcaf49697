// Package dagfile reads a DAG of messages from JSON Lines, and runs Bootstrap-Sieve on it.
package dagfile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/sieve"
)

// Limits on a file. Coffers become bit sets, so memory can grow with the square of a step's width.
const (
	MaxBytes    = 256 << 20
	MaxMessages = 1_000_000
	MaxPerStep  = 10_000
	MaxIDBytes  = 256
)

// A name is the number of an ID.
type name int32

// DAG holds the messages of a file.
type DAG struct {
	names    map[string]name
	ids      []string
	messages map[name]place
	steps    map[uint64]*layer
}

type place struct {
	step        uint64
	index, line int
}

type layer struct {
	messages []sieve.Message[name]
	weight   uint64
}

// Parse reads UTF-8 text with one message a line, in any order. An error names its line.
func Parse(ctx context.Context, text []byte) (*DAG, error) {
	d := &DAG{names: map[string]name{}, messages: map[name]place{}, steps: map[uint64]*layer{}}
	if !bytes.ContainsRune(text, '\n') { // lines may end in a bare CR
		text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	}
	number := 0
	for line := range bytes.Lines(text) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		number++
		// Files joined end to end carry their byte-order marks along.
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff"))); len(line) == 0 {
			continue
		}
		m, err := parseLine(line)
		if err == nil {
			err = d.add(m, number)
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	if len(d.messages) == 0 {
		return nil, errors.New("the file has no messages: write one a line, like " + sample)
	}
	return d, nil
}

func (d *DAG) intern(id string) name {
	n, known := d.names[id]
	if !known {
		n = name(len(d.ids))
		d.names[id], d.ids = n, append(d.ids, id)
	}
	return n
}

func (d *DAG) add(read message, line int) error {
	m := sieve.Message[name]{ID: d.intern(read.id), Weight: read.weight, Coffer: make([]name, len(read.coffer))}
	for i, id := range read.coffer {
		m.Coffer[i] = d.intern(id)
	}
	slices.Sort(m.Coffer)
	m.Coffer = slices.Compact(m.Coffer)

	if at, repeated := d.messages[m.ID]; repeated {
		first := d.steps[at.step].messages[at.index]
		if at.step != read.step || first.Weight != m.Weight || !slices.Equal(first.Coffer, m.Coffer) {
			return fmt.Errorf("the ID %.70q is on line %d too, with other contents", read.id, at.line)
		}
		return nil
	}
	l := d.steps[read.step]
	if l == nil {
		l = new(layer)
		d.steps[read.step] = l
	}
	switch {
	case len(d.messages) == MaxMessages:
		return fmt.Errorf("the file has more than %d messages", MaxMessages)
	case len(l.messages) == MaxPerStep:
		return fmt.Errorf("step %d has more than %d messages", read.step, MaxPerStep)
	case m.Weight > math.MaxUint64-l.weight:
		return fmt.Errorf("the weights of step %d overflow: they add up to 2^64 or more", read.step)
	}
	d.messages[m.ID] = place{read.step, len(l.messages), line}
	l.messages, l.weight = append(l.messages, m), l.weight+m.Weight
	return nil
}

// Verdict divides up the IDs of one step. The lists are sorted, and never nil.
type Verdict struct {
	Kept     []string `json:"kept"`
	Dropped  []string `json:"dropped"`
	Warnings []string `json:"warnings"`
}

// Filter returns what a node that joins at step makes of the messages stamped step-1.
func (d *DAG) Filter(ctx context.Context, rho sieve.Rho, step uint64) (Verdict, error) {
	v := Verdict{Kept: []string{}, Dropped: []string{}, Warnings: []string{}}
	delivery, err := sieve.Bootstrap(rho, sieve.Delivery[name]{}, step, func(stamp uint64) ([]sieve.Message[name], error) {
		if d.steps[stamp] == nil {
			v.Warnings = append(v.Warnings, fmt.Sprintf("step %d has no messages, so nothing from there on is kept", stamp))
			return nil, nil
		}
		return d.steps[stamp].messages, ctx.Err()
	})
	if err != nil {
		return Verdict{}, err
	}
	kept := map[name]bool{}
	for _, e := range delivery.Kept {
		kept[e.ID] = true
	}
	if l := d.steps[step-1]; l != nil && step > 0 {
		for _, m := range l.messages {
			if kept[m.ID] {
				v.Kept = append(v.Kept, d.ids[m.ID])
			} else {
				v.Dropped = append(v.Dropped, d.ids[m.ID])
			}
		}
	}
	slices.Sort(v.Kept)
	slices.Sort(v.Dropped)
	return v, nil
}
