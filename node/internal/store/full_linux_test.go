package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/node/internal/disk/disktest"
)

const plenty = 10_000

func TestMigrationSurvivesAFullDisk(t *testing.T) {
	d, inside := disktest.Mount(t)
	if !inside {
		return
	}
	migrateOn(t, d, smallLoad(), smallLoad().writeV1(t, 20))
	migrateOn(t, d, fixtureLoad(), fixtureV2(t))
}

func migrateOn(t *testing.T, d disktest.Disk, l *load, old string) {
	dir := filepath.Join(d.Dir, filepath.Base(old))
	d.LeavePages(plenty)
	must(t, os.CopyFS(dir, os.DirFS(old)))
	check, refusals := unchanged(t, dir), 0
	for free := range uint64(plenty) {
		d.LeavePages(free)
		s, err := Open(dir, genesis)
		if err == nil {
			must(t, errors.Join(l.check(s), s.Close()))
			if refusals == 0 {
				t.Error("the disk was never full")
			}
			return
		}
		if !errors.Is(err, errDiskFull) || !strings.Contains(err.Error(), "make room") {
			t.Fatalf("%d free pages give %v", free, err)
		}
		if strings.Contains(err.Error(), "It is unchanged") { // otherwise it has migrated, and lacks room for the ballast
			check()
			refusals++
		}
	}
	t.Error("it never migrated")
}

func TestAFullDiskLosesNothing(t *testing.T) {
	d, inside := disktest.Mount(t)
	if !inside {
		return
	}
	l := smallLoad()
	for free := range uint64(20) {
		dir, shown := filepath.Join(d.Dir, fmt.Sprint(free)), uint64(0)
		pages := 5*free + free%2*leastBallast/uint64(os.Getpagesize())
		d.LeavePages(pages)
		s, err := Open(dir, genesis)
		if err == nil {
			err = l.run(s, 1000, 10)
			if shown = s.Durable().Height; s.Flush() == nil {
				t.Fatal("a flush follows one that has failed")
			}
			must(t, s.Close())
		}
		if !errors.Is(err, errDiskFull) || !strings.Contains(err.Error(), "make room") {
			t.Fatalf("%d free pages give %v", pages, err)
		}
		d.LeavePages(plenty)
		s = mustOpen(t, dir, genesis)
		if s.Durable().Height < shown {
			t.Fatalf("the height is %d, and was %d", s.Durable().Height, shown)
		}
		must(t, errors.Join(l.run(s, s.State().Step()+4, 10), l.check(s), s.Close()))
	}
}

// fill runs a load with no retention until the disk is full.
func fill(l *load, s *Store, needed func(step uint64) uint64) (err error) {
	for err == nil {
		err = l.step(s)
		s.Need(needed(s.State().Step()))
		err = errors.Join(err, s.Flush())
	}
	return errors.Join(err, s.Close())
}

func TestAFullDiskRecoversByTheRemedyThatItNames(t *testing.T) {
	d, inside := disktest.Mount(t)
	if !inside {
		return
	}
	lastSteps := func(step uint64) uint64 { return max(step, 4) - 4 }
	for i, l := range []*load{{txs: 1, txSize: 10, proofSize: 25_000}, {txs: 30, txSize: 10_000, proofSize: 25_000}} {
		dir := filepath.Join(d.Dir, fmt.Sprint(i))
		d.LeavePages(16 << 20 / uint64(os.Getpagesize()))
		if err := fill(l, mustOpen(t, dir, genesis), lastSteps); !errors.Is(err, errDiskFull) || !strings.Contains(err.Error(), "short --retain, which frees") {
			t.Fatalf("a full disk gives %v", err)
		}
		// A service manager starts it again as it was, before anybody has read the log.
		for range 3 {
			s, err := Open(dir, genesis)
			if err == nil {
				err = fill(l, s, lastSteps)
			}
			if !errors.Is(err, errDiskFull) || !strings.Contains(err.Error(), "--retain") {
				t.Fatalf("a restart gives %v", err)
			}
		}
		d.LeavePages(0)
		s, err := OpenWith(t.Context(), dir, genesis, Options{KeepFrom: forever})
		must(t, err)
		if s.Oldest() > lastSteps(s.State().Step()) {
			t.Errorf("it has pruned up to step %d of %d", s.Oldest(), s.State().Step())
		}
		must(t, errors.Join(l.run(s, s.State().Step()+4, 4), l.check(s), s.Scrub(t.Context()), s.Close()))
	}

	d.LeavePages(1000)
	allSteps := func(uint64) uint64 { return 0 }
	err := fill(&load{txs: 1, txSize: 10, proofSize: 25_000}, mustOpen(t, filepath.Join(d.Dir, "held"), genesis), allSteps)
	if !errors.Is(err, errDiskFull) || strings.Contains(err.Error(), "--retain") {
		t.Errorf("a node that needs all its history is told: %v", err)
	}
}
