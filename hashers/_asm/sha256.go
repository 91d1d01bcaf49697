package main

import "math/big"

const (
	callBytes     = 49
	sha256Padding = 0x80 << 16 // the byte after the level, in big-endian word 12
)

// SHA-256's constants are the fractions of the roots of the first primes. BLAKE3 shares the first set.
var (
	initialState   = rootFractions(2, 8)
	roundConstants = rootFractions(3, 64)
)

func rootFractions(degree, count int) []uint32 {
	var fractions []uint32
	for prime := int64(2); len(fractions) < count; prime++ {
		if !big.NewInt(prime).ProbablyPrime(0) {
			continue
		}
		scaled := new(big.Int).Lsh(big.NewInt(prime), uint(32*degree))
		var root int64
		for bit := int64(1) << 40; bit > 0; bit >>= 1 {
			if new(big.Int).Exp(big.NewInt(root|bit), big.NewInt(int64(degree)), nil).Cmp(scaled) <= 0 {
				root |= bit
			}
		}
		fractions = append(fractions, uint32(root))
	}
	return fractions
}

var sha256 = hashFunction{name: "sha256", bigEndian: true, compress: compressSHA256}

func compressSHA256(w words, message []*value) []*value {
	logic := w.unit.(logicUnit)
	sigma := func(x *value, r1, r2 int, third *value) *value {
		a, b := w.rotateRight(x, r1), w.rotateRight(x, r2)
		if allKnown(x) {
			return w.xor(w.xor(a, b), third)
		}
		return logic.xor3(w.program, a, b, third)
	}
	shift := func(x *value, n int) *value {
		if allKnown(x) {
			return w.constant(*x.known >> n)
		}
		return logic.shiftRight(w.program, x, n)
	}
	choose := func(e, f, g *value) *value {
		if allKnown(e, f, g) {
			return w.constant(*e.known&*f.known | ^*e.known&*g.known)
		}
		return logic.choose(w.program, e, f, g)
	}
	majority := func(a, b, c *value) *value {
		if allKnown(a, b, c) {
			return w.constant(*a.known&*b.known | *c.known&(*a.known|*b.known))
		}
		return logic.majority(w.program, a, b, c)
	}

	m := append(message[:12:12], w.sum(message[12], w.constant(sha256Padding)), w.constant(0), w.constant(0), w.constant(8*callBytes))
	var s [8]*value
	for i := range s {
		s[i] = w.constant(initialState[i])
	}
	for round, k := range roundConstants {
		// The schedule runs ahead, so that a round never waits for its word.
		if t := round + 2; t >= 16 && t < len(roundConstants) {
			m = append(m, w.sum(m[t-16], m[t-7],
				sigma(m[t-15], 7, 18, shift(m[t-15], 3)),
				sigma(m[t-2], 17, 19, shift(m[t-2], 10))))
		}
		a, b, c, d, e, f, g, h := s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7]
		t1 := []*value{w.constant(k), m[round], h, choose(e, f, g), sigma(e, 6, 11, w.rotateRight(e, 25))}
		if round > 0 { // in round 0 all terms but one are constant, and fold into both sums
			t1 = []*value{w.sum(t1...)}
		}
		newE := w.sum(append(t1, d)...)
		newA := w.sum(append(t1, majority(a, b, c), sigma(a, 2, 13, w.rotateRight(a, 22)))...)
		s = [8]*value{newA, a, b, c, newE, e, f, g}
	}
	out := make([]*value, 4)
	for i := range out {
		out[i] = w.sum(s[i], w.constant(initialState[i]))
	}
	return out
}
