package main

import (
	"math/big"
	"slices"
)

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

var sha256 = hashFunction{name: "sha256", bigEndian: true, storedWords: storedWords, compress: compressSHA256}

// The first 16 rounds are unrolled, since that is where constants fold. The others run in loops:
// unrolled, two streams overflow the processor's cache of decoded instructions and lose a tenth.
const (
	unrolledRounds = 16
	roundsPerPass  = 8
	storedWords    = 64 - unrolledRounds
)

func compressSHA256(w words, stream int, message []*value) []*value {
	s := &sha256State{words: w, logic: w.unit.(logicUnit)}
	for i := range s.v {
		s.v[i] = w.constant(initialState[i])
	}
	width := w.unit.width()
	// A stream's stored words lie below the spill slots. In a loop, wordPtr moves up with the rounds.
	wordAt := func(base pointer, word int) address { return address{base, (word - (stream+1)*storedWords) * width} }

	m := slices.Concat(message[:12], []*value{w.sum(message[12], w.constant(sha256Padding)), w.constant(0), w.constant(0), w.constant(8 * callBytes)})
	for round := range unrolledRounds {
		s.round(w.constant(roundConstants[round]), m[round])
		m = append(m, s.nextWord(m[round:]))
		w.store(w.unit, wordAt(spillPtr, round), m[round+16])
	}
	for _, loop := range []struct {
		first, rounds int
		extends       bool
	}{{16, 32, true}, {48, 16, false}} {
		w.mark(loopStart, s.v[:], func() { s.logic.startRounds(loop.first) })
		m = m[:0]
		for word := range 16 {
			m = append(m, w.resident(wordAt(wordPtr, word), true))
		}
		for round := range roundsPerPass {
			s.round(w.resident(address{roundPtr, round * width}, true), m[round])
			if loop.extends {
				m = append(m, s.nextWord(m[round:]))
				w.store(w.unit, wordAt(wordPtr, round+16), m[round+16])
			}
		}
		w.mark(loopEnd, s.v[:], func() { s.logic.repeatRounds(loop.first, loop.first+loop.rounds) })
	}
	out := make([]*value, 4)
	for i := range out {
		out[i] = w.sum(s.v[i], w.constant(initialState[i]))
	}
	return out
}

type sha256State struct {
	words
	logic logicUnit
	v     [8]*value
}

func (s *sha256State) round(k, word *value) {
	a, b, c, d, e, f, g, h := s.v[0], s.v[1], s.v[2], s.v[3], s.v[4], s.v[5], s.v[6], s.v[7]
	t1 := []*value{k, word, h, s.choose(e, f, g), s.sigma(e, 6, 11, s.rotateRight(e, 25))}
	if !allKnown(e) { // otherwise all terms but the word are constant, and fold into both sums
		t1 = []*value{s.sum(t1...)}
	}
	newE := s.sum(append(t1, d)...)
	newA := s.sum(append(t1, s.majority(a, b, c), s.sigma(a, 2, 13, s.rotateRight(a, 22)))...)
	s.v = [8]*value{newA, a, b, c, newE, e, f, g}
}

// nextWord extends the schedule, given its last 16 words.
func (s *sha256State) nextWord(m []*value) *value {
	return s.sum(m[0], m[9], s.sigma(m[1], 7, 18, s.shiftRight(m[1], 3)), s.sigma(m[14], 17, 19, s.shiftRight(m[14], 10)))
}

func (s *sha256State) sigma(x *value, r1, r2 int, third *value) *value {
	a, b := s.rotateRight(x, r1), s.rotateRight(x, r2)
	if allKnown(x) {
		return s.xor(s.xor(a, b), third)
	}
	return s.logic.xor3(s.program, a, b, third)
}

func (s *sha256State) shiftRight(x *value, n int) *value {
	if allKnown(x) {
		return s.constant(*x.known >> n)
	}
	return s.logic.shiftRight(s.program, x, n)
}

func (s *sha256State) choose(e, f, g *value) *value {
	if allKnown(e, f, g) {
		return s.constant(*e.known&*f.known | ^*e.known&*g.known)
	}
	return s.logic.choose(s.program, e, f, g)
}

func (s *sha256State) majority(a, b, c *value) *value {
	if allKnown(a, b, c) {
		return s.constant(*a.known&*b.known | *c.known&(*a.known|*b.known))
	}
	return s.logic.majority(s.program, a, b, c)
}
