package store

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	bolt "go.etcd.io/bbolt"
)

type bucket string

// Every value ends in a CRC-32C of its key and itself, since bbolt checks only its own headers.
const (
	meta        bucket = "meta"
	records     bucket = "records"  // Key → place of the message, core.Record
	blocks      bucket = "blocks"   // block ID → blockEntry
	staged      bucket = "staged"   // stamp, ID of each block that lies in the history segments → nothing
	chain       bucket = "chain"    // height → block ID, and what a link says of its transactions
	tallies     bucket = "tallies"  // step / tallySteps → how many records those steps have
	segmentRows bucket = "segments" // segmentID → segment
)

var (
	buckets = []bucket{meta, segmentRows, chain, tallies, staged, blocks, records}

	// shapes tell a page of one bucket from another's, to which a damaged branch may lead.
	shapes = map[bucket]struct{ key, leastValue int }{
		records: {40, 8}, blocks: {32, 8}, staged: {40, 0}, chain: {8, 32}, tallies: {8, 1}, segmentRows: {8, 2},
	}

	formatKey, networkKey          = []byte("format"), []byte("network")
	stateKey, memoryKey, headerKey = []byte("state"), []byte("memory"), []byte("header")

	// order makes keys sort as numbers.
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A txn is a transaction whose values are checked. Those are valid until it ends.
type txn struct{ *bolt.Tx }

// lookUp must not read a segment: while it lasts bbolt cannot grow, and while that waits, every other look-up does.
func (s *Store) lookUp(read func(txn) error) error {
	return s.guard(func() error { return s.db.View(func(t *bolt.Tx) error { return read(txn{t}) }) })
}

func (s *Store) update(write func(txn) error) error {
	return s.guard(func() error { return s.db.Update(func(t *bolt.Tx) error { return write(txn{t}) }) })
}

// withFiles keeps the segments that a look-up within it names.
func (s *Store) withFiles(read func(*reader) error) error {
	files := s.readers.take(s.dir)
	defer s.readers.release(files)
	return s.guard(func() error { return read(files) })
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func unseal(b bucket, key, sealed []byte) ([]byte, error) {
	end := len(sealed) - crc32.Size
	if end < 0 || order.Uint32(sealed[end:]) != checksum(key, sealed[:end]) {
		return nil, damaged("an entry of %s in %s has a wrong checksum", b, FileName)
	}
	if shape, fixed := shapes[b]; fixed && (len(key) != shape.key || end < shape.leastValue) {
		return nil, misplaced(b)
	}
	return sealed[:end], nil
}

func misplaced(b bucket) error {
	return damaged("an entry of %s in %s is out of its place", b, FileName)
}

func (t txn) bucket(b bucket) *bolt.Bucket { return t.Bucket([]byte(b)) }

func (t txn) put(b bucket, key, value []byte) error {
	sealed := append(make([]byte, 0, len(value)+crc32.Size), value...)
	into := t.bucket(b)
	if b == records || b == staged || b == chain || b == tallies {
		into.FillPercent = 1 // they grow at the end
	}
	return into.Put(key, order.AppendUint32(sealed, checksum(key, value)))
}

// get returns nil for a key that is not there.
func (t txn) get(b bucket, key []byte) ([]byte, error) {
	if sealed := t.bucket(b).Get(key); sealed != nil {
		return unseal(b, key, sealed)
	}
	return nil, t.checkSeek(b, key, false)
}

// checkSeek fails unless a search for key ends between sound entries that lie on either side of it.
// bbolt has no checksum on its branches, and one that is damaged makes an entry seem absent.
func (t txn) checkSeek(b bucket, key []byte, mayExist bool) error {
	if t.Writable() {
		return nil // its cursors may stop at a page that it has emptied
	}
	cursor := t.bucket(b).Cursor()
	back := cursor.Last
	if after, sealed := cursor.Seek(key); after != nil {
		if _, err := unseal(b, after, sealed); err != nil {
			return err
		}
		if side := bytes.Compare(after, key); side < 0 || side == 0 && !mayExist {
			return misplaced(b)
		}
		back = cursor.Prev
	}
	before, sealed := back()
	if before == nil {
		return nil
	}
	_, err := unseal(b, before, sealed)
	if err == nil && bytes.Compare(before, key) >= 0 {
		return misplaced(b)
	}
	return err
}

func (t txn) need(b bucket, key []byte) ([]byte, error) {
	value, err := t.get(b, key)
	if err == nil && value == nil {
		err = damaged("an entry of %s in %s is missing", b, FileName)
	}
	return value, err
}

// scan visits the entries from a key on, until visit returns false.
func (t txn) scan(b bucket, from []byte, visit func(key, value []byte) (bool, error)) error {
	if err := t.checkSeek(b, from, true); err != nil {
		return err
	}
	var last []byte
	cursor := t.bucket(b).Cursor()
	for key, sealed := cursor.Seek(from); key != nil; key, sealed = cursor.Next() {
		value, err := unseal(b, key, sealed)
		if err != nil {
			return err
		}
		if bytes.Compare(key, last) <= 0 {
			return misplaced(b)
		}
		last = key
		if more, err := visit(key, value); !more || err != nil {
			return err
		}
	}
	return nil
}

// entryCost is about what an entry costs beside its bytes, in memory or in time.
const entryCost = 256

// A visitor returns how many bytes it has handled, beside the entry itself.
type visitor func(key, value []byte) (int, error)

// scanPortion visits about size bytes. It returns the key to go on from, or nil at the end of the bucket.
func (t txn) scanPortion(b bucket, from []byte, size int, visit visitor) (next []byte, err error) {
	err = t.scan(b, from, func(key, value []byte) (bool, error) {
		if size <= 0 {
			next = bytes.Clone(key)
			return false, nil
		}
		handled, err := visit(key, value)
		size -= entryCost + len(value) + handled
		return true, err
	})
	return next, err
}

func numberKey(n uint64) []byte { return order.AppendUint64(nil, n) }

func appendNumbers(data []byte, numbers ...uint64) []byte {
	for _, n := range numbers {
		data = binary.AppendUvarint(data, n)
	}
	return data
}

// takeNumbers reads what appendNumbers wrote, and returns the rest.
func takeNumbers(data []byte, numbers ...*uint64) ([]byte, error) {
	for _, into := range numbers {
		n, size := binary.Uvarint(data)
		if size <= 0 {
			return nil, damaged("an entry is cut off")
		}
		*into, data = n, data[size:]
	}
	return data, nil
}
