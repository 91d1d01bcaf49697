package main

// blake3Flags marks a block as the start and end of its chunk, and the root.
const blake3Flags = 1 | 2 | 8

var blake3Permutation = [16]int{2, 6, 3, 10, 7, 0, 4, 13, 1, 11, 12, 5, 9, 14, 15, 8}

var blake3 = hashFunction{name: "blake3", compress: compressBLAKE3}

func compressBLAKE3(w words, _ int, message []*value) []*value {
	var v, m [16]*value
	start := append(append(initialState[:8:8], initialState[:4]...), 0, 0, callBytes, blake3Flags)
	for i := range v {
		v[i], m[i] = w.constant(start[i]), w.constant(0)
	}
	copy(m[:], message)

	// mix runs four quarter-rounds in lockstep: on columns for slant 0, on diagonals for slant 1.
	mix := func(slant int, m []*value) {
		each := func(step func(g, a, b, c, d int)) {
			for b := range 4 { // in the order in which the b words come, since they come last
				g := (b + 4 - slant) % 4
				step(g, g, 4+b, 8+(g+2*slant)%4, 12+(g+3*slant)%4)
			}
		}
		for half, turn := range [2][2]int{{16, 12}, {8, 7}} {
			each(func(g, a, _, _, _ int) {
				// b comes last, being on the critical path. This sum is dropped if b folds into a constant.
				w.sum(v[a], m[2*g+half])
			})
			each(func(g, a, b, _, _ int) { v[a] = w.sum(v[a], m[2*g+half], v[b]) })
			each(func(_, a, _, _, d int) { v[d] = w.xor(v[d], v[a]) })
			each(func(_, _, _, _, d int) { v[d] = w.rotateRight(v[d], turn[0]) })
			each(func(_, _, _, c, d int) { v[c] = w.sum(v[c], v[d]) })
			each(func(_, _, b, c, _ int) { v[b] = w.xor(v[b], v[c]) })
			each(func(_, _, b, _, _ int) { v[b] = w.rotateRight(v[b], turn[1]) })
		}
	}
	for range 7 {
		mix(0, m[:8])
		mix(1, m[8:])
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
