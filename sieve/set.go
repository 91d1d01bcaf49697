package sieve

import (
	"encoding/binary"
	"math/bits"
)

// A set holds messages of one step by number. It is bare words because the inner loop
// weighs the difference of two sets, which bit set libraries would have to allocate.
type set []uint64

func newSet(size int) set { return make(set, (size+63)/64) }

func (s set) has(i int) bool { return s[i>>6]>>(i&63)&1 != 0 }

func (s set) add(i int) { s[i>>6] |= 1 << (i & 63) }

// A packed set leaves out its empty words, so that in a flood a short coffer stays cheap.
type packed []packedWord

type packedWord struct {
	at   int
	bits uint64
}

func (s set) pack() packed {
	used := 0
	for _, word := range s {
		if word != 0 {
			used++
		}
	}
	p := make(packed, 0, used)
	for at, word := range s {
		if word != 0 {
			p = append(p, packedWord{at, word})
		}
	}
	return p
}

// weightOutside weighs the members of p that are not in other.
func (p packed) weightOutside(other set, weights []uint64) (weight uint64) {
	for _, w := range p {
		for word := w.bits &^ other[w.at]; word != 0; word &= word - 1 {
			weight += weights[w.at<<6+bits.TrailingZeros64(word)]
		}
	}
	return weight
}

// appendKey appends a form of s that can key a map.
func (s set) appendKey(key []byte) []byte {
	for _, word := range s {
		key = binary.LittleEndian.AppendUint64(key, word)
	}
	return key
}

// A sum is a weight added up over many steps, which can outgrow 64 bits.
type sum struct{ hi, lo uint64 }

func (a sum) plus(weight uint64) sum {
	lo, carry := bits.Add64(a.lo, weight, 0)
	return sum{a.hi + carry, lo}
}

func (a sum) exceeds(b sum) bool { return a.hi > b.hi || a.hi == b.hi && a.lo > b.lo }
