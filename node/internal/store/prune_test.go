package store

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func holdsBlock(t *testing.T, s *Store, b mmr.Block) bool {
	_, held, err := s.Block(b.ID())
	must(t, err)
	return held
}

func TestPruneDropsHistoryAndKeepsTheChain(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 60, 0))
	before := diskUse(t, s.dir+"/"+segmentsName)
	must(t, s.Prune(50))
	for range 2 {
		must(t, errors.Join(l.check(s), s.Scrub(t.Context())))
		keys, keysErr := s.Keys(wire.Key{}, 1000)
		records, recordsErr := s.Records(49)
		_, earlier, err := s.LastStepBefore(50)
		must(t, errors.Join(keysErr, recordsErr, err))
		if s.Oldest() != 50 || len(keys) != 10*loadNodes || len(records) > 0 || earlier || holdsBlock(t, s, l.block(25, 1)) {
			t.Fatalf("history starts at %d, with %d messages", s.Oldest(), len(keys))
		}
		s = reopen(t, s)
	}
	if after := diskUse(t, s.dir+"/"+segmentsName); after > before/2 {
		t.Errorf("pruning five sixths leaves %d of %d bytes", after, before)
	}
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func TestDiskAndMemoryAreLevelOverTenRetentions(t *testing.T) {
	l, retain := &load{txs: 1, txSize: 10, proofSize: 20_000}, uint64(16)
	if *long {
		l.proofSize, retain = 100_000, 200
	}
	s := openQuick(t, t.TempDir())
	var disk, heap []float64
	for period := range uint64(10) {
		var most int64
		for step := period*retain + 1; step <= (period+1)*retain; step++ {
			must(t, l.run(s, step, retain))
			most = max(most, diskUse(t, s.dir))
		}
		disk, heap = append(disk, float64(most)/float64(retain*loadNodes*uint64(l.proofSize))), append(heap, heapInUse()/1e6)
	}
	t.Logf("in each retention, the most disk for a retained byte: %.2f; the heap in MB: %.1f", disk, heap)
	if slices.Max(disk[2:]) > 1.1*disk[2] || slices.Max(heap[2:]) > heap[2]+1 {
		t.Error("they grow")
	}
	must(t, l.check(s))
}

func TestATransactionIsStoredOnce(t *testing.T) {
	steps, sizes := uint64(20), []int{256}
	if *long {
		steps, sizes = 200, []int{32, 64, 100, 256, 1024}
	}
	for _, size := range sizes {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			l, s := &load{txs: 1000, txSize: size}, openQuick(t, t.TempDir())
			must(t, l.run(s, steps, 0))
			committed := float64(int(s.Durable().Height) * l.txs * size)
			all, segments := float64(diskUse(t, s.dir))/committed, float64(s.segments.bytes)/committed
			must(t, s.Prune(steps))
			t.Logf("bytes for a committed byte: %.2f, of which %.2f in segments; %.2f once pruned", all, segments, float64(diskUse(t, s.dir))/committed)
			if size >= 100 && (all > 3 || segments > 1.5) {
				t.Error("that is too many")
			}
		})
	}
}

func TestProposingATransactionAgainDoesNotKeepItsSegment(t *testing.T) {
	s := openQuick(t, t.TempDir())
	var tip core.Tip
	for step := range uint64(5 * minSpan) {
		b := mmr.Block{Parent: tip.ID, Step: step, Txs: [][]byte{noise(100)}}
		tip = core.Tip{ID: b.ID(), Height: step + 1}
		_, err := s.Add(core.Record{Step: step, Proposal: tip.ID}, &b, b.Append(nil), true)
		must(t, errors.Join(err, s.Commit([]core.Commit{{Tip: tip}}), s.Prune(step)))
		if data, err := forgetRecent(s).Message(wire.Key{Step: step}); err != nil || len(data) != b.Size() {
			t.Fatalf("step %d has %d bytes, %v", step, len(data), err)
		}
	}
	if _, held := s.segments.rows[0]; held {
		t.Error("the first segment is still there")
	}
}

// forgetRecent makes a store forget what it has in memory.
func forgetRecent(s *Store) *Store {
	s.recent = newRecent()
	s.recent.dropBefore(forever)
	return s
}

func TestPruneKeepsBlocksThatMayYetCommit(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 10, 0))
	for step := uint64(10); step < 50; step++ { // commits are held
		e := l.message(step, 0)
		_, err := s.Add(e.record, e.proposal, e.data, true)
		must(t, errors.Join(err, s.Prune(step)))
	}
	s = reopen(t, s)
	for height := s.Durable().Height + 1; height <= heightAfter(50); height++ {
		must(t, s.Commit([]core.Commit{l.commit(height)}))
	}
	s.SetStateAndMemory(stateAt(50), nil)
	must(t, errors.Join(s.Prune(50), l.check(s)))
}

func TestAFetchedBlockGoesWhateverStepItClaims(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	junk := mmr.Block{Step: 1 << 60}
	must(t, errors.Join(s.AddBlock(junk.ID(), junk), l.run(s, 20, 8)))
	if holdsBlock(t, s, junk) {
		t.Error("it is still held")
	}
}

