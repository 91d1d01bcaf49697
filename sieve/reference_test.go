package sieve_test

import (
	"maps"
	"slices"

	"github.com/sievebench/sievebench/sieve"
)

// This file holds two slow and obvious bootstraps, for small weights.

func weigh(messages []message) (total uint64) {
	for _, m := range messages {
		total += m.Weight
	}
	return total
}

func where(messages []message, keep func(message) bool) []message {
	return slices.DeleteFunc(slices.Clone(messages), func(m message) bool { return !keep(m) })
}

func namedBy(m message, among []message) []message {
	return where(among, func(n message) bool { return slices.Contains(m.Coffer, n.ID) })
}

func has(messages []message, m message) bool {
	return slices.ContainsFunc(messages, func(n message) bool { return n.ID == m.ID })
}

func names(messages []message) (ids []string) {
	for _, m := range messages {
		ids = append(ids, m.ID)
	}
	return ids
}

func dominates(rho sieve.Rho, part, whole []message) bool {
	return weigh(part)*rho.Den > weigh(whole)*(rho.Den-rho.Num)
}

// plainBootstrap is the rule of Bootstrap, with no bit sets, shortcuts or memory.
func plainBootstrap(rho sieve.Rho, d dag, step uint64) []string {
	support := func(x []message, r uint64) (total uint64) {
		for ; r < step; r++ {
			total += weigh(x)
			x = where(d[r+1], func(m message) bool { return dominates(rho, namedBy(m, x), namedBy(m, d[r])) })
		}
		return total
	}
	kept := d[0]
	for r := uint64(1); r < step; r++ {
		kept = where(d[r], func(m message) bool {
			named := namedBy(m, kept)
			return support(named, r-1) > support(where(kept, func(n message) bool { return !has(named, n) }), r-1)
		})
	}
	return names(kept)
}

func subsets(messages []message) [][]message {
	all := [][]message{nil}
	for _, m := range messages {
		for _, s := range all {
			all = append(all, append(slices.Clone(s), m))
		}
	}
	return all[1:]
}

// algorithm3 is the paper's Bootstrap-Sieve, by enumeration of every consistent DAG.
func algorithm3(rho sieve.Rho, all dag, step uint64) []string {
	left := maps.Clone(all)
	successors := func(x []message, r uint64) []message {
		if r+1 >= step {
			return nil
		}
		return where(left[r+1], func(m message) bool {
			return len(namedBy(m, x)) == len(x) && dominates(rho, x, namedBy(m, all[r]))
		})
	}
	var heaviest func(seed []message, r uint64) uint64
	heaviest = func(seed []message, r uint64) uint64 {
		var rest uint64
		for _, next := range subsets(successors(seed, r)) {
			rest = max(rest, heaviest(next, r+1))
		}
		return weigh(seed) + rest
	}
	for r := uint64(1); r < step; r++ {
		for _, m := range all[r] {
			var bestSeed []message
			var best uint64
			for _, seed := range subsets(left[r-1]) {
				for _, next := range subsets(successors(seed, r-1)) {
					if !has(next, m) {
						continue
					}
					if weight := weigh(seed) + heaviest(next, r); weight > best {
						bestSeed, best = seed, weight
					}
				}
			}
			rivals := subsets(where(left[r-1], func(n message) bool { return !has(bestSeed, n) }))
			if best == 0 || slices.ContainsFunc(rivals, func(seed []message) bool { return heaviest(seed, r-1) > best }) {
				left[r] = where(left[r], func(n message) bool { return n.ID != m.ID })
			}
		}
	}
	return names(left[step-1])
}
