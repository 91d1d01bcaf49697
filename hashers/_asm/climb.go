package main

import (
	"fmt"
	"slices"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// A verifier's row lies in four planes, one for each word of a node, and is replaced in place by the row above.
// A fifth plane says how. While no two paths meet, it has the low word of each node's index. After that it has a plan,
// with one step for each parent: where its first known child lies, and which of its children are known.
// The others are the proof's next siblings. Package hashers has the same layout.
const (
	planeBytes   = 4 * (4096 + 96)
	guidePlane   = 4
	leftKnown    = 1 << 31
	rightKnown   = 1 << 30
	positionMask = rightKnown - 1
)

const (
	prefetchBytes = 1024
	// inputSteps is how many of a timetable's inputs a stream has: the masks, and then each word.
	inputSteps = 5
)

// A climbBackend generates a verifier's kernels. They need AVX-512's permutations.
type climbBackend struct {
	slicedBackend
	x *avx512
}

func (b climbBackend) plane(plane, stream int) address {
	return address{outPtr, plane*planeBytes + stream*b.x.width()}
}

// pick takes from the words of a and b those that index says.
func (b climbBackend) pick(w words, index func(i uint32) uint32, first, second *value) *value {
	return b.x.permute(w.program, w.constant(sequence(index)...), first, second)
}

// drawsKernel writes the first 8 bytes of call(level, key, j). It reads each lane's j, which it counts up, and then the key.
func (b climbBackend) drawsKernel() draft {
	w := newWords(b.x, b.streams)
	var key []*value
	for word := range 4 {
		key = append(key, b.x.splat(w.program, address{inPtr, 4 * (b.lanes() + word)}))
	}
	key, salt, zero := b.reorder(w, key...), b.salt(w), w.constant(0)
	for stream := range b.streams {
		w.startStream(stream)
		counter := address{inPtr, stream * b.x.width()}
		j := b.x.fetch(w.program, counter)
		w.store(b.x, counter, w.sum(j, w.constant(uint32(b.lanes()))))
		out := b.reorder(w, b.hash.compress(w, stream, slices.Concat(key, b.reorder(w, j, zero, zero, zero), salt))[:2]...)
		for half := range uint32(2) {
			pairs := b.pick(w, func(i uint32) uint32 { return 8*half + i/2 + 16*(i%2) }, out[0], out[1])
			w.store(b.x, address{outPtr, (2*stream + int(half)) * b.x.width()}, pairs)
		}
	}
	return b.draft(kernel{name: "Draws", outStep: 8 * b.lanes()}, w)
}

// drawnKernel hashes the leaves with the given 64-bit indices.
func (b climbBackend) drawnKernel() draft {
	return b.planeKernel(kernel{name: "Drawn", inStep: 8 * b.lanes()}, func(w words, stream int, salt []*value) []*value {
		at := address{inPtr, 2 * stream * b.x.width()}
		first, second := b.x.fetch(w.program, at), b.x.fetch(w.program, at.plus(b.x.width()))
		low := b.pick(w, func(i uint32) uint32 { return 2 * i }, first, second)
		high := b.pick(w, func(i uint32) uint32 { return 2*i + 1 }, first, second)
		w.store(b.x, b.plane(guidePlane, stream), low)
		return leafMessage(w, b.reorder(w, low, high), salt)
	})
}

// apartKernel takes paths up a row in which none meet, so that each takes the next sibling.
func (b climbBackend) apartKernel() draft {
	return b.planeKernel(kernel{name: fmt.Sprint("Apart", b.lanes()), inStep: nodeBytes * b.lanes(), siblingBytes: nodeBytes * b.lanes()}, func(w words, stream int, salt []*value) []*value {
		p, x := w.program, b.x
		w.at(inputBeat, inputSteps*stream, 0)
		index := x.fetch(p, b.plane(guidePlane, stream))
		onRight := b.topBit(w, x.immediate(p, "shl", build.VPSLLD, index, 31))
		w.store(x, b.plane(guidePlane, stream), x.shiftRight(p, index, 1))
		inTurn := w.constant(sequence(func(i uint32) uint32 { return 2 * i })...)
		return append(b.children(w, stream, address{inPtr, 4 * stream * x.width()}, inTurn, func(word int, given *value) (left, right *value) {
			known := b.plane(word, stream)
			return x.unless(p, x.fetch(p, known), onRight, given), x.provided(p, x.fetch(p, known), onRight, given)
		}), salt...)
	})
}

// plannedKernel takes paths up any row. The inputs of 16 parents are among the next 32 known nodes and 16 siblings.
func (b climbBackend) plannedKernel() draft {
	k := kernel{name: fmt.Sprint("Planned", b.lanes()), inStep: 2 * nodeBytes * b.lanes(), siblingBytes: nodeBytes * b.lanes(), planned: b.streams}
	return b.planeKernel(k, func(w words, stream int, salt []*value) []*value {
		p, x, at := w.program, b.x, b.plane(guidePlane, stream)
		subtract := func(a, b *value) *value { return x.binary(p, form{name: "sub"}, build.VPSUBD, a, b) }
		w.at(inputBeat, inputSteps*stream, 0)
		steps := x.fetch(p, at)
		hasLeft, hasRight := b.topBit(w, steps), b.topBit(w, x.add(p, steps, steps))
		// A permutation reads only the low five bits of an index, so the flags may stay.
		leftAt := subtract(steps, p.produce(form{emit: func(dst int, _ []place) { build.VPBROADCASTD(memory(at), x.vector(dst)) }}, true))
		rightAt := subtract(leftAt, hasLeft)
		// Two children make a parent, so 2i - leftAt siblings come before parent i.
		twiceSiblingAt := subtract(w.constant(sequence(func(i uint32) uint32 { return 4 * i })...), x.add(p, leftAt, leftAt))
		return append(b.children(w, stream, address{siblingPtr + pointer(stream), 0}, twiceSiblingAt, func(word int, given *value) (left, right *value) {
			known := address{knownPtr + pointer(stream), word * planeBytes}
			first, second := x.fetch(p, known), x.fetch(p, known.plus(x.width()))
			return x.provided(p, x.permute(p, leftAt, first, second), hasLeft, given), x.provided(p, x.permute(p, rightAt, first, second), hasRight, given)
		}), salt...)
	})
}

func (b climbBackend) topBit(w words, v *value) *value {
	return b.x.immediate(w.program, "sar", build.VPSRAD, v, 31)
}

func (b climbBackend) planeKernel(k kernel, message func(w words, stream int, salt []*value) []*value) draft {
	w := newWords(b.x, b.streams)
	salt := b.salt(w)
	for stream := range b.streams {
		w.startStream(stream)
		for word, v := range b.hash.compress(w, stream, message(w, stream, salt)) {
			w.store(b.x, b.plane(word, stream), v)
		}
	}
	k.outStep = 4 * b.lanes()
	return b.draft(k, w)
}

// children transposes 16 siblings, hands each lane the one at half its index, and has pair join it with the known nodes.
func (b climbBackend) children(w words, stream int, siblings address, indices *value, pair func(word int, given *value) (left, right *value)) []*value {
	var proof []*value
	for i := range 4 {
		proof = append(proof, b.x.fetch(w.program, siblings.plus(i*b.x.width())))
	}
	children := make([]*value, 8)
	for word := range 4 {
		w.at(inputBeat, inputSteps*stream+1+word, 0)
		twoWords := func(i uint32) uint32 { return i/2*4 + i%2 + uint32(word&2) }
		given := b.x.permute(w.program, w.sum(indices, w.constant(uint32(word%2))), b.pick(w, twoWords, proof[0], proof[1]), b.pick(w, twoWords, proof[2], proof[3]))
		children[word], children[4+word] = pair(word, b.reorder(w, given)[0])
	}
	return children
}

func sequence(element func(i uint32) uint32) (words []uint32) {
	for i := range uint32(16) {
		words = append(words, element(i))
	}
	return words
}

// startPlanned counts two children for each parent that another kernel has made.
func (x *x86) startPlanned() {
	build.Load(build.Param("row"), x86Row)
	build.MOVQ(x86Pointers[outPtr], reg.R12)
	build.SUBQ(x86Row, reg.R12)
	build.LEAQ(operand.Mem{Base: x86Pointers[inPtr], Index: reg.R12, Scale: 2 * nodeBytes / 4}, x86Pointers[inPtr])
}

// locateChildren points each stream of a planned kernel at its first known node and its first sibling.
func (x *x86) locateChildren(streams int) {
	for stream := range streams {
		position := reg.R12
		build.MOVL(memory(address{outPtr, guidePlane*planeBytes + stream*x.width()}), position.As32())
		build.ANDL(operand.U32(positionMask), position.As32())
		build.LEAQ(operand.Mem{Base: x86Row, Index: position, Scale: 4}, x86Pointers[knownPtr+pointer(stream)])
		siblings := siblingPtr + pointer(stream)
		build.LEAQ(memory(address{inPtr, 2 * nodeBytes * stream * x.width() / 4}), x86Pointers[siblings])
		build.SHLQ(operand.U8(4), position)
		build.SUBQ(position, x86Pointers[siblings])
	}
}

// planPrefetches lists the cache lines that a pass asks for, one at a time, since a burst holds up its own loads.
// A proof is read once, so it is seldom in a near cache.
func (x *x86) planPrefetches(k kernel) {
	if k.siblingBytes == 0 {
		return
	}
	siblings := inPtr
	if k.planned > 0 {
		siblings = siblingPtr
	}
	build.LEAQ(memory(address{siblings, prefetchBytes}), x86Prefetch)
	for offset := 0; offset < k.siblingBytes; offset += 64 {
		x.prefetches = append(x.prefetches, operand.Mem{Base: x86Prefetch, Disp: offset})
	}
}
