//go:build unix

package store

import (
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// runNode makes the calls of a running node for some steps, with those of a bootstrap beside them.
func runNode(t *testing.T, l *load, s *Store) {
	var running sync.WaitGroup
	from := s.State().Step()
	running.Go(func() {
		for step := from - 30; step < from; step++ {
			_, recordsErr := s.Records(step)
			_, _, lastErr := s.LastStepBefore(step)
			_, keysErr := s.Keys(wire.Key{Step: step}, 10)
			if err := errors.Join(recordsErr, lastErr, keysErr); err != nil {
				t.Error(err)
			}
		}
	})
	running.Go(func() {
		for step := from; step < from+20; step++ {
			stranger := mmr.Block{Step: step}
			_, _, unknownErr := s.Block(stranger.ID())
			_, hasErr := s.Has(wire.Key{Step: step - 7})
			_, txErr := s.Committed(core.ID{})
			last, _, lastErr := s.LastStepBefore(step)
			err := errors.Join(unknownErr, hasErr, txErr, lastErr, s.AddBlock(stranger.ID(), stranger), l.step(s), l.checkStep(s, step))
			if err != nil || last != step-1 || s.Oldest() > step {
				t.Errorf("step %d follows %d: %v", step, last, err)
			}
		}
	})
	done := make(chan struct{})
	go func() { running.Wait(); close(done) }()
	select {
	case <-done:
	case <-time.After(time.Minute):
		t.Error("a call waits for the disk")
	}
}

func awaitBlocked(held func() bool) {
	for !held() {
		time.Sleep(time.Millisecond)
	}
}

func TestARunningNodeWaitsForNoWrite(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 40, 0))
	writing, resume := make(chan struct{}), make(chan struct{})
	var stuck sync.WaitGroup
	stuck.Go(func() {
		s.writing.Lock()
		defer s.writing.Unlock()
		_ = s.write(func(writer) error { close(writing); <-resume; return nil }) // the flush below has its error
	})
	<-writing
	runNode(t, l, s)

	// No commit is so long that it waits.
	long := mmr.Block{Txs: [][]byte{{1}}}
	s.mutex.Lock()
	s.unsaved.bytes, s.unsaved.chainBytes = s.unsaved.bytes+4*waitAbove, s.unsaved.chainBytes+4*waitAbove
	s.mutex.Unlock()
	must(t, s.AddBlock(long.ID(), long))
	if runNode(t, l, s); !s.Behind() {
		t.Error("it does not say that it is behind")
	}
	s.mutex.Lock()
	s.unsaved.chainBytes += refuseAbove
	s.mutex.Unlock()
	if err := s.Commit(nil); !errors.Is(err, ErrBacklog) {
		t.Errorf("past the limit a commit gives %v", err)
	}
	close(resume)
	stuck.Wait()
	must(t, errors.Join(s.Flush(), l.check(s)))
}

// A scrub hangs in a segment that is a pipe. A flush then grows the index, and a pruning waits for the scrub.
func TestARunningNodeWaitsForNoScrubNorPruning(t *testing.T) {
	l, s := smallLoad(), openQuick(t, t.TempDir())
	must(t, l.run(s, 80, 70))
	s = reopen(t, s)
	pipe := segmentsOf(t, s.dir)[0]
	s.readers.retire()
	must(t, errors.Join(os.Rename(pipe, pipe+".aside"), unix.Mkfifo(pipe, 0o600)))
	var stuck sync.WaitGroup
	inUse := make(chan struct{})
	stuck.Go(func() {
		_ = s.withFiles(func(files *reader) error { // nothing can be read from a pipe
			close(inUse)
			_, err := s.scrubPortion(files, chain, nil)
			return err
		})
	})
	<-inUse
	for i := range uint64(2000) {
		_, err := s.Add(core.Record{Step: 11, ID: core.ID(noise(32, i))}, nil, nil, true)
		must(t, err)
	}
	stuck.Go(func() {
		if err := s.Prune(40); err != nil {
			t.Error(err)
		}
	})
	awaitBlocked(func() bool {
		var h header
		must(t, s.lookUp(func(t txn) (err error) { h, err = t.header(); return err }))
		return h.oldest == 40
	})
	runNode(t, l, s)
	if s.Oldest() == 40 {
		t.Error("the pruning was not held up")
	}
	release, err := os.OpenFile(pipe, os.O_WRONLY, 0)
	must(t, errors.Join(err, release.Close()))
	stuck.Wait()
}
