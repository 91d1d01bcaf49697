package main

// A shaUnit is a machine with SHA-256 instructions. It holds four words of one call in a vector.
type shaUnit interface {
	machine
	add(p *program, a, b *value) *value
	swapBytes(p *program, a *value) *value
	// fetch reads 16 bytes at any alignment.
	fetch(p *program, from address, varying bool) *value
	start(p *program) [2]*value
	fourRounds(p *program, state [2]*value, scheduled *value) [2]*value
	// nextWords extends the schedule, given its last 16 words.
	nextWords(p *program, m []*value) *value
	// firstHalf returns the working variables a, b, c and d, in that order.
	firstHalf(p *program, state [2]*value) *value
}

// generateSHAExtension emits a batch kernel with one call in each stream.
func generateSHAExtension(unit shaUnit, name string, streams int) {
	p := newProgram(streams)
	tail := unit.add(p, unit.swapBytes(p, unit.fetch(p, address{levelPtr, 0}, false)), p.constant(sha256Padding, 0, 0, 8*callBytes))
	for stream := range streams {
		p.current = &p.streams[stream]
		var m []*value
		for _, from := range []address{{inPtr, 2 * stream * nodeBytes}, {inPtr, (2*stream + 1) * nodeBytes}, {seedPtr, stream * nodeBytes}} {
			m = append(m, unit.swapBytes(p, unit.fetch(p, from, true)))
		}
		m = append(m, tail)
		state := unit.start(p)
		for quad := range 16 {
			state = unit.fourRounds(p, state, unit.add(p, m[quad], p.constant(roundConstants[4*quad:4*quad+4]...)))
			m = append(m, unit.nextWords(p, m[quad:]))
		}
		node := unit.add(p, unit.firstHalf(p, state), p.constant(initialState[:4]...))
		p.store(unit, address{outPtr, stream * nodeBytes}, unit.swapBytes(p, node))
	}
	compile(unit, kernel{name, false, streams * nodeBytes, 2 * streams * nodeBytes, 0}, p, tuning{streams: streams, run: 1})
}
