package main

import "slices"

// blake3Flags marks a block as the start and end of its chunk, and the root.
const blake3Flags = 1 | 2 | 8

var blake3Permutation = [16]int{2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8}

// The stored words are the first column, which a kernel of leaves mixes one pass ahead.
var blake3 = hashFunction{name: "blake3", storedWords: 4, compress: compressBLAKE3}

func compressBLAKE3(w words, _ int, message []*value) []*value {
	var m [16]*value
	for i := range m {
		m[i] = w.constant(0)
	}
	copy(m[:], message)
	// In a leaf only word 0 varies, so the first mix is one chain that everything else would wait for.
	v := w.ahead(m[0], func(first *value) []*value {
		var v []*value
		for _, word := range slices.Concat(initialState, initialState[:4], []uint32{0, 0, callBytes, blake3Flags}) {
			v = append(v, w.constant(word))
		}
		mixBLAKE3(w, v, 0, slices.Concat([]*value{first}, m[1:8]))
		return v
	})
	for round := range 7 {
		if round > 0 {
			mixBLAKE3(w, v, 0, m[:8])
		}
		mixBLAKE3(w, v, 1, m[8:])
		before := m
		for i, from := range blake3Permutation {
			m[i] = before[from]
		}
	}
	out := make([]*value, 4)
	for i := range out {
		out[i] = w.xor(v[i], v[i+8])
	}
	return out
}

// mixBLAKE3 runs four quarter-rounds in lockstep: on the columns for slant 0, on the diagonals for slant 1.
func mixBLAKE3(w words, v []*value, slant int, m []*value) {
	each := func(step func(g, a, b, c, d int)) {
		for b := range 4 { // in the order in which the b words come, since they come last
			g := (b + 4 - slant) % 4
			step(g, g, 4+b, 8+(g+2*slant)%4, 12+(g+3*slant)%4)
		}
	}
	for half, turn := range [2][2]int{{16, 12}, {8, 7}} {
		// These sums are off the critical path, so they go first. The next step finds them made.
		each(func(g, a, _, _, _ int) { w.sum(v[a], m[2*g+half]) })
		each(func(g, a, b, _, _ int) { v[a] = w.sum(v[a], m[2*g+half], v[b]) })
		each(func(_, a, _, _, d int) { v[d] = w.xor(v[d], v[a]) })
		each(func(_, _, _, _, d int) { v[d] = w.rotateRight(v[d], turn[0]) })
		each(func(_, _, _, c, d int) { v[c] = w.sum(v[c], v[d]) })
		each(func(_, _, b, c, _ int) { v[b] = w.xor(v[b], v[c]) })
		each(func(_, _, b, _, _ int) { v[b] = w.rotateRight(v[b], turn[1]) })
	}
}
