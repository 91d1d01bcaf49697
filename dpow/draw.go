package dpow

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/hashers"
)

const (
	drawBatch = 256
	// Up to this many leaves a path, a bit for each leaf is the cheapest way to sort the draws.
	denseLeavesPerPath = 64
)

// Drawer picks the leaves that a proof must open. Its zero value is ready, and keeps its buffers between uses.
type Drawer struct {
	pairs  [2 * drawBatch]hashers.Node
	out    [drawBatch]hashers.Node
	seed   [1]hashers.Node
	drawn  []uint64
	marks  []uint64
	starts []int32
}

// Leaves returns the k drawn leaves in ascending order, in the storage of into if that is large enough.
// p must be valid for the backend, seed must be p.Seed(), and the head's ticket must have its output.
func (d *Drawer) Leaves(into []uint64, backend *hashers.Backend, p Params, seed hashers.Node, head Head) []uint64 {
	key := p.Hash.Call(seed, drawKeyLevel, head.Root, head.Ticket.Output)
	for i := range min(p.Paths, drawBatch) {
		d.pairs[2*i] = key
	}
	d.seed[0] = seed
	next := uint64(0)
	// A draw adds at most one leaf, so drawing as many as are missing never overshoots.
	draw := func(n int) []uint64 {
		d.drawn = slices.Grow(d.drawn[:0], n)[:n]
		for rest := d.drawn; len(rest) > 0; {
			out := d.out[:min(len(rest), drawBatch)]
			for i := range out {
				binary.LittleEndian.PutUint64(d.pairs[2*i+1][:], next+uint64(i))
			}
			backend.Calls(out, d.pairs[:2*len(out)], d.seed[:], drawLevel)
			for i := range out {
				rest[i], _ = bits.Mul64(binary.LittleEndian.Uint64(out[i][:]), p.Weight)
			}
			rest, next = rest[len(out):], next+uint64(len(out))
		}
		return d.drawn
	}
	into = slices.Grow(into[:0], p.Paths)
	if p.Weight <= denseLeavesPerPath*uint64(p.Paths) {
		return d.dense(into, p, draw)
	}
	leaves := slices.Compact(d.sortUniform(into[:p.Paths], draw(p.Paths), p.Weight))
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

// sortUniform sorts in linear time, since hash outputs spread evenly over buckets.
// A comparison sort would cost a verifier a quarter as much as its hashing.
func (d *Drawer) sortUniform(sorted, draws []uint64, weight uint64) []uint64 {
	shift := max(0, bits.Len64(weight-1)-bits.Len(uint(len(draws)))-2) & 63
	d.starts = append(d.starts[:0], make([]int32, (weight-1)>>shift+1)...)
	starts := d.starts
	for _, leaf := range draws {
		starts[leaf>>shift]++
	}
	total := int32(0)
	for bucket, count := range starts {
		starts[bucket], total = total, total+count
	}
	for _, leaf := range draws {
		sorted[starts[leaf>>shift]] = leaf
		starts[leaf>>shift]++
	}
	for i, leaf := range sorted {
		for ; i > 0 && sorted[i-1] > leaf; i-- {
			sorted[i-1], sorted[i] = leaf, sorted[i-1]
		}
	}
	return sorted
}
