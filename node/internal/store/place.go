package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A piece is a run of bytes in a segment.
type piece struct {
	segment      segmentID
	offset, size uint64
}

func (p piece) end() uint64 { return p.offset + p.size }

// A digest checks the bytes of a message or a block.
type digest struct{ size, crc uint64 }

func digestOf(data []byte) digest {
	return digest{uint64(len(data)), uint64(crc32.Checksum(data, castagnoli))}
}

// A place is where a message or a block lies. It consists of its own piece, into which go, after cut bytes,
// the pieces in list. Those are its transactions, which it shares with all else that has them.
type place struct {
	digest
	own  piece
	cut  uint64
	list piece
}

func (p *place) fields() []*uint64 {
	return []*uint64{
		&p.size, &p.crc, (*uint64)(&p.own.segment), &p.own.offset, &p.own.size, &p.cut, &p.list.offset, &p.list.size,
	}
}

func (p place) append(data []byte) []byte {
	for _, field := range p.fields() {
		data = appendNumbers(data, *field)
	}
	return data
}

func takePlace(data []byte) (p place, rest []byte, err error) {
	rest, err = takeNumbers(data, p.fields()...)
	p.list.segment = p.own.segment
	return p, rest, err
}

// encodePieces gives each piece by how far it lies from the end of the one before.
func encodePieces(pieces []piece) (list []byte) {
	var last piece
	for _, p := range pieces {
		list = binary.AppendVarint(list, int64(p.segment-last.segment))
		list = binary.AppendVarint(list, int64(p.offset-last.end()))
		list, last = binary.AppendVarint(list, int64(p.size)), p
	}
	return list
}

// maxPieceCode is the most bytes that a piece takes in a list.
const maxPieceCode = 3 * binary.MaxVarintLen64

// decodePiece reads the piece that follows last, and returns the rest of the list.
func decodePiece(list []byte, last piece) (p piece, rest []byte, valid bool) {
	var fields [3]uint64
	for i := range fields {
		field, n := binary.Varint(list)
		if n <= 0 {
			return p, nil, false
		}
		fields[i], list = uint64(field), list[n:]
	}
	p = piece{last.segment + segmentID(fields[0]), last.end() + fields[1], fields[2]}
	return p, list, p.offset < 1<<40 && p.size < 1<<40
}

// decodePieces reports whether list is of pieces that add up to size.
func decodePieces(list []byte, size uint64) (pieces []piece, valid bool) {
	var p piece
	for len(list) > 0 {
		p, list, valid = decodePiece(list, p)
		if !valid || p.size > size {
			return nil, false
		}
		pieces, size = append(pieces, p), size-p.size
	}
	return pieces, size == 0
}

// seenTxs finds the transactions of the last two segments of history. With a longer reach, a peer
// could keep an old segment from being pruned, by proposing its transactions again.
type seenTxs struct{ newer, older map[core.ID]piece }

func (s *seenTxs) age() { s.newer, s.older = map[core.ID]piece{}, s.newer }

func (s *seenTxs) find(id core.ID) (p piece, found bool) {
	if p, found = s.newer[id]; !found {
		p, found = s.older[id]
	}
	return p, found
}

func (s *seenTxs) add(id core.ID, p piece) {
	const most = mmr.MaxBlockSize / 20 // a full block of 16-byte transactions, and short of where the map doubles
	if len(s.newer) >= most {
		s.age()
	}
	s.newer[id] = p
}

var (
	blockHead = mmr.Block{}.Size()
	txHead    = mmr.Block{Txs: [][]byte{nil}}.Size() - blockHead
)

// putWhole appends bytes that share nothing.
func (w writer) putWhole(data []byte, stamp uint64) (place, error) {
	t, err := w.segments.tailFor(stamp, w.header.oldest)
	if err != nil {
		return place{}, err
	}
	return place{digest: digestOf(data), own: w.segments.append(t, stamp, data)}, nil
}

// putWithBlock appends data, less the transactions of b that are stored already. It returns the place of
// data, and of b within it.
func (w writer) putWithBlock(data []byte, b mmr.Block, stamp uint64) (whole, block place, err error) {
	encoded := encodingOf(b, data)
	start := bytes.Index(data, encoded)
	if start < 0 {
		if whole, err = w.putWhole(data, stamp); err == nil {
			block, _, err = w.putWithBlock(encoded, b, stamp)
		}
		return whole, block, err
	}
	t, err := w.segments.tailFor(stamp, w.header.oldest)
	if err != nil {
		return whole, block, err
	}
	cut := start + blockHead
	own := w.segments.append(t, stamp, data[:cut], data[start+len(encoded):])
	list := w.segments.append(t, stamp, encodePieces(w.segments.share(t, stamp, b.Txs, encoded[blockHead:])))
	head := piece{own.segment, own.offset + uint64(start), uint64(blockHead)}
	return place{digestOf(data), own, uint64(cut), list}, place{digestOf(encoded), head, head.size, list}, nil
}

// encodingOf spares a copy of b where its message has it already.
func encodingOf(b mmr.Block, message []byte) []byte {
	size := b.Size()
	if start := bytes.Index(message, mmr.Block{Parent: b.Parent, Step: b.Step}.Append(nil)); start >= 0 && start+size <= len(message) {
		if there, err := mmr.DecodeBlock(message[start : start+size]); err == nil && slices.EqualFunc(there.Txs, b.Txs, bytes.Equal) {
			return message[start : start+size]
		}
	}
	return b.Append(make([]byte, 0, size))
}

// share finds or appends each transaction, as it stands in encoded, and returns the runs that they make.
func (s *segments) share(t *tail, stamp uint64, txs [][]byte, encoded []byte) (runs []piece) {
	const leastShared = 8 // a shorter one takes less room than saying where it is
	for _, tx := range txs {
		var id core.ID
		p, found, shared := piece{}, false, len(tx) >= leastShared
		if shared {
			id = core.TxID(tx)
			p, found = s.seen.find(id)
		}
		if !found || !s.keep(p.segment, stamp) {
			if p = s.append(t, stamp, encoded[:txHead+len(tx)]); shared {
				s.seen.add(id, p)
			}
		}
		encoded = encoded[p.size:]
		if last := len(runs) - 1; last >= 0 && runs[last].segment == p.segment && runs[last].end() == p.offset {
			runs[last].size += p.size
		} else {
			runs = append(runs, p)
		}
	}
	return runs
}
