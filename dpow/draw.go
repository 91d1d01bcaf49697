package dpow

import (
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/hashers"
)

// Up to this many leaves a path, a bit for each leaf is the cheapest way to sort the draws.
const denseLeavesPerPath = 64

// Drawer picks the leaves that a proof must open. Its zero value is ready, and keeps its buffers between uses.
type Drawer struct {
	drawn  []uint64
	marks  []uint64
	starts []uint16
}

// Leaves returns the k drawn leaves in ascending order, in the storage of into if that is large enough.
// p must be valid for the backend, seed must be p.Seed(), and the head's ticket must have its output.
func (d *Drawer) Leaves(into []uint64, backend *hashers.Backend, p Params, seed hashers.Node, head Head) []uint64 {
	key, _ := p.DrawKey(seed, head)
	return d.LeavesOfKey(into, backend, p, seed, key)
}

// LeavesOfKey is Leaves, for a caller that has the key from [Params.DrawKey].
func (d *Drawer) LeavesOfKey(into []uint64, backend *hashers.Backend, p Params, seed, key hashers.Node) []uint64 {
	next := uint32(0)
	// A draw adds at most one leaf, so drawing as many as are missing never overshoots.
	draw := func(n int) []uint64 {
		d.drawn = slices.Grow(d.drawn[:0], n)[:n]
		drawn := d.drawn
		backend.Counted(drawn, seed, drawLevel, key, next)
		next += uint32(n)
		for i, x := range drawn {
			drawn[i], _ = bits.Mul64(x, p.Weight)
		}
		return d.drawn
	}
	into = slices.Grow(into[:0], p.Paths)
	if p.Weight <= denseLeavesPerPath*uint64(p.Paths) {
		return d.dense(into, p, draw)
	}
	leaves := d.sortDistinct(into[:p.Paths], draw(p.Paths), p.Weight)
	for len(leaves) < p.Paths {
		for _, leaf := range draw(p.Paths - len(leaves)) {
			if at, found := slices.BinarySearch(leaves, leaf); !found {
				leaves = slices.Insert(leaves, at, leaf)
			}
		}
	}
	return leaves
}

func (d *Drawer) dense(leaves []uint64, p Params, draw func(n int) []uint64) []uint64 {
	d.marks = append(d.marks[:0], make([]uint64, (p.Weight+63)/64)...)
	for missing := p.Paths; missing > 0; {
		for _, leaf := range draw(missing) {
			missing -= int(^d.marks[leaf/64] >> (leaf % 64) & 1)
			d.marks[leaf/64] |= 1 << (leaf % 64)
		}
	}
	for i, word := range d.marks {
		for ; word != 0; word &= word - 1 {
			leaves = append(leaves, uint64(64*i+bits.TrailingZeros64(word)))
		}
	}
	return leaves
}

// sortDistinct sorts in linear time, since hash outputs spread evenly over buckets, and drops repeats.
// A comparison sort would cost a verifier a quarter as much as its hashing.
func (d *Drawer) sortDistinct(sorted, draws []uint64, weight uint64) []uint64 {
	shift := max(0, bits.Len64(weight-1)-bits.Len(uint(len(draws)))-2) & 63
	size := 4 * int((weight-1)>>shift/4+1)
	d.starts = slices.Grow(d.starts[:0], size)[:size]
	clear(d.starts)
	spread(sorted, draws, d.starts, shift)

	// Most buckets that are shared hold two. One pass without branches orders those, and leaves little for insertion.
	greatest, rest := sorted[0], sorted[1:]
	for i, leaf := range rest {
		sorted[i], greatest = min(leaf, greatest), max(leaf, greatest)
	}
	sorted[len(rest)] = greatest
	repeats := false
	for i := 1; i < len(sorted); i++ {
		if leaf := sorted[i]; leaf <= sorted[i-1] {
			at := i
			for ; at > 0 && sorted[at-1] > leaf; at-- {
				sorted[at-1], sorted[at] = leaf, sorted[at-1]
			}
			repeats = repeats || at > 0 && sorted[at-1] == leaf
		}
	}
	if repeats {
		return slices.Compact(sorted)
	}
	return sorted
}

// spread orders the draws by their buckets. Only a bucket after the last draw's can start at MaxPaths, which
// overflows 16 bits, and no draw looks there.
func spread(sorted, draws []uint64, starts []uint16, shift int) {
	shift &= 63
	for _, leaf := range draws {
		starts[leaf>>shift]++
	}
	// One multiplication sums four counts, each with those before it.
	const everyLane = 0x0001_0001_0001_0001
	var total uint64
	for rest := starts; len(rest) >= 4; rest = rest[4:] {
		sums := (uint64(rest[0]) | uint64(rest[1])<<16 | uint64(rest[2])<<32 | uint64(rest[3])<<48) * everyLane
		four := sums<<16 + total*everyLane
		rest[0], rest[1], rest[2], rest[3] = uint16(four), uint16(four>>16), uint16(four>>32), uint16(four>>48)
		total += sums >> 48
	}
	for _, leaf := range draws {
		start := &starts[leaf>>shift]
		sorted[*start] = leaf
		*start++
	}
}
