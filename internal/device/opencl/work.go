package opencl

import (
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"unsafe"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

const (
	// maxFinds is far more than a launch has: each find beats all before it, so n lanes give about ln n.
	maxFinds = 128
	// maxLanes bounds a row on the device at 256 MiB, and a toll's launch at some milliseconds of a GPU.
	maxLanes = 1 << 24
	// groupsOfUnit is how many groups keep a compute unit busy.
	groupsOfUnit = 4
	// Subtrees are not made lower than this to fill the device, since each row above them is a launch.
	leastSplitHeight = 3
)

// finds and find are laid out as in tree.cl.
type finds struct {
	least, count uint32
	_            [2]uint32
	finds        [maxFinds]find
}

type find struct {
	left, right               hashers.Node
	lead, lane, level, isJoin uint32
}

// startFinds clears the device's finds.
func (l *launch) startFinds(least uint32) handle {
	found := l.reserve(&l.buffers.found, unsafe.Sizeof(finds{}))
	l.write(found, regionOf([]uint32{least, 0}))
	return found
}

// laneHeight is the tuned height, or less if that is needed to give every part of the device a lane.
func (e *Engine) laneHeight(nodes, height int) int {
	lane := min(height, e.setup.Height)
	for lane > leastSplitHeight && nodes<<(height-lane) < groupsOfUnit*e.computeUnits*e.setup.Group*e.setup.Width {
		lane--
	}
	return lane
}

// Subtrees builds the nodes in lanes, and then joins row after row on the device.
func (e *Engine) Subtrees(order pipe.Order) (pipe.Harvest, error) {
	if order.Count < 1 || order.Count > maxLanes || order.Height < 0 || order.Height > hashers.MaxHeight || order.Indices != nil && len(order.Indices) != order.Count {
		return pipe.Harvest{}, fmt.Errorf("%d nodes of height %d are out of range", order.Count, order.Height)
	}
	roots, found := make([]hashers.Node, order.Count), make([]finds, 1)
	var backend *hashers.Backend
	err := e.run(func(l *launch) {
		backend = e.backend
		height := e.laneHeight(order.Count, order.Height)
		split := order.Height - height
		lanes := order.Count << split
		if lanes > maxLanes {
			l.err = fmt.Errorf("%d nodes of height %d are too many for one launch", order.Count, order.Height)
			return
		}
		bound := binary.BigEndian.Uint32(order.Least[:])
		onDevice := l.startFinds(bound)
		indices := l.reserve(&l.buffers.indices, 8*uintptr(max(1, len(order.Indices))))
		listed := uint32(min(1, len(order.Indices)))
		if listed == 1 {
			l.write(indices, regionOf(order.Indices))
		}
		row := l.reserve(&l.buffers.rows[0], uintptr(lanes*dpow.NodeSize))
		above := l.reserve(&l.buffers.rows[1], uintptr(lanes*dpow.NodeSize/2))
		shared := func(out handle, level int) []region {
			return []region{argument(out), argument(onDevice), argument(order.Seed), argument(bound), argument(uint32(lanes)), argument(uint32(level))}
		}
		l.kernel(e.program.subtrees, lanes, append(shared(row, height), argument(uint32(split)), argument(order.First), argument(indices), argument(listed))...)
		for level := height + 1; level <= order.Height; level++ {
			lanes /= 2
			l.kernel(e.program.join, lanes, append(shared(above, level), argument(row))...)
			row, above = above, row
		}
		l.read(regionOf(found), onDevice)
		l.read(regionOf(roots), row)
	})
	if err != nil || order.Indices != nil {
		return pipe.Harvest{Roots: roots}, err
	}
	harvest := pipe.Harvest{Roots: roots}
	harvest.Ticket, harvest.Found, err = ticket(backend, order, &found[0])
	return harvest, err
}

// ticket turns the lanes with the least first word into the least call. The device does not keep a call's inputs,
// so such a lane is built again here.
func ticket(backend *hashers.Backend, order pipe.Order, found *finds) (least hashers.Ticket, beats bool, err error) {
	if found.count > maxFinds {
		return least, false, fmt.Errorf("it miscounts: %d of its lanes claim the least output", found.count)
	}
	if found.count == 0 {
		return least, false, nil
	}
	forest := backend.NewForest(order.Seed)
	out := make([]hashers.Node, 1)
	for _, f := range found.finds[:found.count] {
		level := int(f.level)
		switch {
		case f.lead != found.least:
		case level > order.Height || f.isJoin == 0 && (level > pipe.MaxHeight || int(f.lane)>>(order.Height-level) >= order.Count):
			return least, false, fmt.Errorf("it miscounts: it found a ticket in lane %d of row %d", f.lane, level)
		case f.isJoin != 0:
			forest.Join(out, []hashers.Node{f.left, f.right}, uint8(level))
		default:
			if err := forest.Roots(context.Background(), out, level, []uint64{order.First<<(order.Height-level) + uint64(f.lane)}); err != nil {
				return least, false, err
			}
		}
	}
	return forest.Least(), forest.Least().Beats(hashers.Ticket{Output: order.Least}), nil
}

// PayToll tries a number in each lane.
func (e *Engine) PayToll(order pipe.TollOrder) (pipe.Payment, error) {
	const none = math.MaxUint32
	for done := uint64(0); done < order.Count; done += maxLanes {
		lanes, offset := min(order.Count-done, maxLanes), []uint32{none}
		err := e.run(func(l *launch) {
			onDevice := l.startFinds(none)
			l.kernel(e.program.toll, int(lanes), argument(onDevice), argument(order.Seed), argument(uint32(lanes)),
				argument(order.Toll.Base), argument(order.Toll.Weight), argument(order.First+done), argument(order.Toll.Limit()))
			l.read(regionOf(offset), onDevice)
		})
		if err != nil || offset[0] != none {
			return pipe.Payment{Toll: order.First + done + uint64(offset[0]), Found: err == nil}, err
		}
	}
	return pipe.Payment{}, nil
}
