package hashers

import "sync"

const (
	maxLanes = 48
	// Every kernel's lanes divide commonLanes.
	commonLanes = 96
	// maxKernelCalls keeps one assembly call short: it cannot be preempted, so it holds up the garbage collector.
	maxKernelCalls = 2048
)

// rowKernel fills groups of a word-sliced row, and returns the least big-endian first word of any output.
type rowKernel func(out, in, seed, level *byte, groups int) (least uint32)

type batchKernel func(out, pairs, seeds, level *byte, groups, seedStep int)

// kernels are the generated functions of one backend. Each works on groups of as many calls as it has lanes.
type kernels struct {
	needs      string
	supported  bool
	batchLanes int
	batch      batchKernel
	rowKernels
	climb *climbKernels
	limit limit
	// wide, if there is one, is a second set. It serves on a host where it is over neededLead times as fast.
	wide       *kernels
	neededLead float64
}

// levels holds each level padded with zeros, as kernels load it.
var levels = func() (table [256]Node) {
	for level := range table {
		table[level][0] = byte(level)
	}
	return table
}()

// scratch is pooled, because whatever is passed through a function value moves to the heap.
type scratch struct {
	out, seeds [maxLanes]Node
	pairs      [2 * maxLanes]Node
	input      [callBytes]byte
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// backend races the two sets, where there are two, as part of its first check.
func (k kernels) backend(name string, hash Hash, now clock) *Backend {
	b := k.alone(name, hash)
	if k.wide != nil {
		b.check = sync.OnceValue(func() error { return b.chooseSet(k.wide.alone(name, hash), k.neededLead, now) })
	}
	return b
}

// alone returns a backend with this set only.
func (k kernels) alone(name string, hash Hash) *Backend {
	b := New(name, hash, k.calls)
	b.rows, b.climb, b.limit = &k.rowKernels, k.climb, k.limit
	return b
}

func (k kernels) calls(out, pairs, seeds []Node, level uint8) {
	s := scratchPool.Get().(*scratch)
	defer scratchPool.Put(s)
	seedStride := 1
	if len(seeds) == 1 {
		for lane := range k.batchLanes {
			s.seeds[lane] = seeds[0]
		}
		seeds, seedStride = s.seeds[:], 0
	}
	whole := len(out) - len(out)%k.batchLanes
	for at := 0; at < whole; at += maxKernelCalls {
		groups := min(whole-at, maxKernelCalls) / k.batchLanes
		k.batch(&out[at][0], &pairs[2*at][0], &seeds[at*seedStride][0], &levels[level][0], groups, seedStride*k.batchLanes*nodeBytes)
	}
	if whole < len(out) {
		copy(s.pairs[:], pairs[2*whole:])
		copy(s.seeds[:], seeds[whole*seedStride:])
		k.batch(&s.out[0][0], &s.pairs[0][0], &s.seeds[0][0], &levels[level][0], 1, 0)
		copy(out[whole:], s.out[:])
	}
}
