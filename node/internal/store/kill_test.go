package store

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

const (
	victimDir = "SIEVEBENCH_TEST_VICTIM_DIR"
	// A victim migrates oldSteps, and runs on with a retention until lastStep.
	oldSteps, lastStep, victimRetains = 24, 60, 10
)

// TestVictim is the process that is killed. It says what it is about to do, and each height that it has shown.
func TestVictim(t *testing.T) {
	dir := os.Getenv(victimDir)
	if dir == "" {
		t.Skip("TestKillLosesNoCommittedBlock runs it")
	}
	l := smallLoad()
	l.tip(heightAfter(lastStep) + 1)
	fmt.Println("opening")
	s := mustOpen(t, dir, genesis)
	for s.State().Step() < lastStep {
		fmt.Println("flushing")
		must(t, errors.Join(l.step(s), s.Flush()))
		fmt.Printf("shown %d\npruning\n", s.Durable().Height)
		must(t, s.Prune(s.State().Step()-victimRetains))
	}
	fmt.Println("done")
	must(t, s.Close())
}

// runVictim kills a victim some time after it has begun to open the store, unless it is done by then.
func runVictim(t *testing.T, dir string, life time.Duration) (doing string, shown uint64, lived time.Duration) {
	victim := exec.Command(os.Args[0], "-test.run=^TestVictim$")
	victim.Env = append(os.Environ(), victimDir+"="+dir, "GORACE=atexit_sleep_ms=0")
	out, err := victim.StdoutPipe()
	must(t, errors.Join(err, victim.Start()))
	var began time.Time
	for lines := bufio.NewScanner(out); lines.Scan(); {
		switch line := lines.Text(); {
		case line == "opening":
			doing, began = line, time.Now()
			defer time.AfterFunc(life, func() { _ = victim.Process.Kill() }).Stop()
		case line == "flushing", line == "pruning", line == "done":
			doing, lived = line, time.Since(began)
		case strings.HasPrefix(line, "shown"):
			_, err := fmt.Sscanf(line, "shown %d", &shown)
			must(t, err)
		case line != "PASS" && !strings.HasPrefix(line, "coverage"):
			t.Errorf("the victim says: %s", line)
		}
	}
	if err := victim.Wait(); victim.ProcessState.ExitCode() > 1 {
		t.Fatalf("the victim has crashed: %v", err)
	}
	if _, err := os.Stat(filepath.Join(dir, draftName)); err == nil {
		doing = "migrating"
	}
	return doing, shown, lived
}

func TestKillLosesNoCommittedBlock(t *testing.T) {
	kills := 10
	if *long {
		kills = 1000
	}
	l, random := smallLoad(), rand.New(rand.NewPCG(5, 6))
	old := l.writeV1(t, oldSteps)
	_, _, whole := runVictim(t, copyOf(t, old), time.Hour)
	during := map[string]int{}
	for killed := 0; killed < kills && !t.Failed(); {
		dir, shown := copyOf(t, old), heightAfter(oldSteps)
		for doing := ""; doing != "done" && killed < kills && !t.Failed(); {
			// Short lives are more common, so that many end in the migration, or in mending the last crash.
			var height uint64
			doing, height, _ = runVictim(t, dir, time.Duration(float64(whole)/2*random.Float64()*random.Float64()))
			if shown = max(shown, height); doing != "done" {
				killed, during[doing] = killed+1, during[doing]+1
			}
			// The next victim must find the files as this one has left them.
			copied := copyOf(t, dir)
			s := mustOpen(t, copied, genesis)
			if must(t, l.check(s)); s.Durable().Height < shown || s.Oldest() > s.State().Step()-victimRetains {
				t.Fatalf("a kill while %s leaves height %d of %d, and history from step %d", doing, s.Durable().Height, shown, s.Oldest())
			}
			if use := diskUse(t, filepath.Join(copied, segmentsName)); use != int64(s.segments.bytes) {
				t.Fatalf("a kill while %s leaves %d bytes of segments, of which %d are listed", doing, use, s.segments.bytes)
			}
			must(t, errors.Join(s.Scrub(t.Context()), s.Close(), os.RemoveAll(copied)))
		}
		must(t, os.RemoveAll(dir))
	}
	t.Log("killed while", during)
}

func TestOpenRemovesWhatACrashHasLeft(t *testing.T) {
	dir, notOurs := fixtureV2(t), filepath.Join(segmentsName, "history-00000003.bak")
	size := diskUse(t, filepath.Join(dir, segmentsName))
	edit(t, segmentsOf(t, dir)[0], func(data []byte) []byte { return append(data, "half a write"...) })
	must(t, errors.Join(os.WriteFile(segmentID(6).path(dir), []byte("unlisted"), 0o600), os.WriteFile(filepath.Join(dir, notOurs), nil, 0o600)))
	l, s := fixtureLoad(), openQuick(t, dir)
	if _, err := os.Stat(filepath.Join(dir, notOurs)); err != nil || diskUse(t, filepath.Join(dir, segmentsName)) != size {
		t.Errorf("the segments are %v", segmentsOf(t, dir))
	}
	must(t, errors.Join(l.run(s, 16, 4), l.check(s)))
}

func TestAMigrationStartsOverAfterACrash(t *testing.T) {
	l, draft := smallLoad(), fixtureV2(t)
	dir := l.writeV1(t, 10)
	must(t, os.Rename(filepath.Join(draft, FileName), filepath.Join(dir, draftName)))
	must(t, os.Rename(filepath.Join(draft, segmentsName), filepath.Join(dir, segmentsName)))
	must(t, l.check(openQuick(t, dir)))
	if files, err := os.ReadDir(dir); err != nil || len(files) != len([]string{FileName, segmentsName, peerKeyName, ballastName, indexName}) {
		t.Errorf("the directory has %v, %v", files, err)
	}
}
