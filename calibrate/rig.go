package calibrate

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

// A setup is a way to run the prover.
type setup struct {
	backend *hashers.Backend
	threads int
	cpus    []int
	// devices, if set, prove beside the threads or instead of them.
	devices deviceSet
	// progress, if set, hears the share of a proof that is done.
	progress func(done float64)
}

func (s setup) record() results.Setup {
	return results.Setup{Backend: s.backend.Name(), Threads: s.threads, CPUs: s.cpus}
}

func (s setup) options() prover.Options {
	options := prover.Options{Backend: s.backend, Threads: s.threads, CPUs: s.cpus}
	if s.devices == nil {
		return options
	}
	return s.devices.Apply(options)
}

// deviceFault keeps a time from counting if the threads had to do a device's work.
func (s setup) deviceFault() error {
	if s.devices == nil {
		return nil
	}
	return s.devices.Err()
}

// A rig is the host under test. Tests stand a made-up one in its place, with a clock of its own.
type rig struct {
	host     results.Host
	backends []*hashers.Backend
	// allowed are the processors that threads can be pinned to, and perCore one of them for each physical core.
	allowed, perCore []int
	timer
	finder deviceFinder
	advise func() []results.Warning
}

type timer interface {
	// prove times a whole proof of a fresh challenge. It gives up after limit seconds, and returns that time.
	prove(ctx context.Context, s setup, weight uint64, paths int, limit float64) (seconds float64, err error)
	// proveFor times a proof of format 2 that has those seconds. Its weight is 0 if it did not reach k leaves.
	proveFor(ctx context.Context, s setup, paths int, seconds float64) (results.Close, error)
	// verifyRates samples the calls a second at which one thread verifies the latest proofs.
	verifyRates(ctx context.Context, b *hashers.Backend) ([]float64, error)
}

func realRig(label string) rig {
	s, allowed := realSystem(), affinity.Allowed()
	return rig{s.host(label, allowed), hashers.Backends(), allowed, s.onePerCore(allowed), &wallClock{}, openCL{}, WatchHost()}
}

// keptProofs is enough that a processor cannot learn the verifier's branches.
const keptProofs = 12

type wallClock struct {
	latest []verifier.Claim
	// closer is kept from proof to proof, as in a node, since it learns how long a close takes.
	closer *prover.Prover
}

func (w *wallClock) prove(ctx context.Context, s setup, weight uint64, paths int, limit float64) (float64, error) {
	p := dpow.Params{Hash: s.backend.Hash(), Weight: weight, Paths: paths}
	_, _ = rand.Read(p.Challenge[:]) // it never fails
	limited, cancel := context.WithTimeout(ctx, budget.Duration(limit))
	defer cancel()
	options := s.options()
	if s.progress != nil {
		options.Progress = func(leaves uint64) { s.progress(float64(leaves) / float64(weight)) }
	}
	start := time.Now()
	proof, err := prover.Prove(limited, p, options)
	seconds := max(time.Since(start), time.Microsecond).Seconds() // some clocks are too coarse for a light proof
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return seconds, s.deviceFault()
	}
	if err != nil {
		return 0, err
	}
	if err := s.checkProof(p, proof.Bytes); err != nil {
		return 0, err
	}
	w.latest = append(w.latest[max(0, len(w.latest)-keptProofs+1):], verifier.Claim{Params: p, Proof: proof.Bytes})
	return seconds, nil
}

func (w *wallClock) proveFor(ctx context.Context, s setup, paths int, seconds float64) (results.Close, error) {
	p := dpow.Params{Format: dpow.Format2, Hash: s.backend.Hash(), Weight: dpow.MaxWeight, Paths: paths}
	_, _ = rand.Read(p.Challenge[:]) // it never fails
	if w.closer == nil {
		w.closer = prover.New(s.options())
	}
	start := time.Now()
	proof, err := w.closer.ProveUntil(ctx, p, prover.Goal{Deadline: start.Add(budget.Duration(seconds)), MinWeight: uint64(paths)})
	seconds = max(seconds, time.Since(start).Seconds())
	if errors.Is(err, prover.ErrTooLight) {
		return results.Close{Seconds: seconds, LostSeconds: seconds}, s.deviceFault()
	}
	if err != nil {
		return results.Close{}, err
	}
	p.Weight = proof.Weight
	return results.Close{Weight: proof.Weight, Seconds: seconds, LostSeconds: max(0, seconds-proof.Hashing.Seconds())}, s.checkProof(p, proof.Bytes)
}

func (s setup) checkProof(p dpow.Params, proof []byte) error {
	// The first backend of each hash function is a library, and shares no code with our kernels.
	if _, err := verifier.New(hashers.Available(p.Hash)[0]).Verify(p, proof); err != nil {
		return fmt.Errorf("%s made a wrong proof, so the processor or its memory is faulty: %w", s.backend.Name(), err)
	}
	return s.deviceFault()
}

func (w *wallClock) verifyRates(ctx context.Context, b *hashers.Backend) ([]float64, error) {
	const rounds, roundTime = 9, 4 * time.Millisecond
	if len(w.latest) == 0 {
		return nil, errors.New("no proof finished: the host is too busy to measure")
	}
	v, next := verifier.New(b), 0
	rates, err := stat.Interleave(1, rounds, func(int) (float64, error) {
		start, total := time.Now(), 0.0
		for ; time.Since(start) < roundTime || total == 0; next++ {
			claim := w.latest[next%len(w.latest)]
			if _, err := v.Verify(claim.Params, claim.Proof); err != nil {
				return 0, err
			}
			total += float64(dpow.VerifyCalls(claim.Params.Paths, len(claim.Proof)))
		}
		return total / time.Since(start).Seconds(), ctx.Err()
	})
	if err != nil {
		return nil, err
	}
	return rates[0], nil
}
