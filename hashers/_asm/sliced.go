package main

import "slices"

const nodeBytes = 16

type hashFunction struct {
	name      string
	bigEndian bool
	// storedWords is how many vectors a stream keeps below the spill slots.
	storedWords int
	// compress maps the 13 words of a ‖ b ‖ seed ‖ level to the four words of a node.
	compress func(w words, stream int, message []*value) []*value
}

// A slicedBackend generates the three kernels of one hash function on one vector unit.
//
// In a word-sliced row, a group holds one node of every lane: word 0 of all lanes, then word 1,
// and so on, in the hash function's byte order.
type slicedBackend struct {
	hash    hashFunction
	unit    vectorUnit
	suffix  string
	streams int
}

func (b slicedBackend) recipes() []recipe {
	return []recipe{b.leavesKernel, b.parentsKernel, b.batchKernel}
}

func (b slicedBackend) leavesKernel() draft { return b.rowKernel("Leaves", 0, b.leaves) }

func (b slicedBackend) parentsKernel() draft {
	return b.rowKernel("Parents", 2*b.groupBytes(), b.parents)
}

func (b slicedBackend) draft(k kernel, w words) draft {
	k.name, k.reserved = b.hash.name+k.name+b.suffix, b.streams*b.hash.storedWords
	return draft{k, b.unit, w.program}
}

func (b slicedBackend) lanes() int { return b.streams * b.unit.width() / 4 }

func (b slicedBackend) groupBytes() int { return 4 * b.streams * b.unit.width() }

func (b slicedBackend) wordAt(base pointer, word, stream int) address {
	return address{base, (word*b.streams + stream) * b.unit.width()}
}

// reorder converts between little-endian memory and the hash function's words.
func (b slicedBackend) reorder(w words, vs ...*value) []*value {
	vs = slices.Clone(vs)
	for i, v := range vs {
		if b.hash.bigEndian {
			vs[i] = w.swapBytes(v)
		}
	}
	return vs
}

// leaves reads each lane's index as a low and a high word, and counts the low one up in place.
func (b slicedBackend) leaves(w words, stream int, salt []*value) []*value {
	counter := b.wordAt(inPtr, 0, stream)
	low := w.resident(counter, true)
	index := b.reorder(w, low, w.resident(b.wordAt(inPtr, 1, stream), false))
	w.ahead = func(_ *value, step func(*value) []*value) []*value {
		slotFor := func(n int) address { return address{spillPtr, (n - (stream+1)*b.hash.storedWords) * b.unit.width()} }
		// Each pass reads what the one before has stored, and only then stores for the next.
		var stored []*value
		for n := range b.hash.storedWords {
			stored = append(stored, w.produce(form{emit: func(dst int, _ []place) { b.unit.load(dst, slotFor(n)) }}, true))
		}
		results := step(b.reorder(w, w.resident(counter, false))[0])
		n := 0
		for i, next := range step(b.reorder(w, w.sum(low, w.constant(1)))[0]) {
			if next.varying {
				w.current = &w.setup
				w.store(b.unit, slotFor(n), results[i])
				w.current = &w.streams[stream]
				w.store(b.unit, slotFor(n), next)
				results[i], n = stored[n], n+1
			}
		}
		return results
	}
	out := b.hash.compress(w, stream, leafMessage(w, index, salt))
	w.current = &w.closing // after every read of the old count
	w.store(b.unit, counter, w.sum(low, w.constant(1)))
	return out
}

// leafMessage leaves out the level in salt, since that of a leaf is known to be 0.
func leafMessage(w words, index, salt []*value) []*value {
	return slices.Concat(index, slices.Repeat([]*value{w.constant(0)}, 6), salt[:4], []*value{w.constant(0)})
}

func (b slicedBackend) parents(w words, stream int, salt []*value) []*value {
	var children []*value
	for word := range 8 {
		children = append(children, w.resident(b.wordAt(inPtr, word, stream), true))
	}
	return b.hash.compress(w, stream, append(children, salt...))
}

// salt returns the words that a whole row shares: the seed and the level.
func (b slicedBackend) salt(w words) (salt []*value) {
	for word := range 4 {
		salt = append(salt, b.unit.splat(w.program, address{seedPtr, 4 * word}))
	}
	return b.reorder(w, append(salt, b.unit.splat(w.program, address{levelPtr, 0}))...)
}

func (b slicedBackend) rowKernel(role string, inStep int, body func(w words, stream int, salt []*value) []*value) draft {
	w := newWords(b.unit, b.streams)
	salt := b.salt(w)
	var firstWords []*value
	for stream := range b.streams {
		w.startStream(stream)
		out := body(w, stream, salt)
		w.current = &w.streams[stream]
		for word, v := range out {
			w.store(b.unit, b.wordAt(outPtr, word, stream), v)
		}
		if !b.hash.bigEndian { // tickets compare bytewise
			out[0] = w.swapBytes(out[0])
		}
		firstWords = append(firstWords, out[0])
	}
	keepLeast(w.program, b.unit, firstWords)
	return b.draft(kernel{name: role, least: true, outStep: b.groupBytes(), inStep: inStep}, w)
}

func (b slicedBackend) batchKernel() draft {
	w := newWords(b.unit, b.streams)
	level := b.reorder(w, b.unit.splat(w.program, address{levelPtr, 0}))
	nodesPerVector := b.unit.width() / nodeBytes
	for stream := range b.streams {
		w.startStream(stream)
		slice := func(base pointer, offset, stride int) []*value {
			vectors := make([]*value, 4)
			for i := range vectors {
				vectors[i] = b.unit.gather(w.program, address{base, offset + (4*stream+i)*nodesPerVector*stride}, stride)
			}
			return b.reorder(w, w.transpose(vectors)...)
		}
		out := b.hash.compress(w, stream, slices.Concat(
			slice(inPtr, 0, 2*nodeBytes), slice(inPtr, nodeBytes, 2*nodeBytes), slice(seedPtr, 0, nodeBytes), level))
		for i, v := range w.transpose(b.reorder(w, out...)) {
			w.store(b.unit, address{outPtr, (4*stream + i) * b.unit.width()}, v)
		}
	}
	return b.draft(kernel{name: "Batch", batch: true, outStep: b.groupBytes(), inStep: 2 * b.groupBytes()}, w)
}
