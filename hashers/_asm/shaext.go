package main

// A shaUnit is a machine with SHA-256 instructions. It holds four words of one call in a vector.
type shaUnit interface {
	arithmetic
	// fetch reads 16 bytes at any alignment.
	fetch(p *program, from address, varying bool) *value
	start(p *program) [2]*value
	// fourRounds calls between after the first of its two instructions.
	fourRounds(p *program, state [2]*value, scheduled *value, between func()) [2]*value
	// startWords and finishWords extend the schedule, given its last 16 words.
	startWords(p *program, m []*value) *value
	finishWords(p *program, started *value, m []*value) *value
	// firstHalf returns the working variables a, b, c and d, in that order.
	firstHalf(p *program, state [2]*value) *value
}

// An extensionBackend generates the three kernels of SHA-256 on a shaUnit, with one call in each stream.
// A group of its rows holds one node of each stream, as four words in the processor's byte order.
type extensionBackend struct {
	unit    shaUnit
	suffix  string
	streams int
}

func (b extensionBackend) recipes() []recipe {
	return []recipe{b.leavesKernel, b.parentsKernel, b.batchKernel}
}

// leavesKernel reads each stream's index, and counts its low word up in place.
func (b extensionBackend) leavesKernel() draft {
	return b.kernel(kernel{name: "Leaves", least: true}, func(p *program, stream int) []*value {
		counter := address{inPtr, stream * nodeBytes}
		index := b.unit.fetch(p, counter, true)
		first := b.unit.swapBytes(p, index)
		p.store(b.unit, counter, b.unit.add(p, index, p.constant(1, 0, 0, 0)))
		return []*value{first, p.constant(0), b.sharedSeed(p)}
	})
}

func (b extensionBackend) parentsKernel() draft {
	return b.kernel(kernel{name: "Parents", least: true, inStep: 2 * b.streams * nodeBytes}, func(p *program, stream int) []*value {
		left := address{inPtr, stream * nodeBytes}
		return []*value{b.unit.fetch(p, left, true), b.unit.fetch(p, left.plus(b.streams*nodeBytes), true), b.sharedSeed(p)}
	})
}

func (b extensionBackend) batchKernel() draft {
	return b.kernel(kernel{name: "Batch", batch: true, inStep: 2 * b.streams * nodeBytes}, func(p *program, stream int) (m []*value) {
		for _, from := range []address{{inPtr, 2 * stream * nodeBytes}, {inPtr, (2*stream + 1) * nodeBytes}, {seedPtr, stream * nodeBytes}} {
			m = append(m, b.unit.swapBytes(p, b.unit.fetch(p, from, true)))
		}
		return m
	})
}

func (b extensionBackend) sharedSeed(p *program) *value {
	return p.once("seed", func() *value { return b.unit.swapBytes(p, b.unit.fetch(p, address{seedPtr, 0}, false)) })
}

// kernel drafts a loop that hashes the first 12 words of each stream's message, and the level.
func (b extensionBackend) kernel(k kernel, message func(p *program, stream int) []*value) draft {
	p, unit := newProgram(b.streams), b.unit
	tail := unit.add(p, unit.swapBytes(p, unit.fetch(p, address{levelPtr, 0}, false)), p.constant(sha256Padding, 0, 0, 8*callBytes))
	var nodes []*value
	for stream := range b.streams {
		p.startStream(stream)
		node := b.compress(p, stream, append(message(p, stream), tail))
		nodes = append(nodes, node)
		if k.batch {
			node = unit.swapBytes(p, node)
		}
		p.store(unit, address{outPtr, stream * nodeBytes}, node)
	}
	if k.least {
		keepLeast(p, unit, nodes)
	}
	k.name, k.outStep, k.wholeNodes = "sha256"+k.name+b.suffix, b.streams*nodeBytes, true
	return draft{k, unit, p}
}

// compress takes four rounds in a beat. Its steps are the sum with the constants, the two instructions
// for the rounds, and the start and the finish of the next four words. Each stream is a chain.
func (b extensionBackend) compress(p *program, stream int, m []*value) *value {
	state := b.unit.start(p)
	for beat := range 16 {
		p.at(beat, 0, stream)
		scheduled := b.unit.add(p, m[beat], p.constant(roundConstants[4*beat:4*beat+4]...))
		p.at(beat, 1, stream)
		state = b.unit.fourRounds(p, state, scheduled, func() { p.at(beat, 2, stream) })
		p.at(beat, 3, stream)
		started := b.unit.startWords(p, m[beat:])
		p.at(beat, 4, stream)
		m = append(m, b.unit.finishWords(p, started, m[beat:]))
	}
	return b.unit.add(p, b.unit.firstHalf(p, state), p.constant(initialState[:4]...))
}
