package sim

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/mmr"
)

// split attacks MMR with two messages a step, and runs MMR itself to see what showing
// each would do. It plays for the worst case of the paper's liveness lemma:
//
//  1. When it wins the lottery, it has a bare majority vote for its block, and the rest
//     for the correct leader's.
//  2. It adds its weight to that majority in the eyes of one light node. That node sees
//     grade 1, and the others see two maximal grade-0 chains and toss their coins.
//  3. With that node's vote it gives its chain grade 0, so a correct leader who tossed
//     wrongly is refused by a bare majority, and the split goes on.
//
// With nothing to prolong, its two messages back two rival chains before two camps. With most
// of the work it does only that, and keeps to the same camps.
type split struct {
	faces  []*message
	rivals [2]mmr.BlockID
	mighty bool
}

func (s *split) work(a *arena) {
	if s.faces = nil; a.left < 2 {
		return
	}
	lever, contested := heaviestVote(a.votes)
	if a.step%2 == 0 {
		lever = a.longestVote()
	}
	s.mighty = a.left*a.genesis.MinWeight > a.correct[a.step]
	for i, weight := range [2]uint64{a.left / 2, a.left - a.left/2} {
		if s.mighty {
			lever, contested = s.rivals[i], true
		}
		h := a.plausible(a.step, weight, lever)
		if h.Proposal != nil {
			s.rivals[i] = h.Proposal.ID()
		}
		if !contested {
			h.Vote = s.rivals[i]
		}
		s.faces = append(s.faces, a.prove(h))
	}
}

func heaviestVote(votes []mmr.Ballot) (heaviest mmr.BlockID, contested bool) {
	weights := map[mmr.BlockID]uint64{}
	for _, v := range votes {
		if weights[v.Vote] += v.Weight; weights[v.Vote] > weights[heaviest] {
			heaviest = v.Vote
		}
	}
	return heaviest, len(weights) > 1
}

func (s *split) release(a *arena) {
	if len(s.faces) == 0 {
		return
	}
	if s.mighty {
		for i, m := range s.faces {
			a.send(m, func(node int) bool { return node%2 == i })
		}
		return
	}
	undisturbed := a.predictVote(nil)
	for _, shown := range [][]*message{s.faces, s.faces[:1], s.faces[1:]} {
		if a.predictVote(shown) != undisturbed {
			to := only(a.swayed())
			for _, m := range shown {
				a.send(m, to)
			}
			return
		}
	}
	camp := a.someNodes()
	a.send(s.faces[0], camp)
	a.send(s.faces[1], func(node int) bool { return !camp(node) })
}

// predictVote returns the next vote of a node that delivers the correct messages and these.
func (a *arena) predictVote(shown []*message) mmr.BlockID {
	view := mmr.View{Step: a.step + 1, Blocks: a.ledger, Committed: a.committed}
	for _, m := range a.ledger.stamped[a.step] {
		if m.correct || slices.Contains(shown, m) {
			view.Ballots = append(view.Ballots, mmr.Ballot{Weight: m.Weight, Ticket: m.Ticket, Vote: m.Vote, Proposal: m.Proposal})
		}
	}
	d, err := mmr.Decide(view)
	a.fail(err)
	return d.Vote
}

// swayed picks the nodes whose next vote to change.
func (a *arena) swayed() []*node {
	correct := totalWeight(a.audience)
	own := a.allowance(correct)
	if a.step%2 == 0 {
		// A bare majority, if the adversary can lift it to grade 1. Otherwise take them all.
		if majority, weight := bareMajority(a.audience); 3*(weight+own) > 2*(correct+own) && weight > 0 {
			return majority
		}
		return a.audience
	}
	// The lightest nodes that the adversary can lift to grade 0.
	nodes := byWeight(a.audience)
	count := min(1, len(nodes))
	for count < len(nodes) && 3*(totalWeight(nodes[:count])+own) <= correct+own {
		count++
	}
	return nodes[:count]
}

// bareMajority picks nodes that come close to two thirds of the weight but stay under.
func bareMajority(nodes []*node) (chosen []*node, weight uint64) {
	total := totalWeight(nodes)
	for _, n := range slices.Backward(byWeight(nodes)) {
		if 3*(weight+n.weight) < 2*total {
			chosen, weight = append(chosen, n), weight+n.weight
		}
	}
	return chosen, weight
}

func byWeight(nodes []*node) []*node {
	return slices.SortedStableFunc(slices.Values(nodes), func(a, b *node) int { return cmp.Compare(a.weight, b.weight) })
}

func totalWeight(nodes []*node) (total uint64) {
	for _, n := range nodes {
		total += n.weight
	}
	return total
}
