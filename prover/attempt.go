package prover

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
)

const (
	// With devices, a spare proof is closed after a quarter of the time. A device that fails later may leave a
	// tree that is wrong, or too large for the threads to close.
	spareAfter = 4
	// spareGrace is how long past the deadline the full proof is waited for, when there is a spare.
	spareGrace = 20 * time.Millisecond
)

// An attempt grows one tree and closes it. After a miscount it can be run again, and leaves that device out.
type attempt struct {
	prover  *Prover
	options Options
	params  dpow.Params // with the greatest weight
	seed    hashers.Node
	goal    Goal // with no deadline for a given weight
	began   time.Time
	spare   Proof

	crew         *crew
	tree         *tree
	deviceLeaves []uint64
}

func (a *attempt) run(ctx context.Context) (Proof, error) {
	a.crew = newCrew(a.options, a.params, a.seed)
	defer a.crew.dismiss()
	a.tree = newTree(a.options.Backend, a.seed)
	defer a.tree.release()
	a.deviceLeaves = make([]uint64, len(a.options.Devices))

	deadline := a.goal.Deadline
	if len(a.crew.devices) > 0 && !deadline.IsZero() && a.spare.Bytes == nil {
		if err := a.grow(ctx, time.Now().Add(time.Until(deadline)/spareAfter)); err != nil {
			return Proof{}, err
		}
		spare, err := a.close(ctx)
		if err != nil || spare.Weight == a.params.Weight || time.Until(deadline) < 2*spare.Closing {
			return spare, err
		}
		a.spare = spare
	}
	if err := a.grow(ctx, deadline); err != nil {
		return Proof{}, err
	}
	if a.spare.Bytes != nil {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(spareGrace))
		defer cancel()
	}
	return a.close(ctx)
}

// grow adds to the tree until it is time to close it for a proof that is due then, or until it is full.
func (a *attempt) grow(ctx context.Context, due time.Time) error {
	g := newGrowth(ctx, a, due)
	a.crew.assign(g.work)
	culprit, err := g.wait()
	if culprit != nil {
		a.options.Devices[culprit.index] = nil
	}
	return err
}

func (a *attempt) close(ctx context.Context) (Proof, error) {
	stopped := time.Now()
	p := a.params
	p.Weight = a.tree.leaves
	closed := a.tree.close(p.Hash)
	head := closed.head
	if p.Format == dpow.Format2 {
		var err error
		if head.Toll, err = a.crew.payToll(ctx, p.Toll(a.seed, head)); err != nil {
			return Proof{}, err
		}
	}
	leaves := new(dpow.Drawer).Leaves(nil, a.options.Backend, p, a.seed, head)
	siblings, err := a.crew.open(ctx, closed, dpow.Siblings(p.Weight, leaves))
	if err != nil {
		return Proof{}, err
	}
	proof := p.Format.AppendHead(make([]byte, 0, p.Format.HeadSize()+len(siblings)*dpow.NodeSize), head)
	for i := range siblings {
		proof = append(proof, siblings[i][:]...)
	}
	if err := a.verify(p, proof); err != nil {
		return Proof{}, err
	}
	return Proof{
		Bytes: proof, Ticket: head.Ticket.Output, Weight: p.Weight,
		Hashing: stopped.Sub(a.began), Closing: time.Since(stopped), DeviceLeaves: slices.Clone(a.deviceLeaves),
	}, nil
}

// verify checks a proof that devices have worked on. A refusal does not say which was wrong, so all are dropped.
func (a *attempt) verify(p dpow.Params, proof []byte) error {
	if len(a.crew.devices) == 0 {
		return nil
	}
	err := a.options.Verify(p, proof)
	if err == nil {
		return nil
	}
	for _, d := range a.crew.devices {
		d.Distrust(fmt.Errorf("a proof that it worked on is refused: %w", err))
		a.options.Devices[d.index] = nil
	}
	return errMiscount
}
