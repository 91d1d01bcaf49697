package synth

import (
	"errors"
	"maps"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/verifier"
)

// Each benchmark times its jobs in turn, round after round, and reports medians of ratios.

func seconds(b *testing.B, run func() error) float64 {
	runtime.GC()
	start := time.Now()
	if err := run(); err != nil {
		b.Fatal(err)
	}
	return time.Since(start).Seconds()
}

type samples map[string][]float64

func (s samples) add(unit string, value float64) { s[unit] = append(s[unit], value) }

func (s samples) report(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	for unit, values := range s {
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], unit)
	}
}

// A yardstick times the fastest verification of a proof with the default k, for the
// weight that about a second of one core gives.
type yardstick struct {
	verifier *verifier.Verifier
	claims   []verifier.Claim
}

func newYardsticks(b *testing.B) map[hashers.Hash]yardstick {
	sticks := map[hashers.Hash]yardstick{}
	for _, hash := range []hashers.Hash{hashers.SHA256, hashers.BLAKE3} {
		backend, err := hashers.Fastest(hash)
		if err != nil {
			b.Fatal(err)
		}
		p := dpow.Params{Hash: hash, Weight: 1 << 24, Paths: 507}
		proof, err := prover.Prove(b.Context(), p, prover.Options{})
		if err != nil {
			b.Fatal(err)
		}
		sticks[hash] = yardstick{verifier.New(backend), slices.Repeat([]verifier.Claim{{Params: p, Proof: proof.Bytes}}, 64)}
	}
	return sticks
}

func (y yardstick) secondsPerProof(b *testing.B) float64 {
	return seconds(b, func() error {
		for _, verdict := range y.verifier.VerifyBatch(y.claims) {
			if verdict.Err != nil {
				return verdict.Err
			}
		}
		return nil
	}) / float64(len(y.claims))
}

func BenchmarkBootstrap(b *testing.B) {
	sticks := newYardsticks(b)
	for _, name := range slices.Sorted(maps.Keys(shapes)) {
		b.Run(name, func(b *testing.B) {
			// Ten short histories, so that they fit the caches no better than the long one.
			var short []*History
			for range 10 {
				short = append(short, sized(shapes[name], 100, 100))
			}
			long, s := sized(shapes[name], 100, 1000), samples{}
			for b.Loop() {
				tenShort := seconds(b, func() (err error) {
					for _, h := range short {
						err = errors.Join(err, h.Bootstrap())
					}
					return err
				})
				took := seconds(b, long.Bootstrap)
				s.add("ms", 1000*took)
				s.add("x-time-for-10x", 10*took/tenShort)
				for hash, y := range sticks {
					s.add("%-of-"+string(hash), 100*took/(float64(long.Messages())*y.secondsPerProof(b)))
				}
			}
			bytes := allocated(b, long.Bootstrap)
			s.add("B/message", bytes/float64(long.Messages()))
			s.add("x-memory-for-10x", bytes/allocated(b, short[0].Bootstrap))
			s.report(b)
		})
	}
}

func BenchmarkStep(b *testing.B) {
	const nodes = 1000
	sticks := newYardsticks(b)
	for _, name := range []string{"plain", "uneven"} {
		b.Run(name, func(b *testing.B) {
			step, err := NewStep(nodes, shapes[name].Uneven)
			if err != nil {
				b.Fatal(err)
			}
			s := samples{}
			for b.Loop() {
				took := seconds(b, step.Run)
				s.add("ms", 1000*took)
				for hash, y := range sticks {
					s.add("%-of-"+string(hash), 100*took/(nodes*y.secondsPerProof(b)))
				}
			}
			s.report(b)
		})
	}
}
