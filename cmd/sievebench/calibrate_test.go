package main

import (
	"testing"

	"github.com/sievebench/sievebench/results"
)

func TestARateIsDescribedByTheProofsThatCounted(t *testing.T) {
	samples := []float64{9e6, 9e6, 8e6, 8e6, 5e6, 3e6}
	for median, want := range map[float64]string{
		8e6: "median 8 M calls/s (3 M to 9 M in 6 proofs over 18 s)",
		4e6: "median 4 M calls/s (3 M to 5 M in the last 2 of 6 proofs over 18 s)",
	} {
		if got := describeRate(results.Rate{Median: median, Safe: 2e6, Samples: samples, Seconds: 18}); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
