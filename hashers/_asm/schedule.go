package main

import "slices"

// A tuning says how to order a kernel's instructions. The values in use won a search by measurement.
type tuning struct {
	streams int
	// lag is how many instructions each stream trails the one before, so that they want different ports.
	lag int
	// run is how many instructions a stream issues before the next has its turn.
	run int
}

// schedule drops what nothing reads, and orders the loop.
func (p *program) schedule(t tuning) (setup, loop []*instruction) {
	live := map[*value]bool{}
	closing := prune(p.closing, live)
	for s := range p.streams {
		p.streams[s] = prune(p.streams[s], live)
	}
	for len(p.streams[0]) > 0 {
		// All streams share each inner loop, so they are merged up to a mark and their marks become one.
		var pieces [][]*instruction
		var marks []*instruction
		for s, stream := range p.streams {
			end := slices.IndexFunc(stream, func(in *instruction) bool { return in.mark != 0 })
			if end < 0 {
				pieces, p.streams[s] = append(pieces, stream), nil
				continue
			}
			pieces, p.streams[s] = append(pieces, stream[:end]), stream[end+1:]
			if s == 0 {
				marks = append(marks, stream[end])
			} else {
				marks[0].args = append(marks[0].args, stream[end].args...)
			}
		}
		loop = slices.Concat(loop, merge(pieces, t), marks)
	}
	return prune(p.setup, live), append(loop, closing...)
}

func merge(streams [][]*instruction, t tuning) (merged []*instruction) {
	for turn, total := 0, len(slices.Concat(streams...)); len(merged) < total; turn += t.run {
		for s, stream := range streams {
			within := func(at int) int { return min(max(at-s*t.lag, 0), len(stream)) }
			merged = append(merged, stream[within(turn):within(turn+t.run)]...)
		}
	}
	return merged
}

func prune(code []*instruction, live map[*value]bool) []*instruction {
	var kept []*instruction
	for _, in := range slices.Backward(code) {
		if in.result == nil || live[in.result] {
			kept = append(kept, in)
			for _, a := range in.args {
				live[a] = true
			}
		}
	}
	slices.Reverse(kept)
	return kept
}
