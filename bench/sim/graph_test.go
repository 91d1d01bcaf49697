package sim

import (
	"math/rand/v2"
	"slices"
)

// A graph lists who dials whom among n hosts.
type graph func(n int, random *rand.Rand) [][2]int

// meshOf joins every pair.
func meshOf(n int, _ *rand.Rand) (edges [][2]int) {
	for a := range n {
		for b := range a {
			edges = append(edges, [2]int{a, b})
		}
	}
	return edges
}

// starOf has all hosts dial the first.
func starOf(n int, _ *rand.Rand) (edges [][2]int) {
	for a := 1; a < n; a++ {
		edges = append(edges, [2]int{a, 0})
	}
	return edges
}

// lineOf has each host dial the one before it.
func lineOf(n int, _ *rand.Rand) (edges [][2]int) {
	for a := 1; a < n; a++ {
		edges = append(edges, [2]int{a, a - 1})
	}
	return edges
}

// twoSitesOf is two meshes and one link between them.
func twoSitesOf(n int, _ *rand.Rand) [][2]int {
	sameSite := slices.DeleteFunc(meshOf(n, nil), func(e [2]int) bool { return e[0] < n/2 != (e[1] < n/2) })
	return append(sameSite, [2]int{n / 2, 0})
}

// randomDials has each host dial some others, as discovery does.
func randomDials(dials int) graph {
	return func(n int, random *rand.Rand) (edges [][2]int) {
		joined := map[[2]int]bool{}
		for a := range n {
			left := dials
			for _, b := range random.Perm(n) {
				if pair := [2]int{min(a, b), max(a, b)}; left > 0 && a != b && !joined[pair] {
					joined[pair], edges, left = true, append(edges, [2]int{a, b}), left-1
				}
			}
		}
		return edges
	}
}
