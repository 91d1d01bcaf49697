package device

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math/bits"
	mathrand "math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

const (
	// Tests take leaves on both sides of this one, where an index needs a second word.
	highLeaf = 1 << 32
	// launchesAtOnce and mostRoots are as in a prover.
	launchesAtOnce, mostRoots = 2, 1 << 16
	// samplesOfLaunch roots of each timed launch are rechecked.
	samplesOfLaunch = 8
	// A small test has one ticket and one toll, which a faulty device may get right by luck.
	testsToAdmit = 4
)

var errWrongAnswer = errors.New("it gives wrong answers")

// An examiner holds a device's answers to those of the processor, and times it.
type examiner struct {
	client  *pipe.Client
	backend *hashers.Backend
	index   int
}

func (e examiner) configure(ctx context.Context, t pipe.Tuning) error {
	return e.client.Configure(ctx, pipe.Setup{Device: e.index, Hash: e.backend.Hash(), Tuning: t})
}

// admit tests every kernel, and then launches of the real size. It returns their rate.
func (e examiner) admit(ctx context.Context, t tuned) (callsPerSecond float64, err error) {
	for range testsToAdmit {
		if err := e.warmUp(ctx, t); err != nil {
			return 0, err
		}
	}
	return e.rate(ctx, t, 3)
}

func randomNode() (n hashers.Node) {
	rand.Read(n[:])
	return n
}

// testTree checks all of a small launch: its roots, its ticket, and nodes asked for by index.
func (e examiner) testTree(ctx context.Context) error {
	const count, height = 5, 5
	seed, first := randomNode(), uint64(highLeaf>>height-2)
	indices := make([]uint64, count)
	for i := range indices {
		indices[i] = first + uint64(i)
	}
	forest := e.backend.NewForest(seed)
	anyTicket := forest.Least().Output
	want, got, listed := make([]hashers.Node, count), make([]hashers.Node, count), make([]hashers.Node, 2)
	if err := forest.Roots(ctx, want, height, indices); err != nil {
		return err
	}
	ticket, _, err := e.client.Subtrees(ctx, got, seed, height, first, anyTicket)
	if err == nil {
		err = e.client.Nodes(ctx, listed, seed, height, []uint64{first, first + count - 1})
	}
	if err == nil && (!slices.Equal(got, want) || ticket != forest.Least() || listed[0] != want[0] || listed[1] != want[count-1]) {
		err = fmt.Errorf("%w for small subtrees", errWrongAnswer)
	}
	return err
}

func (e examiner) testToll(ctx context.Context) error {
	const first, count = highLeaf - 8, 256
	seed, toll := randomNode(), dpow.Toll{Base: randomNode(), Weight: 40_000}
	n, found, err := e.client.PayToll(ctx, seed, toll, first, count)
	if err != nil {
		return err
	}
	for want := uint64(first); want < first+count; want++ {
		if _, paid := toll.Key(e.backend.Hash(), seed, want); paid != (found && want == n) {
			return fmt.Errorf("%w for tolls", errWrongAnswer)
		} else if paid {
			break
		}
	}
	return nil
}

// rate times launches as a prover makes them, two at once and that many rounds. It gives no rate for wrong roots.
func (e examiner) rate(ctx context.Context, t tuned, rounds int) (callsPerSecond float64, err error) {
	// One row above the lanes, so that joining is tested and timed too.
	height := max(min(t.Height+1, bits.Len64(t.LaunchLeaves)-1), bits.Len64(t.LaunchLeaves/mostRoots))
	count, seed := t.LaunchLeaves>>height, randomNode()
	roots := make([]hashers.Node, count*uint64(rounds*launchesAtOnce))
	first := uint64(highLeaf>>height) - min(highLeaf>>height, count/2)

	var failures [launchesAtOnce]error
	var launching sync.WaitGroup
	start := time.Now()
	for worker := range launchesAtOnce {
		launching.Go(func() {
			for round := 0; round < rounds && failures[worker] == nil; round++ {
				at := count * uint64(round*launchesAtOnce+worker)
				_, _, failures[worker] = e.client.Subtrees(ctx, roots[at:at+count], seed, height, first+at, hashers.Node{})
			}
		})
	}
	launching.Wait()
	took := time.Since(start)
	for _, err := range failures {
		if err != nil {
			return 0, err
		}
	}

	var indices []uint64
	for at := first; at < first+uint64(len(roots)); at += count {
		indices = append(indices, at, at+count-1)
		for range samplesOfLaunch - 2 {
			indices = append(indices, at+mathrand.Uint64N(count))
		}
	}
	want := make([]hashers.Node, len(indices))
	if err := e.backend.NewForest(seed).Roots(ctx, want, height, indices); err != nil {
		return 0, err
	}
	for i, index := range indices {
		if roots[index-first] != want[i] {
			return 0, fmt.Errorf("%w in launches of %d leaves, with lanes of up to %d", errWrongAnswer, count<<height, 1<<t.Height)
		}
	}
	return float64(uint64(len(roots))*(2<<height-1)) / max(took, time.Microsecond).Seconds(), nil
}
