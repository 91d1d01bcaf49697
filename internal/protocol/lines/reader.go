package lines

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/sieve"
)

const (
	// cachedSteps is how many of the latest steps a Reader reads only once.
	cachedSteps = 8
	// SurveySteps is for how many steps after its own a Reader leaves out what arrives. A later arrival than
	// that was noted by a clock that has since gone back.
	SurveySteps = 8
	// maxIndexed bounds the steps whose IDs a Reader keeps.
	maxIndexed = 1024
)

// History is the valid messages that a node holds.
type History interface {
	Records(step uint64) ([]core.Record, error)
	// LastStepBefore finds the latest earlier step that has a message.
	LastStepBefore(step uint64) (last uint64, found bool, err error)
}

// A Reader looks at a History as it stood at the start of one step. After an error it reads
// nothing more, and its answers mean nothing: check Err.
type Reader struct {
	history History
	step    uint64
	// ended is nil at a cut-off, when the history does not change and nothing cancels.
	ended func() error
	cache [cachedSteps]Line
	// index has the IDs of steps in which names were sought in vain, so that their coffers are read once.
	index map[uint64][]core.ID
	read  int
	err   error
}

// Read begins a step. The history must not change while the Reader is in use.
func Read(h History, step uint64) *Reader { return &Reader{history: h, step: step} }

// Survey returns a Reader for a history that goes on growing. It leaves out the messages that arrive
// from the step on: they may hold work of that step, which would count against that of earlier ones.
func Survey(ctx context.Context, h History, step uint64) *Reader {
	return &Reader{history: h, step: step, ended: ctx.Err}
}

// Err returns the first error.
func (r *Reader) Err() error { return r.err }

// Cost returns how many records have been read, which the time that was taken follows.
func (r *Reader) Cost() int { return r.read }

func (r *Reader) note(err error) { r.err = cmp.Or(r.err, err) }

// All returns every message with a stamp.
func (r *Reader) All(stamp uint64) Line {
	age := r.step - 1 - stamp
	if age < cachedSteps && !r.cache[age].Empty() {
		return r.cache[age]
	}
	if r.ended != nil {
		r.note(r.ended())
	}
	if r.err != nil {
		return Line{Stamp: stamp}
	}
	records, err := r.history.Records(stamp)
	if err != nil {
		r.err = fmt.Errorf("reading the messages of step %d: %w", stamp, err)
		return Line{Stamp: stamp}
	}
	r.read += len(records)
	l := lineOf(stamp, records)
	if r.ended != nil {
		l = l.where(func(m *core.Record) bool { return m.Arrived < r.step || m.Arrived >= r.step+SurveySteps })
	}
	if age < cachedSteps {
		r.cache[age] = l
	}
	return l
}

func lineOf(stamp uint64, records []core.Record) Line {
	l, sorted := Line{Stamp: stamp, Records: records}, true
	for i := range records {
		l.Weight += records[i].Weight
		sorted = sorted && (i == 0 || compareIDs(&records[i-1].ID, &records[i].ID) < 0)
	}
	if !sorted {
		l.Records = slices.SortedFunc(slices.Values(records), func(a, b core.Record) int { return compareIDs(&a.ID, &b.ID) })
	}
	return l
}

func (r *Reader) stepBefore(stamp uint64) (last uint64, found bool) {
	last, found, err := r.history.LastStepBefore(stamp)
	r.note(err)
	return last, found && r.err == nil
}

// Before returns every message of the latest step before stamp that has any.
func (r *Reader) Before(stamp uint64) Line {
	for last, found := r.stepBefore(stamp); found; last, found = r.stepBefore(last) {
		if l := r.All(last); !l.Empty() {
			return l
		}
	}
	return Line{}
}

// among returns the messages of a stamp that have one of some sorted names.
func (r *Reader) among(names []core.ID, stamp uint64) Line {
	listed := func(id core.ID) bool {
		_, found := slices.BinarySearchFunc(names, id, byValue)
		return found
	}
	if ids, indexed := r.index[stamp]; indexed && !slices.ContainsFunc(ids, listed) {
		return Line{}
	}
	all, rest := r.All(stamp), names
	found := all.where(func(m *core.Record) bool {
		for len(rest) > 0 && rest[0] != m.ID && compareIDs(&rest[0], &m.ID) < 0 {
			rest = rest[1:]
		}
		return len(rest) > 0 && rest[0] == m.ID
	})
	if found.Empty() {
		if r.index == nil || len(r.index) == maxIndexed {
			r.index = map[uint64][]core.ID{}
		}
		ids := make([]core.ID, len(all.Records))
		for i := range ids {
			ids[i] = all.Records[i].ID
		}
		r.index[stamp] = ids
	}
	return found
}

// Held returns the messages of one of the node's earlier deliveries.
func (r *Reader) Held(d Delivery) Line {
	return r.All(d.Step - 1).where(func(m *core.Record) bool {
		_, kept := slices.BinarySearchFunc(d.Kept, m.ID, func(e sieve.Entry[core.ID], id core.ID) int { return byValue(e.ID, id) })
		return kept
	})
}
