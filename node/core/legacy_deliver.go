package core

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/sievebench/sievebench/sieve"
)

// rho is the Byzantine share that MMR tolerates.
var rho = sieve.Rho{Num: 1, Den: 3}

// A delivery comes with the records that it chose from. Both are sorted by ID.
type delivery struct {
	sieve.Delivery[ID]
	candidates []Record
}

// deliver runs Sieve from last up to step.
func (c *Core) deliver(last sieve.Delivery[ID], step uint64) (d delivery, err error) {
	if step < last.Step {
		return d, fmt.Errorf("step %d is before the last delivery, for step %d: has the clock gone back?", step, last.Step)
	}
	if step == 0 {
		return d, nil
	}
	var messages []sieve.Message[ID]
	history := func(stamp uint64) ([]sieve.Message[ID], error) {
		records, err := c.store.Records(stamp)
		if err != nil {
			return nil, fmt.Errorf("reading the messages of step %d: %w", stamp, err)
		}
		d.candidates = arrivedBefore(step, records, d.candidates[:0])
		if len(d.candidates) == 0 {
			return nil, fmt.Errorf("%w: no message of step %d had arrived when step %d began", ErrEmptyStep, stamp, step)
		}
		messages = slices.Grow(messages[:0], len(d.candidates))
		for i := range d.candidates {
			r := &d.candidates[i]
			messages = append(messages, sieve.Message[ID]{ID: r.ID, Weight: r.Weight, Coffer: r.Coffer})
		}
		return messages, nil
	}
	switch step - last.Step {
	case 0:
		d.Delivery = last
		_, err = history(step - 1)
	case 1:
		if _, err = history(step - 1); err == nil {
			d.Delivery, err = sieve.Online(rho, last, messages)
		}
	default:
		d.Delivery, err = sieve.Bootstrap(rho, last, step, history)
	}
	if err == nil && len(d.Kept) == 0 {
		err = fmt.Errorf("%w: Sieve filtered out all %d messages of step %d", ErrEmptyStep, len(d.candidates), step-1)
	}
	return d, err
}

// arrivedBefore appends the records that make the cut-off for step, sorted by ID.
func arrivedBefore(step uint64, records, into []Record) []Record {
	into = slices.Grow(into, len(records))
	for i := range records {
		if records[i].Arrived < step {
			into = append(into, records[i])
		}
	}
	slices.SortFunc(into, func(a, b Record) int { return compareIDs(a.ID, b.ID) })
	return into
}

// divide returns the delivered records, and counts the other candidates.
func (d delivery) divide() (delivered []Record, filtered Tally) {
	delivered = make([]Record, 0, len(d.Kept))
	next := 0
	for _, e := range d.Kept {
		// A delivered message that the store has lost still counts in the total.
		kept := Record{ID: e.ID, Weight: e.Weight, Ticket: worstTicket}
		for ; next < len(d.candidates) && compareIDs(d.candidates[next].ID, e.ID) <= 0; next++ {
			if r := &d.candidates[next]; r.ID == e.ID {
				kept = *r
			} else {
				filtered.add(r.Weight)
			}
		}
		delivered = append(delivered, kept)
	}
	for _, r := range d.candidates[next:] {
		filtered.add(r.Weight)
	}
	return delivered, filtered
}

var worstTicket = [16]byte(slices.Repeat([]byte{0xff}, 16))

// missingMessages lists what the candidates name and the store lacks.
func (c *Core) missingMessages(last sieve.Delivery[ID], d delivery) ([]ID, error) {
	if d.Step < 2 {
		return nil, nil
	}
	// Most names are in the last delivery, which spares reading the store.
	var held []ID
	if last.Step == d.Step-1 {
		for _, e := range last.Kept {
			held = append(held, e.ID)
		}
		if len(unheld(d.candidates, held)) == 0 {
			return nil, nil
		}
	}
	records, err := c.store.Records(d.Step - 2)
	if err != nil {
		return nil, fmt.Errorf("reading the messages of step %d: %w", d.Step-2, err)
	}
	held = held[:0]
	for i := range records {
		held = append(held, records[i].ID)
	}
	slices.SortFunc(held, compareIDs)
	wanted := unheld(d.candidates, held)
	ids := slices.SortedFunc(maps.Keys(wanted), func(a, b ID) int {
		return cmp.Or(cmp.Compare(wanted[b], wanted[a]), compareIDs(a, b))
	})
	return slices.Clone(ids[:min(len(ids), maxMissing)]), nil
}

// unheld weighs the names that are not in held, a sorted list, by the records that use them.
// One record adds at most maxMissing names, so that a coffer of junk costs little.
func unheld(records []Record, held []ID) map[ID]uint64 {
	wanted := map[ID]uint64{}
	for i := range records {
		coffer, next, added := records[i].Coffer, 0, 0
		for n := 0; n < len(coffer) && added < maxMissing; {
			switch {
			case next < len(held) && held[next] == coffer[n]:
				n, next = n+1, next+1
			case next < len(held) && compareIDs(held[next], coffer[n]) < 0:
				next++
			default:
				wanted[coffer[n]] += records[i].Weight
				n, added = n+1, added+1
			}
		}
	}
	return wanted
}
