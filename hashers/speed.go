package hashers

import (
	"fmt"
	"sync"
	"time"
)

// Fastest returns the available backend of a hash function that builds subtrees fastest.
// The first use measures for a few milliseconds, in interleaved rounds.
func Fastest(hash Hash) (*Backend, error) {
	if _, err := ParseHash(string(hash)); err != nil {
		return nil, err
	}
	if b := fastest[hash](); b != nil {
		return b, nil
	}
	return nil, fmt.Errorf("no %s backend passes its known-answer test on this host", hash)
}

var fastest = map[Hash]func() *Backend{
	SHA256: sync.OnceValue(func() *Backend { return fastestOf(Available(SHA256), time.Now) }),
	BLAKE3: sync.OnceValue(func() *Backend { return fastestOf(Available(BLAKE3), time.Now) }),
}

// RunKernel makes at least that many calls in the backend's innermost loop, on inputs that stay in
// the cache, and returns how many it made. Timed, it is the bare rate that proving and verifying approach.
func (b *Backend) RunKernel(calls int) (made int) {
	f := b.NewForest(Counter(1))
	out, in := f.inputs(0)[:rowCalls], f.inputs(1)
	// Real digests: a processor may clock higher on zeros.
	for i := range in {
		in[i] = Counter(uint64(i))
	}
	b.batch(out, in, f.seed[:], 0)
	copy(in[copy(in, out):], out)
	for ; made < calls; made += rowCalls {
		if b.rows != nil {
			b.rows.parents(&out[0][0], &in[0][0], &f.seed[0][0], &levels[1][0], rowCalls/b.rows.lanes)
		} else {
			b.batch(out, in, f.seed[:], 1)
		}
	}
	return made
}
