package core

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The first byte of a message, a record and a state is its version. A network of proof format 2 has messages
// and records of version 2.
const (
	version  = 1
	version2 = 2
)

// A reader takes fields off an encoding, and keeps the first error.
type reader struct {
	what    string
	version byte
	rest    []byte
	err     error
}

func newReader(what string, data []byte) *reader { return newReaderUpTo(version, what, data) }

func newReaderUpTo(newest byte, what string, data []byte) *reader {
	r := &reader{what: what, rest: data}
	first := r.bytes(1)
	if r.err != nil {
		return r
	}
	r.version = first[0]
	if r.version < version || r.version > newest {
		r.err = fmt.Errorf("the %s has version %d, and this release reads up to version %d", what, r.version, newest)
	}
	return r
}

// bytes returns nil after an error.
func (r *reader) bytes(n uint64) []byte {
	if r.err == nil && n > uint64(len(r.rest)) {
		r.err = errors.New("the " + r.what + " is cut off")
	}
	if r.err != nil {
		return nil
	}
	field := r.rest[:n:n]
	r.rest = r.rest[n:]
	return field
}

func (r *reader) fill(field []byte) { copy(field, r.bytes(uint64(len(field)))) }

func (r *reader) uint64() uint64 {
	var field [8]byte
	r.fill(field[:])
	return binary.LittleEndian.Uint64(field[:])
}

// list returns the items, each of size bytes, that follow a count.
func (r *reader) list(size uint64) []byte {
	var count [4]byte
	r.fill(count[:])
	return r.bytes(size * uint64(binary.LittleEndian.Uint32(count[:])))
}

func (r *reader) ids() []ID {
	data := r.list(idSize)
	if len(data) == 0 {
		return nil
	}
	ids := make([]ID, len(data)/idSize)
	for i := range ids {
		ids[i] = ID(data[i*idSize:])
	}
	return ids
}

func (r *reader) close() error {
	if r.err == nil && len(r.rest) > 0 {
		return fmt.Errorf("the %s has %d spare bytes", r.what, len(r.rest))
	}
	return r.err
}

func appendUint64(data []byte, n uint64) []byte { return binary.LittleEndian.AppendUint64(data, n) }

func appendCount(data []byte, n int) []byte { return binary.LittleEndian.AppendUint32(data, uint32(n)) }

func appendIDs(data []byte, ids []ID) []byte {
	data = appendCount(data, len(ids))
	for i := range ids {
		data = append(data, ids[i][:]...)
	}
	return data
}
