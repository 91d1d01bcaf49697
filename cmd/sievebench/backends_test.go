package main

import "testing"

func TestTheListSaysWhichKernelsWonAndByHowMuch(t *testing.T) {
	for set, want := range map[kernelSet]string{
		{"wide", "narrow", 1.254}: "wide kernels, at 1.25× the speed of narrow",
		{"narrow", "wide", 0.92}:  "narrow kernels, at 0.92× the speed of wide, whose lead is too small",
		{"narrow", "wide", 0}:     "narrow kernels, since the clock is too coarse for a race",
	} {
		if got := set.describe(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
