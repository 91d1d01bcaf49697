package store

import (
	"cmp"
	"maps"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// Of the latest steps that have messages, memory keeps the records of recordSteps and the bytes of messageSteps.
	recordSteps  = 16
	messageSteps = 4
	// A block stays in memory for blockSteps after its last use.
	blockSteps = 8
	maxBlocks  = 4096
	// maxRecent bounds each of the three in bytes. Past it, as in a flood, reads go to the disk.
	maxRecent = 128 << 20
	// A block of an old step comes in only below this, or filling in a chain would crowd memory with blocks that are read once.
	maxWithOldBlocks = 16 << 20
)

// recent is what a node reads in every step, saved or not.
type recent struct {
	from, newest uint64
	steps        map[uint64]map[core.ID]*entry // every message stamped from or later
	// lastEarlier is the latest step before from that has a message, if any has.
	lastEarlier uint64
	hasEarlier  bool

	blocks     map[mmr.BlockID]*recentBlock
	blockBytes int
	uses       uint64
}

type recentBlock struct {
	mmr.Block
	id            mmr.BlockID
	cost          int
	use, usedStep uint64
}

func newRecent() recent {
	return recent{steps: map[uint64]map[core.ID]*entry{}, blocks: map[mmr.BlockID]*recentBlock{}}
}

func (r *recent) add(e *entry) {
	step := e.record.Step
	r.newest = max(r.newest, step)
	if step < r.from {
		r.noteEarlier(step)
		return
	}
	if r.steps[step] == nil {
		r.steps[step] = map[core.ID]*entry{}
	}
	r.steps[step][e.record.ID] = e
}

func (r *recent) noteEarlier(step uint64) {
	r.lastEarlier, r.hasEarlier = max(r.lastEarlier, step), true
}

// addBlock takes the size of the bytes into which the transactions point.
func (r *recent) addBlock(id mmr.BlockID, b mmr.Block, size int) {
	if _, held := r.block(id); held {
		return
	}
	cost := blockCost(b, size)
	r.blocks[id], r.blockBytes = &recentBlock{b, id, cost, r.uses, r.newest}, r.blockBytes+cost
}

func blockCost(b mmr.Block, size int) int {
	const sliceSize = 24
	if len(b.Txs) == 0 {
		return entryCost
	}
	return entryCost + size + sliceSize*len(b.Txs)
}

// offerBlock is for one that came without its message.
func (r *recent) offerBlock(id mmr.BlockID, b mmr.Block, now uint64) {
	room := maxRecent
	now = max(now, r.newest)
	if b.Step+recordSteps < now || b.Step > now+1 { // those of a base have the steps of an earlier network
		room = maxWithOldBlocks
	}
	if len(r.blocks) < maxBlocks && r.blockBytes < room {
		r.addBlock(id, b, b.Size())
	}
}

func (r *recent) block(id mmr.BlockID) (mmr.Block, bool) {
	r.uses++
	b := r.blocks[id]
	if b == nil {
		return mmr.Block{}, false
	}
	b.use, b.usedStep = r.uses, r.newest
	return b.Block, true
}

func (r *recent) dropBlock(id mmr.BlockID) {
	if b := r.blocks[id]; b != nil {
		r.blockBytes -= b.cost
		delete(r.blocks, id)
	}
}

// dropBefore leaves the steps before one to the disk.
func (r *recent) dropBefore(step uint64) {
	r.from = max(r.from, step)
	for step := range r.steps {
		if step < r.from {
			r.noteEarlier(step)
			delete(r.steps, step)
		}
	}
}

// prune forgets the steps before one. Memory still answers for them, since the disk is to have nothing either.
func (r *recent) prune(before uint64) {
	maps.DeleteFunc(r.steps, func(step uint64, _ map[core.ID]*entry) bool { return step < before })
	if r.lastEarlier < before {
		r.lastEarlier, r.hasEarlier = 0, false
	}
}

func (r *recent) trim() {
	r.trimMessages()
	r.trimBlocks()
}

func (r *recent) trimMessages() {
	steps := slices.Sorted(maps.Keys(r.steps))
	slices.Reverse(steps)
	recordBytes, messageBytes := 0, 0
	for age, step := range steps {
		for id, e := range r.steps[step] {
			recordBytes, messageBytes = recordBytes+recordCost(e.record), messageBytes+len(e.data)
			if e.data != nil && (age >= messageSteps || messageBytes > maxRecent) {
				r.steps[step][id] = &entry{record: e.record, digest: e.digest}
			}
		}
		if age >= recordSteps || recordBytes > maxRecent {
			r.dropBefore(step + 1)
			return
		}
	}
}

func recordCost(r core.Record) int { return entryCost + len(core.ID{})*len(r.Coffer) }

// trimBlocks leaves some room, so that a block that is read can come in.
func (r *recent) trimBlocks() {
	for _, b := range slices.SortedFunc(maps.Values(r.blocks), func(a, b *recentBlock) int { return cmp.Compare(a.use, b.use) }) {
		if r.newest-b.usedStep < blockSteps && len(r.blocks) <= maxBlocks*3/4 && r.blockBytes <= maxRecent*3/4 {
			return
		}
		r.dropBlock(b.id)
	}
}
