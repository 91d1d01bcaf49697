package machine

import (
	"encoding/binary"
	"slices"

	"github.com/sievebench/sievebench/mmr"
)

// The memory is what a node saves beside its last delivery: the version, a byte of flags, the locked
// chain, the step of the last full delivery, the step at which evidence expired, and the samples of
// the usual weight. Version 2 has the steps for which commits have been held before the samples.
// Integers are little-endian, of 8 bytes.
//
// A node that does not hold writes version 1, so that nodes of every release can take its checkpoints.
const (
	memoryVersion, heldMemoryVersion = 1, 2
	memoryHead                       = 2 + len(mmr.BlockID{}) + 2*8
)

const (
	flagDominant = 1 << iota
	flagHadOthers
	flagEngaged
	flagUnheard
	flagsEnd
)

func (m *Machine) memory() []byte {
	h, le := &m.hold, binary.LittleEndian
	var flags byte
	for bit, set := range [...]bool{h.dominant, h.hadOthers, m.lock.engaged, !h.heardGiven} {
		if set {
			flags |= 1 << bit
		}
	}
	data := append(append(make([]byte, 0, memoryHead+8+8*len(h.samples)), memoryVersion, flags), m.lock.chain[:]...)
	data = le.AppendUint64(le.AppendUint64(data, h.lastFull), h.since)
	if h.cause != "" {
		data = le.AppendUint64(data, h.steps)
		data[0] = heldMemoryVersion
	}
	for _, weight := range h.samples {
		data = le.AppendUint64(data, weight)
	}
	return data
}

// splitMemory checks a memory, and returns the parts after its head.
func splitMemory(data []byte) (heldSteps, samples []byte, err error) {
	if len(data) < memoryHead || data[1] >= flagsEnd {
		return nil, nil, ErrBadMemory
	}
	switch samples = data[memoryHead:]; {
	case data[0] == heldMemoryVersion && len(samples) >= 8:
		heldSteps, samples = samples[:8], samples[8:]
	case data[0] != memoryVersion:
		return nil, nil, ErrBadMemory
	}
	if len(samples)%8 != 0 || len(samples) > 8*maxSamples {
		return nil, nil, ErrBadMemory
	}
	return heldSteps, samples, nil
}

func (m *Machine) recall(data []byte) error {
	h, le := &m.hold, binary.LittleEndian
	m.tookPart = len(data) > 0 || m.trusted.Step > 0
	if len(data) == 0 {
		m.recallNothing()
		return nil
	}
	heldSteps, samples, err := splitMemory(data)
	if err != nil {
		return err
	}
	flags, steps := data[1], data[memoryHead-2*8:]
	h.dominant, h.hadOthers, h.heardGiven = flags&flagDominant != 0, flags&flagHadOthers != 0, flags&flagUnheard == 0
	m.lock = lock{chain: mmr.BlockID(data[2:]), engaged: flags&flagEngaged != 0}
	h.lastFull, h.since = le.Uint64(steps), le.Uint64(steps[8:])
	if heldSteps != nil {
		h.cause, h.steps = Thin, le.Uint64(heldSteps)
	}
	for sample := range slices.Chunk(samples, 8) {
		h.sample(le.Uint64(sample))
	}
	return nil
}

// recallNothing is for a new node, and for data of sievebench-data/1, which has no memory. The
// last delivery then stands for the usual weight.
func (m *Machine) recallNothing() {
	h := &m.hold
	var weight uint64
	for _, e := range m.trusted.Kept {
		weight += e.Weight
	}
	h.dominant, h.lastFull = len(m.trusted.Kept) <= 1 && m.config.Root.Height == 0, m.trusted.Step
	if weight > 0 {
		h.sample(weight)
	}
}

// Borrow returns what a node may take from the memory in another's checkpoint: all but what that
// node knew of itself.
func Borrow(memory []byte) ([]byte, error) {
	if len(memory) == 0 {
		return nil, nil
	}
	_, samples, err := splitMemory(memory)
	if err != nil {
		return nil, err
	}
	borrowed := slices.Concat(memory[:memoryHead], samples)
	borrowed[0], borrowed[1] = memoryVersion, memory[1]&flagEngaged
	return borrowed, nil
}
