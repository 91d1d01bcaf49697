package core

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/mmr"
)

// maxUncommitted bounds the blocks that are read to leave their transactions out of a
// proposal. On a longer uncommitted chain, as when joining, the proposal is empty.
const maxUncommitted = 32

// MaxNewBlocks bounds the blocks of a correct vote that other correct nodes may lack: the leader's
// proposal, and two below it. The rest of the chain is one that a correct node has voted for before.
const MaxNewBlocks = 3

// Round is a step whose delivery the caller has chosen.
type Round struct {
	Step uint64
	// Delivered is sorted by ID.
	Delivered []Record
	// Hold commits nothing, and finds no conflict.
	Hold bool
	// Floor, if it extends the committed chain, is a chain that the node does not vote below.
	Floor mmr.BlockID
}

// Decide runs MMR on a delivery, commits what it decides, and returns the step's header.
func (c *Core) Decide(r Round, in Input) (out Outcome, err error) {
	if err := c.check(in); err != nil {
		return out, err
	}
	out.Header = Header{Network: c.network, Step: r.Step, Weight: in.Weight, Nonce: in.Nonce, Coffer: coffer(r.Delivered)}
	if c.genesis.ProofFormat == dpow.Format2 {
		out.Header.ProofFormat = dpow.Format2
	}
	rooted := c.tip.Height >= c.root.Height
	view := mmr.View{
		Step: r.Step, Ballots: make([]mmr.Ballot, len(r.Delivered)), Blocks: c.store, Root: c.genesis.Base.ID, Committed: c.tip.ID,
		Coin: in.Nonce[0]&1 == 1, Public: c.fewNewBlocks(), Tentative: r.Hold || !rooted,
	}
	if !rooted {
		view.Root, view.Committed = c.root.ID, c.root.ID
	}
	for i := range r.Delivered {
		m := &r.Delivered[i]
		view.Ballots[i] = mmr.Ballot{Weight: m.Weight, Ticket: m.Ticket, Vote: m.Vote, Proposal: m.Proposal}
		out.Delivered.add(m.Weight)
	}
	d, err := mmr.Decide(view)
	if err == nil && rooted && r.Floor != (mmr.BlockID{}) {
		err = c.raise(&d, view, r.Floor)
	}
	if err != nil {
		return Outcome{}, err
	}
	out.Header.Vote, out.Graded, out.Opposed, out.Lacking = d.Vote, d.Graded, d.Opposed, d.Lacking
	out.MissingBlocks = d.Missing[:min(len(d.Missing), maxMissing)]

	switch {
	case r.Step%2 == 0:
		c.backed = d.Backed
		out.Header.Proposal = &mmr.Block{Parent: view.Committed, Step: r.Step}
		if len(d.Extend) > 0 {
			out.Header.Proposal.Parent = d.Extend[len(d.Extend)-1]
		}
		if rooted && len(d.Extend) <= maxUncommitted {
			err = c.fill(out.Header.Proposal, d.Extend, in.Pending)
		}
	case d.Conflict != (mmr.BlockID{}):
		c.conflict = fmt.Errorf("%w: step %d decides chain %v, which conflicts with the committed chain %v of height %d",
			ErrConflict, r.Step, d.Conflict, c.tip.ID, c.tip.Height)
		err = c.conflict
	case !view.Tentative:
		out.Committed, err = len(d.Commit), c.Commit(d.Commit)
	}
	if err != nil {
		return Outcome{}, err
	}
	return out, nil
}

// coffer names a delivery, or its heaviest part if a flood has made it too long.
func coffer(delivered []Record) []ID {
	if len(delivered) > MaxCoffer {
		delivered = slices.Clone(delivered)
		slices.SortStableFunc(delivered, func(a, b Record) int { return cmp.Compare(b.Weight, a.Weight) })
		delivered = delivered[:MaxCoffer]
		slices.SortFunc(delivered, func(a, b Record) int { return compareIDs(a.ID, b.ID) })
	}
	ids := slices.Grow([]ID(nil), len(delivered))
	for i := range delivered {
		ids = append(ids, delivered[i].ID)
	}
	return ids
}

// fewNewBlocks refuses a leader's proposal that would make the node's vote need more than MaxNewBlocks.
// A block that had grade 0 in the step before is not new, since a correct node has voted for it.
func (c *Core) fewNewBlocks() func(mmr.BlockID, uint64) (bool, error) {
	count := 1
	return func(id mmr.BlockID, _ uint64) (bool, error) {
		if !slices.Contains(c.backed, id) {
			count++
		}
		return count <= MaxNewBlocks, nil
	}
}

// raise makes the vote and the proposal extend floor. What commits is still up to the votes alone.
func (c *Core) raise(d *mmr.Decision, view mmr.View, floor mmr.BlockID) error {
	below, err := c.pathTo(floor)
	if len(below) == 0 {
		return err
	}
	view.Committed, view.Tentative = floor, true
	raised, err := mmr.Decide(view)
	d.Vote, d.Extend, d.Opposed = raised.Vote, slices.Concat(below, raised.Extend), raised.Opposed
	return err
}

// pathTo lists the blocks from the committed chain up to id, or none if id does not extend it.
func (c *Core) pathTo(id mmr.BlockID) (path []mmr.BlockID, err error) {
	var least uint64
	if c.tip.Height > c.genesis.Base.Height {
		last, err := c.heldBlock(c.tip.ID)
		if err != nil {
			return nil, err
		}
		least = last.Step + 1
	}
	for id != c.tip.ID {
		b, held, err := c.store.Block(id)
		if err != nil || !held || b.Step < least {
			return nil, err
		}
		path, id = append(path, id), b.Parent
	}
	slices.Reverse(path)
	return path, nil
}
