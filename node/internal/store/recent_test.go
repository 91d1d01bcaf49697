package store

import (
	"errors"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func TestTheLastStepsNeedNoDisk(t *testing.T) {
	const steps = 40
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, errors.Join(l.run(s, steps, 0), s.db.Close()))
	for step := uint64(steps - recordSteps); step < steps; step++ {
		if records, err := s.Records(step); err != nil || len(records) != loadNodes {
			t.Fatalf("step %d has %d records, %v", step, len(records), err)
		}
		e := l.message(step, 1)
		if novelty, err := s.Add(e.record, e.proposal, e.data, true); err != nil || novelty != wire.Redundant {
			t.Fatalf("a second copy of step %d is %v, %v", step, novelty, err)
		}
	}
	must(t, l.step(s))
	for step := uint64(steps - messageSteps); step <= steps; step++ {
		if step%2 == 0 { // in the others, checkStep looks for a block that is not held
			must(t, l.checkStep(s, step))
		}
	}
	if _, err := s.Records(steps - recordSteps - 1); err == nil {
		t.Error("an earlier step is in memory too")
	}
}

func TestAddRefusesRatherThanWaitsForAStuckDisk(t *testing.T) {
	s := openQuick(t, t.TempDir())
	s.writing.Lock()
	data := make([]byte, 1<<20)
	var step uint64
	var err error
	for ; err == nil; step++ {
		_, err = s.Add(core.Record{Step: step}, nil, data, true)
	}
	held, hasErr := s.Has(wire.Key{Step: step - 1})
	if !errors.Is(err, ErrBacklog) || step != refuseAbove>>20 || held || hasErr != nil {
		t.Errorf("message %d gives %v, and then %v, %v", step, err, held, hasErr)
	}
	stuck := errors.New("stuck")
	s.failure = stuck
	s.writing.Unlock()
	if err := s.MakeRoom(); !errors.Is(err, stuck) {
		t.Errorf("making room gives %v", err)
	}
}

func TestABigBatchIsFlushedUnasked(t *testing.T) {
	s := openQuick(t, t.TempDir())
	_, err := s.Add(core.Record{}, nil, make([]byte, flushAbove), true)
	must(t, err)
	s.background.Wait()
	if held, err := reopen(t, s).Has(wire.Key{}); !held || err != nil {
		t.Errorf("got %v, %v", held, err)
	}
}

func TestLastStepBeforeCrossesGaps(t *testing.T) {
	s := openQuick(t, t.TempDir())
	steps := []uint64{3, 1000}
	for i := range uint64(2 * recordSteps) {
		steps = append(steps, 1<<40+7*i)
	}
	for _, step := range steps {
		_, err := s.Add(core.Record{Step: step}, nil, nil, true)
		must(t, err)
	}
	for _, next := range []func(){func() { must(t, s.Flush()) }, func() { s = reopen(t, s) }, func() {}} {
		for i, step := range append(steps, forever) {
			if last, found, err := s.LastStepBefore(step); err != nil || found != (i > 0) || found && last != steps[i-1] {
				t.Fatalf("before %d comes %d, %v, %v", step, last, found, err)
			}
		}
		next()
	}
}

func TestAFloodDoesNotStayInMemory(t *testing.T) {
	r := newRecent()
	coffer, data := make([]core.ID, core.MaxCoffer), make([]byte, 1<<20)
	for i := range 200 {
		r.add(&entry{record: core.Record{Step: 1, ID: core.ID{byte(i)}, Coffer: coffer}})
		r.add(&entry{record: core.Record{Step: 2, ID: core.ID{byte(i)}}, data: data})
		r.addBlock(mmr.BlockID{byte(i)}, mmr.Block{Txs: [][]byte{data}}, len(data))
	}
	r.trim()
	size := 0
	for _, e := range r.steps[2] {
		size += len(e.data)
	}
	if _, latest := r.block(mmr.BlockID{199}); r.from != 2 || len(r.steps) != 1 || size > maxRecent || r.blockBytes > maxRecent || !latest {
		t.Errorf("it holds steps from %d, %d bytes of messages and %d of blocks", r.from, size, r.blockBytes)
	}
}

func TestANewOrPrunedStoreNeedsNoDiskForItsLastSteps(t *testing.T) {
	l, fresh, pruned := smallLoad(), openQuick(t, t.TempDir()), openQuick(t, t.TempDir())
	must(t, errors.Join(l.run(pruned, 40, 3), fresh.db.Close(), pruned.db.Close()))
	for _, s := range []*Store{fresh, pruned} {
		for step := uint64(40 - 8); step <= 37; step++ {
			_, hasErr := s.Has(wire.Key{Step: step})
			_, recordsErr := s.Records(step)
			_, found, err := s.LastStepBefore(step)
			if must(t, errors.Join(hasErr, recordsErr, err)); found {
				t.Errorf("there is a step before %d", step)
			}
		}
	}
}