func TestPruneWaitsForTheBaseOfTheGenesis(t *testing.T) {
	l, g := smallLoad(), genesis
	g.Base = l.tip(30)
	s := mustOpen(t, t.TempDir(), g)
	for height := uint64(30); height > 0; height-- {
		must(t, s.AddBlock(l.tip(height).ID, l.block(height, 0)))
	}
	for height := uint64(1); height <= 30; height++ {
		must(t, errors.Join(s.Commit([]core.Commit{l.commit(height)}), s.Prune(100)))
	}
	must(t, errors.Join(s.Scrub(t.Context()), s.Close()))
}

func TestACheckpointSurvivesARestartInMidFill(t *testing.T) {
	const steps = 60
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 10, 0))
	have, goal := s.Durable(), l.tip(heightAfter(steps))
	if err := s.Join(stateAt(steps), core.Tip{ID: mmr.BlockID{1}, Height: 2}, nil); !errors.Is(err, core.ErrConflict) || s.State().Step() != 10 {
		t.Fatalf("a checkpoint of another chain gives %v", err)
	}
	must(t, s.Join(stateAt(steps), goal, numberKey(steps)))
	for height := goal.Height; height > have.Height; height-- {
		if height%8 == 0 {
			must(t, s.Prune(steps+5))
			s = reopen(t, s)
		}
		if s.Goal() != goal || s.State().Step() != steps || s.Oldest() < steps || s.Memory() == nil {
			t.Fatalf("the goal is %+v, from step %d", s.Goal(), s.State().Step())
		}
		must(t, s.AddBlock(l.tip(height).ID, l.block(height, 0)))
	}
	for height := have.Height + 1; height <= goal.Height; height++ {
		must(t, errors.Join(s.Commit([]core.Commit{l.commit(height)}), s.Prune(steps+5)))
	}
	if must(t, l.check(s)); s.Goal() != (core.Tip{}) {
		t.Errorf("the goal is still %+v", s.Goal())
	}
}

func TestACheckpointMayBeEarlierThanTheSavedState(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 20, 0))
	chain := s.Durable()
	s.SetState(stateAt(1000))
	s.Need(990)
	must(t, errors.Join(s.Prune(990), s.Join(stateAt(18), l.tip(2), nil), s.Flush()))
	if s = reopen(t, s); s.State().Step() != 18 || s.Oldest() != 18 || s.needed != 18 || s.Durable() != chain || s.Goal() != (core.Tip{}) {
		t.Errorf("it holds steps %d to %d, and the chain %+v", s.Oldest(), s.State().Step(), s.Durable())
	}
}

func TestReadersSeeNoDamageWhileHistoryIsPruned(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	var done atomic.Bool
	var readers sync.WaitGroup
	for range 2 {
		readers.Go(func() {
			for !done.Load() {
				if _, _, err := readAll(s); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	err := l.run(s, 40, 10)
	done.Store(true)
	readers.Wait()
	must(t, errors.Join(err, l.check(s)))
}

func TestACommitSavesABlockThatIsPrunedMeanwhile(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, errors.Join(s.AddBlock(l.tip(1).ID, l.block(1, 0)), s.Flush(), s.Commit([]core.Commit{l.commit(1)})))
	_, err := s.prunePortion(1, 1, pruneEntries)
	must(t, errors.Join(err, s.Flush()))
	if !holdsBlock(t, reopen(t, s), l.block(1, 0)) {
		t.Error("the block is lost")
	}
}

func TestABacklogIsPrunedInPortionsThatEachLeaveAWholeStore(t *testing.T) {
	const steps = 40
	l, ran, filled := smallLoad(), openQuick(t, t.TempDir()), openQuick(t, t.TempDir())
	must(t, l.run(ran, steps, 0))
	for height := heightAfter(steps); height > 0; height-- { // the lowest block has the latest stamp
		filled.SetState(stateAt(steps - 2*height))
		must(t, errors.Join(filled.AddBlock(l.tip(height).ID, l.block(height, 0)), filled.Flush()))
	}
	for height := range heightAfter(steps) {
		must(t, filled.Commit([]core.Commit{l.commit(height + 1)}))
	}
	filled.SetState(stateAt(steps))
	must(t, filled.Flush())
	for _, s := range []*Store{ran, filled} {
		portions, firstGone := 0, 0
		for done := false; !done; portions++ {
			var err error
			done, err = s.prunePortion(steps, steps, 3)
			must(t, errors.Join(err, s.Scrub(t.Context())))
			if _, held := s.segments.rows[0]; held {
				firstGone = portions + 1
			}
		}
		if must(t, l.check(forgetRecent(s))); portions < 5 || s == ran && firstGone > portions/2 {
			t.Errorf("the first segment goes in portion %d of %d", firstGone, portions)
		}
		if len(s.segments.rows) != 1 {
			t.Errorf("these are left: %v", s.segments.rows)
		}
	}
}
