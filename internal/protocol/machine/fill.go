package machine

import (
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// One event handles this many bytes of a fill at most, each block counting as blockCost more, so that steps stay on time.
	fillPortion, blockCost = 4 << 20, 32 << 10
	fillPause              = 10 * time.Millisecond
	// askPause lies between requests that bring nothing.
	askPause = 100 * time.Millisecond
	// complainAfter is how long no peer may have the next block before the operator is told.
	complainAfter = 10 * time.Second
)

// A fill gets and commits a chain that is trusted without votes: a genesis's base, or a checkpoint's.
// It walks back from the root, whose ID vouches for every block, and then commits forwards.
type fill struct {
	root core.Tip
	// at is the next block to find, and found has those above it that are still to commit, the newest first.
	at    core.Tip
	found []sizedBlock
	whole bool // the walk has met the committed chain
	// These are steady times: when to go on, when a peer was last asked, and when a block last came.
	next, asked, heard time.Duration
}

type sizedBlock struct {
	id   mmr.BlockID
	size int
}

func newFill(base, checkpoint, tip core.Tip, now time.Duration) fill {
	root := base
	if checkpoint.Height > base.Height {
		root = checkpoint
	}
	if root.Height <= tip.Height {
		return fill{}
	}
	return fill{root: root, at: root, heard: now}
}

// fillChain keeps out of the reserve, when the node must take messages at once.
func (m *Machine) fillChain() {
	f := &m.repairs.fill
	if f.root.Height == 0 || m.now.Steady < f.next || m.Active() && m.begun && m.now.Wall >= m.sendTime() {
		return
	}
	f.next = m.now.Steady + fillPause
	switch tip := m.core.Tip(); {
	case m.store.Behind():
	case f.whole || f.at == tip:
		f.whole = true
		m.commitFound()
	case f.at.Height <= tip.Height || f.at.ID == (mmr.BlockID{}):
		m.failed(fmt.Errorf("%w: the chain to carry on from, %v at height %d, does not extend the committed chain of height %d",
			core.ErrConflict, f.root.ID, f.root.Height, tip.Height))
	default:
		m.walkBack(tip.Height)
	}
}

func (m *Machine) walkBack(to uint64) {
	f := &m.repairs.fill
	for size := 0; size < fillPortion && f.at.Height > to && f.at.ID != (mmr.BlockID{}); {
		b, held, err := m.store.Block(f.at.ID)
		if m.failed(err) {
			return
		}
		if !held {
			m.askForRoot(size > 0)
			return
		}
		f.found = append(f.found, sizedBlock{f.at.ID, blockCost + b.Size()})
		f.at, size = core.Tip{ID: b.Parent, Height: f.at.Height - 1}, size+blockCost+b.Size()
	}
}

// askForRoot turns to another peer as well if the last one is slow.
func (m *Machine) askForRoot(progressed bool) {
	f, now := &m.repairs.fill, m.now.Steady
	waiting := slices.ContainsFunc(m.repairs.open, func(r repair) bool { return r.purpose == forRoot })
	if !waiting || now-f.asked > fetchGrace {
		f.asked = now
		m.askAround(repair{Request: Request{Kind: AskBlocks, Block: f.at.ID, Blocks: wire.MaxBlocks}, purpose: forRoot}, 1)
	}
	if !progressed && now-f.heard > askPause {
		f.next = now + askPause
	}
	if now-f.heard > complainAfter {
		f.heard = now
		m.notify(Notice{Kind: ChainLacking})
	}
}

func (m *Machine) commitFound() {
	f := &m.repairs.fill
	var ids []mmr.BlockID
	for size := 0; size < fillPortion && len(f.found) > 0; f.found = f.found[:len(f.found)-1] {
		last := f.found[len(f.found)-1]
		ids, size = append(ids, last.id), size+last.size
	}
	m.failed(m.core.Commit(ids))
	m.flush()
	if len(f.found) == 0 {
		*f = fill{}
	}
}
