package hashers

import (
	"encoding/json"
	"errors"
	"flag"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/stat"
)

// The retune command in _asm lays candidates for a kernel over this package, with a test that calls reportTrial.
var (
	trialRounds = flag.Int("trial-rounds", 1, "for the retune command: how many rounds to time")
	trialReport = flag.String("trial-report", "", "for the retune command: the file for the outcomes")
)

type outcome struct {
	Wrong       bool
	Nanoseconds []float64
}

// A post is a kernel's place in a backend, with work that keeps that kernel busy.
type post struct {
	kernel reflect.Value
	work   func()
}

// posts returns a backend made from a copy of k, and every place in it that holds a kernel with a timetable.
func (k kernels) posts(t *track, name string, hash Hash) (*Backend, []post) {
	b := k.alone(name, hash)
	// The backend must see a later change to k.batch.
	b.batch = func(out, pairs, seeds []Node, level uint8) { k.calls(out, pairs, seeds, level) }
	posts := []post{
		{reflect.ValueOf(&b.rows.leaves).Elem(), func() { t.leaves(b.rows, rowCalls) }},
		{reflect.ValueOf(&b.rows.parents).Elem(), func() { t.join(b.rows, rowCalls) }},
		{reflect.ValueOf(&k.batch).Elem(), func() { b.batch(t.parents[:], t.children[:], t.seed[:], 1) }},
	}
	if k.climb == nil {
		return b, posts
	}

	// A verifier's kernels are timed on a proof of the usual size: its draws, or its whole climb.
	const paths, height = 507, 26
	c, random := *k.climb, rand.New(rand.NewPCG(1, 2))
	b.climb = &c
	drawn, leaves, siblings, top := make([]uint64, paths), make([]uint64, paths), make([]Node, paths*height), make([]Node, vectorLanes)
	for i := range drawn {
		const spacing = 1 << height / paths
		drawn[i] = uint64(i*spacing + random.IntN(spacing))
	}
	climber := b.newClimber()
	climb := func() { climber.Climb(top, Node{}, 1<<height, leaves[:copy(leaves, drawn)], siblings) }
	return b, append(posts,
		post{reflect.ValueOf(&c.draws).Elem(), func() { b.counted(leaves, Node{}, 1, Node{}, 0) }},
		post{reflect.ValueOf(&c.drawn).Elem(), climb},
		post{reflect.ValueOf(&c.wide.apart).Elem(), climb}, post{reflect.ValueOf(&c.narrow.apart).Elem(), climb},
		post{reflect.ValueOf(&c.wide.planned).Elem(), climb}, post{reflect.ValueOf(&c.narrow.planned).Elem(), climb},
	)
}

// substitute returns the backend that has the built-in kernel, with the candidate in its place, and the work to time.
func substitute[Kernel any](t *track, builtIn, candidate Kernel) (b *Backend, work func(), err error) {
	for _, named := range Backends() {
		first, built := assembly[named.name]
		for k := &first; built && k != nil; k = k.wide {
			b, posts := k.posts(t, named.name, named.hash)
			for _, p := range posts {
				if p.kernel.Pointer() == reflect.ValueOf(builtIn).Pointer() {
					p.kernel.Set(reflect.ValueOf(candidate))
					work = p.work
				}
			}
			if work != nil && !k.supported {
				return nil, nil, errors.New("this kernel needs " + k.needs + ", which this processor or system lacks")
			}
			if work != nil {
				return b, work, nil
			}
		}
	}
	return nil, nil, errors.New("no backend has this kernel")
}

// runTrial holds each candidate to the known answers, and times those that give them in interleaved rounds.
func runTrial[Kernel any](builtIn Kernel, candidates []Kernel, rounds int, now clock) ([]outcome, error) {
	const repeats = 8
	t := newTrack()
	outcomes, works := make([]outcome, len(candidates)), make([]func(), len(candidates))
	for i, candidate := range candidates {
		b, work, err := substitute(t, builtIn, candidate)
		if err != nil {
			return nil, err
		}
		outcomes[i].Wrong, works[i] = b.knownAnswerTest() != nil, work
	}
	times, err := stat.Interleave(len(candidates), rounds, func(i int) (float64, error) {
		if outcomes[i].Wrong {
			return 0, nil
		}
		works[i]() // The others have pushed its code out of the caches.
		start := now()
		for range repeats {
			works[i]()
		}
		took := now().Sub(start)
		if took <= 0 {
			return 0, errors.New("this system's clock is too coarse to time a kernel")
		}
		return float64(took), nil
	})
	if err != nil {
		return nil, err
	}
	for i := range outcomes {
		outcomes[i].Nanoseconds = times[i]
	}
	return outcomes, nil
}

func reportTrial[Kernel any](t *testing.T, builtIn Kernel, candidates ...Kernel) {
	outcomes, err := runTrial(builtIn, candidates, *trialRounds, time.Now)
	if err != nil {
		t.Fatal(err)
	}
	text, err := json.Marshal(outcomes)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(*trialReport, text, 0o644); err != nil {
		t.Fatal(err)
	}
}

func TestATrialTimesTheCandidateItselfAndNeverAWrongOne(t *testing.T) {
	k, _ := twoSets(t)
	host := new(fakeHost)
	candidates := []rowKernel{host.slowed(k, 10).leaves, host.slowed(k, 30).leaves, func(_, _, _, _ *byte, _ int) uint32 { return 0 }}
	got, err := runTrial(k.leaves, candidates, 2, host.now)
	want := []outcome{{false, []float64{80, 80}}, {false, []float64{240, 240}}, {true, []float64{0, 0}}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if err := k.alone("test", SHA256).Check(); err != nil {
		t.Errorf("the trial changed the built-in kernels: %v", err)
	}
}

func TestATrialReportsAWrongBatchKernel(t *testing.T) {
	_, wide := twoSets(t)
	*trialReport = filepath.Join(t.TempDir(), "outcomes.json")
	reportTrial(t, wide.batch, func(_, _, _, _ *byte, _, _ int) {})
	if text, err := os.ReadFile(*trialReport); string(text) != `[{"Wrong":true,"Nanoseconds":[0]}]` {
		t.Errorf("got %s, %v", text, err)
	}
}

// Every host builds the kernels of its architecture, so this holds even for those that cannot run here.
func TestATrialSaysWhatAKernelNeeds(t *testing.T) {
	for name, k := range assembly {
		if _, _, err := substitute(newTrack(), k.parents, k.parents); (err == nil) != k.supported {
			t.Errorf("%s: %v", name, err)
		}
	}
}
