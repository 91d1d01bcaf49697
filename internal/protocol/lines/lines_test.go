package lines

import (
	"encoding/binary"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/node/core"
)

// A history is built a step at a time.
type history struct {
	steps  [][]core.Record
	serial uint64
}

func (h *history) Records(step uint64) ([]core.Record, error) {
	if step >= uint64(len(h.steps)) {
		return nil, nil
	}
	return h.steps[step], nil
}

func (h *history) LastStepBefore(step uint64) (uint64, bool, error) {
	for step = min(step, uint64(len(h.steps))); step > 0; step-- {
		if len(h.steps[step-1]) > 0 {
			return step - 1, true, nil
		}
	}
	return 0, false, nil
}

func (h *history) newID() core.ID {
	h.serial++
	return core.TxID(binary.LittleEndian.AppendUint64(nil, h.serial))
}

func idsOf(records []core.Record) (ids []core.ID) {
	for _, r := range records {
		ids = append(ids, r.ID)
	}
	slices.SortFunc(ids, byValue)
	return ids
}

// extend adds messages of some weights to each step in [from, to), each naming those before. It returns the last.
func (h *history) extend(last []core.Record, from, to uint64, weights ...uint64) []core.Record {
	for step := from; step < to; step++ {
		coffer := idsOf(last)
		last = nil
		for _, weight := range weights {
			last = append(last, core.Record{ID: h.newID(), Step: step, Arrived: step, Weight: weight, Coffer: coffer})
		}
		for uint64(len(h.steps)) <= step {
			h.steps = append(h.steps, nil)
		}
		h.steps[step] = append(h.steps[step], last...)
	}
	return last
}

const reach = 64

func (h *history) wantSettled(t *testing.T, want []core.Record, intact bool) {
	t.Helper()
	stamp := want[0].Step
	r := Read(h, stamp+1)
	got, gotIntact := r.Settle(Delivery{}, stamp, reach)
	if trace := r.Trace(got, 0, reach); !slices.Equal(idsOf(got.Records), idsOf(want)) || gotIntact != intact || !trace.Rooted || r.Err() != nil {
		t.Errorf("it settles on %d messages of weight %d, intact: %t, with %+v and error %v", len(got.Records), got.Weight, gotIntact, trace, r.Err())
	}
}

func TestSettleIsTheBootstrapOnAWholeHistory(t *testing.T) {
	h := new(history)
	last := h.extend(nil, 0, 40, 10, 10, 10)
	h.extend(nil, 39, 40, 500)
	h.wantSettled(t, last, true)
}

func TestAJoinerReachesTheLineThatResumed(t *testing.T) {
	h := new(history)
	beforeGap := h.extend(nil, 0, 20, 10, 10, 10)
	last := h.extend(beforeGap, 30, 60, 10, 10, 10)
	h.wantSettled(t, last, false)

	// The bootstrap alone now follows a light line through the gap, and a hoard ends it.
	h.extend(h.extend(beforeGap, 20, 59, 1), 59, 60, 200)
	h.wantSettled(t, last, false)
}

func TestGroupsThatResumeApartAreComparedFromWhereTheyPart(t *testing.T) {
	h := new(history)
	beforeGap := h.extend(nil, 0, 20, 10, 10, 10, 10, 10)
	early, late := h.extend(beforeGap, 24, 40, 10, 10), h.extend(beforeGap, 36, 40, 10, 10, 10)
	r := Read(h, 40)
	lineOf := func(records []core.Record) Line {
		return r.All(39).where(func(m *core.Record) bool { return slices.Contains(idsOf(records), m.ID) })
	}
	for _, c := range []struct {
		name      string
		full      uint64
		own, want []core.Record
	}{
		{"the heavier history wins", 34, late, early},
		{"and stays", 34, early, early},
		{"a full line stays", 30, late, late},
		{"and the other waits for evidence, since a hoard could look the same", 30, early, early},
	} {
		got := r.Switch(lineOf(c.own), Rules{Full: c.full, Reach: reach})
		if got.Empty() {
			got = lineOf(c.own)
		}
		if !slices.Equal(idsOf(got.Records), idsOf(c.want)) {
			t.Errorf("%s: the group of %d chooses that of %d", c.name, len(c.own), len(got.Records))
		}
	}
}

func TestHeavyNamesMatchAnObviousCount(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l Line
		weights := map[core.ID]uint64{}
		for range rapid.IntRange(1, 12).Draw(t, "messages") {
			r := core.Record{Weight: rapid.Uint64Range(1, 20).Draw(t, "weight")}
			for _, name := range rapid.SliceOfDistinct(rapid.ByteRange(0, 9), rapid.ID).Draw(t, "coffer") {
				id := core.ID{name % 3, 20: name}
				r.Coffer, weights[id] = append(r.Coffer, id), weights[id]+r.Weight
			}
			slices.SortFunc(r.Coffer, byValue)
			l.Records, l.Weight = append(l.Records, r), l.Weight+r.Weight
		}
		maps.DeleteFunc(weights, func(_ core.ID, weight uint64) bool { return 3*weight <= l.Weight })
		if want := slices.SortedFunc(maps.Keys(weights), byValue); len(want) > 0 && !slices.Equal(l.heavyNames(), want) {
			t.Fatalf("got %.1x, want %.1x", l.heavyNames(), want)
		}
	})
}

// Tallying the padding of light messages would let a peer eat into the window.
func TestPaddingInLightMessagesIsNeverTallied(t *testing.T) {
	h := new(history)
	named := idsOf(h.extend(nil, 0, 1, 1, 1, 1))
	l := Line{Records: []core.Record{{Weight: 10_000, Coffer: named}}, Weight: 10_000}
	for range 1000 {
		coffer := slices.Clone(named)
		for range 20 {
			coffer = append(coffer, h.newID())
		}
		slices.SortFunc(coffer, byValue)
		l.Records, l.Weight = append(l.Records, core.Record{Weight: 1, Coffer: coffer}), l.Weight+1
	}
	if allocations := testing.AllocsPerRun(1, func() { l.heavyNames() }); allocations > 5 || !slices.Equal(l.heavyNames(), named) {
		t.Errorf("it takes %v allocations to find %d names", allocations, len(l.heavyNames()))
	}
}
