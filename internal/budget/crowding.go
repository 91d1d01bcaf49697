package budget

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/results"
)

// A kind is the weight of some hosts, and the number of nodes that have it.
type kind struct{ weight, nodes float64 }

// kinds are in descending order of weight.
type kinds []kind

func kindsOf[Weight uint64 | float64](nodes int, hosts []Host, weights []Weight) kinds {
	var parts float64
	for _, h := range hosts {
		parts += h.part()
	}
	all := make(kinds, len(hosts))
	for i, h := range hosts {
		all[i] = kind{float64(weights[i]), float64(nodes) * h.part() / parts}
	}
	slices.SortFunc(all, func(a, b kind) int { return cmp.Compare(b.weight, a.weight) })
	return all
}

func (all kinds) total() (weight float64) {
	for _, k := range all {
		weight += k.nodes * k.weight
	}
	return weight
}

// slowLaneMessages returns how many full messages the relay takes in a step beside its fast lane, at the least, whatever
// the size of a proof. Its budget is the greatest of 32 MiB, 64 blocks, and three times the last step, whose blocks may be empty.
func slowLaneMessages(s results.Settings) float64 {
	blocks := max(32<<20/float64(s.BlockBytes), 64)
	return 1 / (1/blocks + 1/(3*float64(s.Nodes)))
}

// safeWeight returns the least weight that an adversary can neither push out of the fast lane, nor have
// refused in the slow one. That takes a lane full of messages of over half the weight.
func (all kinds) safeWeight(s results.Settings) float64 {
	total := all.total()
	inSlowLane := 2 * adversaryPerCorrect * total / slowLaneMessages(s)
	left := total / 2
	for _, k := range all {
		if left -= k.nodes * k.weight; left < 0 {
			return min(FastLane*k.weight, inSlowLane)
		}
	}
	return 0
}

// crowdedShare returns the part of the weight that is on nodes under the safe weight.
func (all kinds) crowdedShare(s results.Settings) float64 {
	safe := all.safeWeight(s)
	light := slices.IndexFunc(all, func(k kind) bool { return k.weight < safe })
	if light < 0 {
		return 0
	}
	return all[light:].total() / all.total()
}

func (all kinds) cappedAt(limit float64) kinds {
	capped := slices.Clone(all)
	for i := range capped {
		capped[i].weight = min(capped[i].weight, limit)
	}
	return capped
}

// capFor returns the highest cap under which nodes of that weight are safe, with room for their rate to vary.
func (all kinds) capFor(s results.Settings, weight float64) float64 {
	const room, precision = 0.94, 1.001
	low, high := weight, all[0].weight
	for high > precision*low {
		if middle := (low + high) / 2; all.cappedAt(middle).safeWeight(s) <= room*weight {
			low = middle
		} else {
			high = middle
		}
	}
	return low
}

// Balance returns the hosts with the cap on their rates that tolerates the most, whatever the step. A cap leaves
// hardware idle, but may keep light nodes from being crowded out, whose weight would count as the adversary's.
func Balance(s results.Settings, hosts []Host) []Host {
	rates := make([]float64, len(hosts))
	for i, h := range hosts {
		rates[i] = h.usualRate(s.ProofFormat)
	}
	uncapped := kindsOf(s.Nodes, hosts, rates)
	worth := func(all kinds) float64 { return all.total() * uncrowded(all.crowdedShare(s)) }
	bestCap, bestWorth, safe := 0.0, worth(uncapped), uncapped.safeWeight(s)
	for _, k := range uncapped {
		if k.weight >= safe {
			continue
		}
		limit := uncapped.capFor(s, k.weight)
		if w := worth(uncapped.cappedAt(limit)); w > bestWorth {
			bestCap, bestWorth = limit, w
		}
	}
	balanced := slices.Clone(hosts)
	for i := range balanced {
		balanced[i].Cap = 0
		if rates[i] > bestCap {
			balanced[i].Cap = bestCap
		}
	}
	return balanced
}

// uncrowded returns what is left of an adversary's allowance once that share of the correct weight counts as its own.
func uncrowded(crowdedShare float64) float64 {
	const nextToNothing = 1e-9 // a file has no share of 0
	return max(1-crowdedShare/results.Rho, nextToNothing)
}
