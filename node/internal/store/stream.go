package store

import (
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	// window is the memory of a ChainReader. It has room for the largest transaction.
	window = mmr.MaxTxSize + 8<<10
	// listWindow is how much of a list of pieces is read at once.
	listWindow = 4 << 10
)

// A ChainReader reads durable blocks one transaction at a time, in little memory however large they are.
// Between calls it holds nothing of the store's, so it may be as slow as it likes. It is for one goroutine.
type ChainReader struct {
	store          *Store
	buffer, unread []byte

	tip     core.Tip
	repeats *repeats
	txs     int    // how many have been taken
	read    digest // of the block, so far
	place   place
	cursor  listCursor
}

// A listCursor is how far a list of pieces has been used.
type listCursor struct {
	listed, bytes uint64 // of the list, and of its pieces
	last          piece
}

// NewChainReader returns a reader that is at no block.
func (s *Store) NewChainReader() *ChainReader { return &ChainReader{store: s} }

// Open turns to a durable block, and returns it without its transactions.
func (r *ChainReader) Open(height uint64) (core.Commit, error) {
	l, e, err := r.store.linkAt(height)
	if err != nil {
		return core.Commit{}, err
	}
	*r = ChainReader{store: r.store, buffer: r.buffer, tip: l.Tip, repeats: new(repeats), place: e.place}
	if l.size != e.place.size {
		if err := r.findRepeats(); err != nil {
			return core.Commit{}, err
		}
	}
	head, err := r.take(blockHead)
	if err != nil {
		return core.Commit{}, err
	}
	b, err := mmr.DecodeBlock(head)
	if err != nil {
		return core.Commit{}, r.damage()
	}
	return core.Commit{Tip: l.Tip, Step: b.Step}, nil
}

// findRepeats reads the block whole, and keeps only a bit for each transaction.
func (r *ChainReader) findRepeats() error {
	l, b, err := r.store.committedBlock(r.tip.Height)
	if err == nil {
		r.repeats, err = r.store.repeatsIn(l, b)
	}
	return err
}

// NextTx returns the next transaction that commits in the block, which is valid until the next call, or nil
// after the last. The checksum covers the whole block, so what came before is vouched for only by that nil.
func (r *ChainReader) NextTx() ([]byte, error) {
	for len(r.unread) > 0 || r.read.size < r.place.size {
		length, err := r.take(txHead)
		if err != nil {
			return nil, err
		}
		tx, err := r.take(int(min(binary.LittleEndian.Uint32(length), window+1)))
		r.txs++
		if err != nil || !r.repeats.has(r.txs-1) {
			return tx, err
		}
	}
	return nil, nil
}

func (r *ChainReader) take(size int) (data []byte, err error) {
	if len(r.unread) < size && r.read.size < r.place.size {
		if err := r.refill(); err != nil {
			return nil, err
		}
	}
	if size == 0 || len(r.unread) < size {
		return nil, r.damage()
	}
	data, r.unread = r.unread[:size], r.unread[size:]
	return data, nil
}

func (r *ChainReader) damage() error { return storeError{r.store.dir, wrongBytes(r.place.own)} }

func (r *ChainReader) refill() error {
	kept := len(r.unread)
	size := int(min(window, uint64(kept)+r.place.size-r.read.size))
	r.buffer = slices.Grow(append(r.buffer[:0], r.unread...), size-kept)[:size]
	r.unread = r.buffer
	fresh := r.buffer[kept:]

	err := r.store.withFiles(func(files *reader) error {
		e, held, err := r.store.savedBlockEntry(r.tip.ID)
		if err == nil && !held {
			err = missingBlock(r.tip.Height)
		}
		if err != nil {
			return err
		}
		if e.place != r.place { // pruning has moved it
			r.place, r.cursor = e.place, listCursor{}
		}
		return files.readRange(fresh, r.place, r.read.size, &r.cursor)
	})
	r.read = digest{r.read.size + uint64(len(fresh)), uint64(crc32.Update(uint32(r.read.crc), castagnoli, fresh))}
	if err == nil && r.read.size == r.place.size && r.read != r.place.digest {
		return r.damage()
	}
	return err
}

// readRange reads a block from one of its bytes on, unchecked. Its own piece comes before all that it shares.
func (r *reader) readRange(into []byte, p place, from uint64, c *listCursor) error {
	var parts []part
	// use takes what is wanted of a piece that starts at a byte of the block, and says whether it is used up.
	use := func(q piece, start uint64) bool {
		skip := min(q.size, from-start)
		size := min(q.size-skip, uint64(len(into)))
		if size > 0 {
			parts = append(parts, part{piece{q.segment, q.offset + skip, size}, into[:size]})
			into, from = into[size:], from+size
		}
		return skip+size == q.size
	}
	use(p.own, 0)
	for list := []byte(nil); len(into) > 0; {
		if left := p.list.size - c.listed; uint64(len(list)) < min(left, maxPieceCode) {
			list = make([]byte, min(left, listWindow))
			if err := r.readAt(list, piece{p.list.segment, p.list.offset + c.listed, uint64(len(list))}); err != nil {
				return err
			}
		}
		q, rest, valid := decodePiece(list, c.last)
		if !valid {
			return wrongBytes(p.list)
		}
		if use(q, p.own.size+c.bytes) {
			*c = listCursor{c.listed + uint64(len(list)-len(rest)), c.bytes + q.size, q}
		}
		list = rest
	}
	return r.readParts(parts)
}
