package prover

import (
	"flag"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
)

var (
	window = flag.Duration("window", 2*time.Second, "with -long, the time for each proof")
	proofs = flag.Int("proofs", 10, "with -long, how many proofs to time")
	keep   = flag.Bool("keep", false, "with -long, keep one prover as a node does, and not a new one for each proof")
)

// timedProofs calls each with every proof that it makes, and how long that took.
func timedProofs(t *testing.T, each func(proof Proof, took time.Duration)) {
	if !*long {
		t.Skip("a measurement: pass -long")
	}
	p := unbounded(hashers.SHA256)
	p.Paths = 343
	if _, err := hashers.Fastest(p.Hash); err != nil { // its first use takes time
		t.Fatal(err)
	}
	pr := New(Options{})
	for i := range *proofs {
		if !*keep {
			pr = New(Options{})
		}
		p.Challenge = hashers.SHA256.Sum([]byte(time.Now().String()))
		start := time.Now()
		proof, err := pr.ProveUntil(t.Context(), p, Goal{Deadline: start.Add(*window)})
		if err != nil {
			t.Fatalf("proof %d: %v", i, err)
		}
		each(proof, time.Since(start))
	}
}

// Each stopped proof is followed by a proof of format 1 with the same weight and paths, so that drift cancels.
func TestMeasureLeavesAgainstAGivenWeight(t *testing.T) {
	var ratios []float64
	timedProofs(t, func(proof Proof, _ time.Duration) {
		p := unbounded(hashers.SHA256)
		p.Weight, p.Paths, p.Format = proof.Weight, 343, 1
		start := time.Now()
		if _, err := Prove(t.Context(), p, Options{}); err != nil {
			t.Fatal(err)
		}
		ratios = append(ratios, time.Since(start).Seconds()/window.Seconds())
	})
	slices.Sort(ratios)
	t.Logf("leaves in %v against a given weight: median %.4f, from %.4f to %.4f", *window, ratios[len(ratios)/2], ratios[0], ratios[len(ratios)-1])
}

func TestMeasureOverruns(t *testing.T) {
	var overruns int
	var worst, hashing, closing time.Duration
	timedProofs(t, func(proof Proof, took time.Duration) {
		if took > *window {
			overruns++
		}
		worst, hashing, closing = max(worst, took), hashing+proof.Hashing, closing+proof.Closing
	})
	t.Logf("%d of %d proofs overran %v, and the longest took %v; the mean margin is %.4f, and the mean close %v",
		overruns, *proofs, *window, worst, window.Seconds()*float64(*proofs)/hashing.Seconds(), closing/time.Duration(*proofs))
}
