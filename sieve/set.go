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

// weightOutside weighs the members of s that are not in other.
func (s set) weightOutside(other set, weights []uint64) (sum uint64) {
	for w, word := range s {
		for word &^= other[w]; word != 0; word &= word - 1 {
			sum += weights[w<<6+bits.TrailingZeros64(word)]
		}
	}
	return sum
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
