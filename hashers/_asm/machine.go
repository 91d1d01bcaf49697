package main

import "slices"

// A machine emits the parts of a kernel that do not depend on the hash function.
type machine interface {
	width() int // bytes in a vector
	registers() int
	intern(pattern []uint32) *address
	load(dst int, from address)
	store(to address, src int)
	move(dst, src int)

	// begin opens a kernel and loads its pointers; loop starts its body.
	begin(k kernel)
	loop(k kernel)
	// punctuate is called at every so many instructions.
	punctuate()
	// end advances the pointers, closes the loop and returns.
	end(k kernel, spillSlots int)
}

// A kernel is one generated function: a loop over groups of lanes.
type kernel struct {
	name string
	// Batch kernels take nodes as bytes and a seed for each call. The others take words, and one seed.
	batch bool
	// least is whether it returns the least first word of any output.
	least bool
	// wholeNodes is whether a vector holds one node, and not one word of many.
	wholeNodes bool
	// siblingBytes is the most that a pass reads of a proof.
	siblingBytes int
	// planned is how many streams find their inputs through a plan.
	planned         int
	outStep, inStep int
	reserved        int // vectors in the frame below the spill slots
}

func (k kernel) signature() string {
	const common = "func(out, in, seeds, level *byte, groups"
	switch {
	case k.batch:
		return common + ", seedStep int)"
	case k.least:
		return common + " int) (least uint32)"
	case k.planned > 0:
		return common + " int, row *byte)"
	}
	return common + " int)"
}

var leastSlot = address{spillPtr, 0}

// A draft is a kernel whose instructions have no order or registers yet. Compiling uses it up.
type draft struct {
	kernel
	machine machine
	program *program
}

// A recipe makes a fresh draft of one kernel.
type recipe func() draft

func (d draft) compile(t timetable) {
	m, k := d.machine, d.kernel
	setup, loop := d.program.schedule(t)
	a := newAllocator(m, rehearse(m, setup, loop))
	m.begin(k)
	a.run(setup, loop)
	m.loop(k)
	a.run(loop, nil)
	m.end(k, a.slots)
}

// A pool lays out the constants of one machine's kernels.
type pool struct {
	words    []uint32
	patterns [][]uint32
	homes    []*address
}

// place stores pattern repeated to fill size bytes. Sizes are whole vectors, so all stay aligned.
func (c *pool) place(pattern []uint32, size int) *address {
	if i := slices.IndexFunc(c.patterns, func(q []uint32) bool { return slices.Equal(q, pattern) }); i >= 0 {
		return c.homes[i]
	}
	home := &address{constPtr, len(c.words) * 4}
	c.words = append(c.words, slices.Repeat(pattern, size/4/len(pattern))...)
	c.patterns, c.homes = append(c.patterns, pattern), append(c.homes, home)
	return home
}
