package mmr

import (
	"cmp"
	"fmt"
	"math/bits"
	"slices"
)

// A standing says how a chain relates to the base of a tree.
type standing uint8

const (
	rooted     standing = iota // held whole, and extends the base
	stray                      // passes the base by: a prefix of it, or a rival
	incomplete                 // a block of it is not held
	malformed                  // its steps do not rise, or lie in the future
)

type node struct {
	id       BlockID
	step     uint64
	standing standing
	parent   *node  // set if rooted, except in the base
	gap      *node  // set if incomplete: the block that is not held
	weight   uint64 // of the votes for this chain and its extensions; in a gap, of those it spoils
}

// A tree holds the chains that a step's ballots vote for, as far back as a base.
type tree struct {
	blocks         Blocks
	root           BlockID
	base           *node
	floor, ceiling uint64 // a block above the base has a step in [floor, ceiling)
	nodes          map[BlockID]*node
	voted          []*node // the rooted nodes above the base, children before parents
	gaps           []*node
	total          uint64
	strayWeight    uint64
}

// tally weighs the votes for the extensions of base.
func tally(v View, base BlockID, total uint64) (*tree, error) {
	t := &tree{blocks: v.Blocks, root: v.Root, base: &node{id: base}, ceiling: v.Step, total: total}
	t.nodes = map[BlockID]*node{base: t.base}
	if base != v.Root {
		b, held, err := v.Blocks.Block(base)
		if err != nil {
			return nil, err
		}
		if !held {
			return nil, fmt.Errorf("the last committed block %v is not held", base)
		}
		t.floor = b.Step + 1
	}
	for i := range v.Ballots {
		n, err := t.resolve(v.Ballots[i].Vote)
		if err != nil {
			return nil, err
		}
		switch weight := v.Ballots[i].Weight; n.standing {
		case rooted:
			n.weight += weight
		case stray:
			t.strayWeight += weight
		case incomplete:
			n.gap.weight += weight
		}
	}
	slices.SortStableFunc(t.voted, func(a, b *node) int { return cmp.Compare(b.step, a.step) })
	for _, n := range t.voted {
		n.parent.weight += n.weight
	}
	return t, nil
}

// resolve finds the standing of a chain. It looks up no block twice.
func (t *tree) resolve(id BlockID) (*node, error) {
	var trail []*node
	below := t.nodes[id]
	for below == nil {
		n, parent, err := t.lookUp(id)
		if err != nil {
			return nil, err
		}
		t.nodes[id] = n
		if n.standing != rooted {
			below = n
			break
		}
		n.standing = malformed // until its ancestors vouch for it
		trail = append(trail, n)
		id, below = parent, t.nodes[parent]
	}
	for _, n := range slices.Backward(trail) {
		n.standing, n.gap = below.standing, below.gap
		if n.standing == rooted && below != t.base && below.step >= n.step {
			n.standing = malformed
		}
		if n.standing == rooted {
			n.parent = below
			t.voted = append(t.voted, n)
		}
		below = n
	}
	return below, nil
}

// lookUp judges one block. It calls it rooted if only its ancestors can tell.
func (t *tree) lookUp(id BlockID) (*node, BlockID, error) {
	n := &node{id: id}
	if id == t.root || id == (BlockID{}) {
		n.standing = stray
		return n, BlockID{}, nil
	}
	b, held, err := t.blocks.Block(id)
	switch n.step = b.Step; {
	case err != nil:
		return nil, BlockID{}, err
	case !held:
		n.standing, n.gap = incomplete, n
		t.gaps = append(t.gaps, n)
	case b.Step < t.floor:
		n.standing = stray
	case b.Step >= t.ceiling:
		n.standing = malformed
	}
	return n, b.Parent, nil
}

func (t *tree) hasGrade0(weight uint64) bool { return weight > t.total/3 }

func (t *tree) hasGrade1(weight uint64) bool {
	hi, lo := bits.Mul64(t.total, 2)
	twoThirds, _ := bits.Div64(hi, lo, 3)
	return weight > twoThirds
}

// longestGrade1 is unique, since two chains with two thirds each share a vote.
func (t *tree) longestGrade1() *node {
	for _, n := range t.voted {
		if t.hasGrade1(n.weight) {
			return n
		}
	}
	return t.base
}

// maximalGrade0 returns one chain or two, the heavier first: three cannot each have over a third.
func (t *tree) maximalGrade0() []*node {
	var maximal []*node
	extended := map[*node]bool{}
	for _, n := range t.voted {
		if !t.hasGrade0(n.weight) {
			continue
		}
		if extended[n.parent] = true; !extended[n] {
			maximal = append(maximal, n)
		}
	}
	if len(maximal) == 0 {
		return []*node{t.base}
	}
	slices.SortStableFunc(maximal, heavierFirst)
	return maximal
}

func (t *tree) missing() []BlockID {
	slices.SortStableFunc(t.gaps, heavierFirst)
	var ids []BlockID
	for _, n := range t.gaps {
		ids = append(ids, n.id)
	}
	return ids
}

func heavierFirst(a, b *node) int { return cmp.Compare(b.weight, a.weight) }

// extends reports whether n is held whole and has prefix, a rooted node, as a prefix.
func (n *node) extends(prefix *node) bool {
	for n != nil && n != prefix {
		n = n.parent
	}
	return n != nil
}

// path lists the blocks above the base up to n, oldest first.
func (n *node) path() []BlockID {
	var ids []BlockID
	for ; n.parent != nil; n = n.parent {
		ids = append(ids, n.id)
	}
	slices.Reverse(ids)
	return ids
}
