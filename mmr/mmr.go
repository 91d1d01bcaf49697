// Package mmr is the total-order broadcast of Malkhi, Momose and Ren, with votes weighed
// by work. It is safe as long as each step's ballots hold every correct message of the
// step before, and those weigh more than two thirds: what Sieve delivers for ρ = 1/3.
//
// A chain has grade 1 if more than 2/3 of the weight votes for it or its extensions, and
// grade 0 if more than 1/3 does. In an even step a node votes for the longest grade-1
// chain and proposes a block on a maximal grade-0 chain. In an odd step it commits the
// longest grade-1 chain, and votes for the leader's proposal if that extends the maximal
// grade-0 chain, or else for that chain.
package mmr

import (
	"bytes"
	"errors"
	"fmt"
	"math"
)

// Ballot is a delivered message, as MMR sees it.
type Ballot struct {
	Weight uint64
	// Ticket elects the leader: the least wins, and of equal ones the first.
	Ticket [16]byte
	Vote   BlockID
	// Proposal is zero if the message has none.
	Proposal BlockID
}

// Blocks finds the blocks that a node holds, committed or not.
type Blocks interface {
	Block(id BlockID) (b Block, held bool, err error)
}

type noBlocks struct{}

func (noBlocks) Block(BlockID) (Block, bool, error) { return Block{}, false, nil }

// View is all that a node knows at the start of a step.
type View struct {
	Step uint64
	// Ballots are the delivered messages, stamped Step-1.
	Ballots []Ballot
	// Blocks may be nil, for a node that holds none.
	Blocks Blocks
	// Root is the chain that the network started from: zero, unless it carries on from
	// another network. Its blocks are never looked up.
	Root BlockID
	// Committed is the node's committed chain: Root or an extension of it.
	Committed BlockID
	// Coin picks between two maximal grade-0 chains. It must be random and secret.
	Coin bool
	// Public, unless nil, reports whether every correct node is sure to get a block. It is asked, the newest
	// first, about those between the leader's proposal and the grade-0 chain. If one is not, the proposal is refused.
	Public func(id BlockID, step uint64) (bool, error)
	// Tentative spares the search for a Conflict, for a caller that will not commit.
	Tentative bool
}

// Decision is what a node does in a step. Every chain in it extends or equals View.Committed.
type Decision struct {
	Vote BlockID
	// Commit lists the blocks to add to the committed chain, oldest first. It is empty in
	// even steps.
	Commit []BlockID
	// Extend, in even steps, lists the blocks from the committed chain up to the parent
	// of the node's proposal. If it is empty, that parent is View.Committed.
	Extend []BlockID
	// Missing lists blocks for want of which votes supported nothing, the most wanted first.
	Missing []BlockID
	// Conflict, unless zero, is a chain that this step would commit although it conflicts
	// with the committed one. An assumption has failed, and the node must stop.
	Conflict BlockID
	// Graded is the longest grade-1 chain.
	Graded BlockID
	// Backed, in even steps, lists the blocks above the committed chain that have grade 0.
	Backed []BlockID
	// Opposed weighs the votes that pass View.Committed by, and Lacking those for chains
	// that are not held whole.
	Opposed, Lacking uint64
}

// Decide runs one step. A vote for a chain that is not held whole counts in the total and
// supports nothing. The cost grows with the ballots and with the steps since the last
// committed block was proposed, never with the length of the committed chain.
func Decide(v View) (Decision, error) {
	if v.Blocks == nil {
		v.Blocks = noBlocks{}
	}
	var total uint64
	for _, b := range v.Ballots {
		if b.Weight > math.MaxUint64-total {
			return Decision{}, errors.New("the weights of the ballots add up to 2^64 or more")
		}
		total += b.Weight
	}
	t, err := tally(v, v.Committed, total)
	if err != nil {
		return Decision{}, err
	}
	grade1, grade0 := t.longestGrade1(), t.maximalGrade0()
	d := Decision{Missing: t.missing(), Graded: grade1.id, Opposed: t.strayWeight}
	for _, gap := range t.gaps {
		d.Lacking += gap.weight
	}
	if v.Step%2 == 0 {
		parent := grade0[0]
		if v.Coin {
			parent = grade0[len(grade0)-1]
		}
		d.Vote, d.Extend = grade1.id, parent.path()
		for _, n := range t.voted {
			if t.hasGrade0(n.weight) {
				d.Backed = append(d.Backed, n.id)
			}
		}
		return d, nil
	}

	d.Vote, d.Commit = grade0[0].id, grade1.path()
	if proposal := leader(v.Ballots).Proposal; proposal != (BlockID{}) {
		accepted, err := t.accepts(proposal, grade0[0], v.Public)
		if err != nil {
			return Decision{}, err
		}
		if accepted {
			d.Vote = proposal
		}
	}
	if !v.Tentative && t.hasGrade1(t.strayWeight) {
		if d.Conflict, err = conflict(v, total); err != nil {
			return Decision{}, err
		}
	}
	return d, nil
}

// accepts reports whether a proposal extends the grade-0 chain, by blocks that are public.
func (t *tree) accepts(proposal BlockID, grade0 *node, public func(BlockID, uint64) (bool, error)) (bool, error) {
	n, err := t.resolve(proposal)
	if err != nil || !n.extends(grade0) {
		return false, err
	}
	for public != nil && n != grade0 && n.parent != grade0 {
		n = n.parent
		if known, err := public(n.id, n.step); err != nil || !known {
			return false, err
		}
	}
	return true, nil
}

func leader(ballots []Ballot) (best Ballot) {
	for i := range ballots {
		if i == 0 || bytes.Compare(ballots[i].Ticket[:], best.Ticket[:]) < 0 {
			best = ballots[i]
		}
	}
	return best
}

// conflict tells a rival chain from a mere prefix of the committed one. It walks back to
// the root, but runs only when two thirds have left the committed chain, which correct
// nodes never do.
func conflict(v View, total uint64) (BlockID, error) {
	t, err := tally(v, v.Root, total)
	if err != nil {
		return BlockID{}, err
	}
	t.ceiling = math.MaxUint64
	committed, err := t.resolve(v.Committed)
	if err != nil {
		return BlockID{}, err
	}
	if committed.standing != rooted {
		return BlockID{}, fmt.Errorf("the committed chain %v is not held whole", v.Committed)
	}
	if rival := t.longestGrade1(); !committed.extends(rival) {
		return rival.id, nil
	}
	return BlockID{}, nil
}
