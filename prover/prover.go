// Package prover makes DPoW proofs, on every core and in bounded memory.
package prover

import (
	"context"
	"fmt"
	"runtime"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

// MaxThreads is the most threads that a proof may use.
const MaxThreads = 4096

// Options say how to prove. They never change the proof's bytes.
type Options struct {
	// Backend is by default the fastest one for the hash function.
	Backend *hashers.Backend
	// Threads is by default GOMAXPROCS.
	Threads int
	// CPUs, if given, pins thread i to processor CPUs[i % len(CPUs)], where the system allows it.
	CPUs []int
	// Progress, if given, hears how many leaves are done. Calls come one at a time, and must be quick.
	Progress func(leaves uint64)
}

// Proof is a finished proof.
type Proof struct {
	Bytes []byte
	// Ticket is the output of its ticket, as a verifier will compute it.
	Ticket hashers.Node
}

// Prove makes the proof for p. Once ctx ends it returns ctx's error within milliseconds.
func Prove(ctx context.Context, p dpow.Params, options Options) (Proof, error) {
	if options.Threads < 0 || options.Threads > MaxThreads {
		return Proof{}, fmt.Errorf("%d threads is out of range: use 1 to %d", options.Threads, MaxThreads)
	}
	if options.Threads == 0 {
		options.Threads = runtime.GOMAXPROCS(0)
	}
	if options.Backend == nil {
		var err error
		if options.Backend, err = hashers.Fastest(p.Hash); err != nil {
			return Proof{}, err
		}
	}
	if err := p.ValidateFor(options.Backend); err != nil {
		return Proof{}, err
	}
	return prove(ctx, p, options, floorLevel(p))
}

func prove(ctx context.Context, p dpow.Params, options Options, floor int) (Proof, error) {
	seed := p.Seed()
	t := newTree(p.Weight, floor, newCrew(seed, options))
	defer t.release()
	if err := t.build(ctx, options.Progress); err != nil {
		return Proof{}, err
	}
	head := dpow.Head{Root: t.root(), Ticket: t.crew.leastTicket()}
	leaves := new(dpow.Drawer).Leaves(nil, options.Backend, p, seed, head)
	siblings, err := t.open(ctx, dpow.Siblings(p.Weight, leaves))
	if err != nil {
		return Proof{}, err
	}
	proof := head.Append(make([]byte, 0, dpow.MinProofSize+len(siblings)*dpow.NodeSize))
	for i := range siblings {
		proof = append(proof, siblings[i][:]...)
	}
	return Proof{Bytes: proof, Ticket: head.Ticket.Output}, nil
}
