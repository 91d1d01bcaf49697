// Package lines chooses what a node delivers, inside the paper's model and outside it.
//
// A line is a set of messages with one stamp that Sieve keeps together. Inside the model every
// correct message is on one line. A partition or an outage can leave several, each of which
// filters the others out. docs/recovery.md has the rules, and why each is safe.
package lines

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/sieve"
)

var rho = sieve.Rho{Num: 1, Den: 3}

// Delivery is a line by its IDs, for the step that delivers it.
type Delivery = sieve.Delivery[core.ID]

// A Line has its records sorted by ID.
type Line struct {
	Stamp   uint64
	Records []core.Record
	Weight  uint64
}

// Empty reports whether the line has no message.
func (l Line) Empty() bool { return len(l.Records) == 0 }

// Begins reports whether the line has messages and none names any, as in a network's first step.
func (l Line) Begins() bool {
	return !l.Empty() && !slices.ContainsFunc(l.Records, func(r core.Record) bool { return len(r.Coffer) > 0 })
}

// For returns the line as the delivery of a step.
func (l Line) For(step uint64) Delivery {
	d := Delivery{Step: step, Kept: make([]sieve.Entry[core.ID], len(l.Records))}
	for i := range l.Records {
		d.Kept[i] = sieve.Entry[core.ID]{ID: l.Records[i].ID, Weight: l.Records[i].Weight}
	}
	return d
}

// Has reports whether a message is on the line.
func (l Line) Has(id core.ID) bool {
	low, high := 0, len(l.Records)
	for low < high {
		middle := (low + high) / 2
		if order := compareIDs(&l.Records[middle].ID, &id); order == 0 {
			return true
		} else if order < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return false
}

// Without returns the messages that are not on the other line.
func (l Line) Without(other Line) Line {
	return l.where(func(r *core.Record) bool { return !other.Has(r.ID) })
}

// Within reports whether every message is on the other line too.
func (l Line) Within(other Line) bool { return l.Without(other).Empty() }

// Votes returns the weight behind each chain that a message votes for.
func (l Line) Votes() map[mmr.BlockID]uint64 {
	weights := map[mmr.BlockID]uint64{}
	for i := range l.Records {
		weights[l.Records[i].Vote] += l.Records[i].Weight
	}
	return weights
}

// where asks about each message once, in order. It copies nothing if all are chosen.
func (l Line) where(chosen func(*core.Record) bool) Line {
	part, all := Line{Stamp: l.Stamp}, true
	for i := range l.Records {
		r := &l.Records[i]
		switch {
		case !chosen(r):
			if all {
				part.Records, all = l.Records[:i:i], false
			}
			continue
		case !all:
			part.Records = slices.Grow(part.Records, len(l.Records)-i)
			part.Records = append(part.Records, *r)
		}
		part.Weight += r.Weight
	}
	if all {
		return l
	}
	return part
}

// keptIn returns the messages of a delivery that was made from l, and so is in its order.
func (l Line) keptIn(d Delivery) Line {
	return l.where(func(r *core.Record) bool {
		kept := len(d.Kept) > 0 && d.Kept[0].ID == r.ID
		if kept {
			d.Kept = d.Kept[1:]
		}
		return kept
	})
}

func (l Line) messages() []sieve.Message[core.ID] {
	messages := make([]sieve.Message[core.ID], len(l.Records))
	for i := range l.Records {
		r := &l.Records[i]
		messages[i] = sieve.Message[core.ID]{ID: r.ID, Weight: r.Weight, Coffer: r.Coffer}
	}
	return messages
}

// compareIDs is the inner loop of most passes. The first eight bytes nearly always settle it.
func compareIDs(a, b *core.ID) int {
	if x, y := binary.BigEndian.Uint64(a[:]), binary.BigEndian.Uint64(b[:]); x != y || *a == *b {
		return cmp.Compare(x, y)
	}
	return bytes.Compare(a[:], b[:])
}

func byValue(a, b core.ID) int { return compareIDs(&a, &b) }
