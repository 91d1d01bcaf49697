// Package prover makes DPoW proofs, of a given weight or until a deadline, on every core and in bounded memory.
package prover

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// MaxThreads is the most threads that a proof may use.
const MaxThreads = 4096

// ErrTooLight means that the deadline came before the least weight.
var ErrTooLight = errors.New("the least weight was not reached in time")

// Options say how to prove. They never change the bytes of a proof of a given weight.
type Options struct {
	// Backend is by default the fastest one for the hash function.
	Backend *hashers.Backend
	// Threads is by default GOMAXPROCS.
	Threads int
	// CPUs, if given, pins thread i to processor CPUs[i % len(CPUs)], where the system allows it.
	CPUs []int
	// Progress, if given, hears how many leaves are done. Calls come one at a time, and must be quick.
	// The count starts again if a device miscounts.
	Progress func(leaves uint64)

	// Devices work on the same tree as the threads. One that fails leaves its work to the others.
	Devices []Device
	// DevicesOnly keeps the threads from building the tree for as long as a device works.
	DevicesOnly bool
	// Verify checks each proof that a device has worked on. Devices need it.
	Verify func(p dpow.Params, proof []byte) error
}

// Proof is a finished proof.
type Proof struct {
	Bytes []byte
	// Ticket is the output of its ticket, as a verifier will compute it.
	Ticket hashers.Node
	Weight uint64
	// Hashing is the time until the tree was stopped, and Closing the time from then until the proof was done.
	Hashing, Closing time.Duration
	// DeviceLeaves is how many leaves each of the options' devices made.
	DeviceLeaves []uint64
}

// Goal says when to stop a proof of format 2.
type Goal struct {
	// Deadline is when the proof is to be finished.
	Deadline time.Time
	// MinWeight is the least weight worth having. No proof has less than its paths.
	MinWeight uint64
}

// Prover makes one proof at a time. It learns how long this host takes to close one, so keep it between proofs.
type Prover struct {
	options Options
	delays  delays
	floor   func(weight uint64, paths int) int
}

// New returns a prover. A fault in the options is reported by its first proof.
func New(options Options) *Prover { return &Prover{options: options, floor: floorLevel} }

// Prove makes the proof for p. Once ctx ends it returns ctx's error within milliseconds.
func Prove(ctx context.Context, p dpow.Params, options Options) (Proof, error) {
	return New(options).Prove(ctx, p)
}

// Prove is the function [Prove], with the prover's options.
func (pr *Prover) Prove(ctx context.Context, p dpow.Params) (Proof, error) {
	return pr.prove(ctx, p, Goal{MinWeight: p.Weight})
}

// ProveUntil makes the heaviest proof of format 2 that it can finish by the deadline, or that of p.Weight if it
// gets there first. The bytes are those that Prove gives for the same weight. If the host stalls at the very
// end, the proof is returned late.
func (pr *Prover) ProveUntil(ctx context.Context, p dpow.Params, goal Goal) (Proof, error) {
	switch {
	case p.Format != dpow.Format2:
		return Proof{}, errors.New("only a proof of format 2 can be stopped at a deadline")
	case goal.Deadline.IsZero():
		return Proof{}, errors.New("the goal has no deadline")
	case goal.MinWeight > p.Weight:
		return Proof{}, fmt.Errorf("the least weight %d is above the greatest, %d", goal.MinWeight, p.Weight)
	}
	pr.delays.fade()
	proof, err := pr.prove(ctx, p, goal)
	if err == nil {
		pr.delays.finished(time.Since(goal.Deadline))
	}
	return proof, err
}

func (pr *Prover) prove(ctx context.Context, p dpow.Params, goal Goal) (Proof, error) {
	began := time.Now()
	options, err := pr.options.resolve(p)
	if err != nil {
		return Proof{}, err
	}
	goal.MinWeight = max(goal.MinWeight, uint64(p.Paths))
	a := attempt{prover: pr, options: options, params: p, seed: p.Seed(), goal: goal, began: began}
	for {
		proof, err := a.run(ctx)
		switch {
		case ctx.Err() != nil:
			return Proof{}, ctx.Err()
		case errors.Is(err, errMiscount):
			continue // without that device
		case a.spare.Weight > proof.Weight:
			return a.spare, nil
		}
		return proof, err
	}
}

// resolve fills in the defaults. The result has a list of devices of its own.
func (o Options) resolve(p dpow.Params) (Options, error) {
	if o.Threads < 0 || o.Threads > MaxThreads {
		return o, fmt.Errorf("%d threads is out of range: use 1 to %d", o.Threads, MaxThreads)
	}
	if len(o.Devices) > 0 && o.Verify == nil {
		return o, errors.New("no device is trusted, so the options need Verify")
	}
	if o.Threads == 0 {
		o.Threads = runtime.GOMAXPROCS(0)
	}
	if o.Backend == nil {
		var err error
		if o.Backend, err = hashers.Fastest(p.Hash); err != nil {
			return o, err
		}
	}
	o.Devices = slices.Clone(o.Devices)
	return o, p.ValidateFor(o.Backend)
}
