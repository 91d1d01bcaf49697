package transport

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// ErrMalformed means that a peer sent what no correct one does.
var ErrMalformed = errors.New("it is malformed")

// Frame puts a length of 4 little-endian bytes before data, as history and discovery send it.
func Frame(data []byte) []byte {
	return append(binary.LittleEndian.AppendUint32(make([]byte, 0, 4+len(data)), uint32(len(data))), data...)
}

// ReadFrame reads what Frame wrote. It tells expect of each size that it is about to wait for.
func ReadFrame(r io.Reader, limit int, expect func(size int)) ([]byte, error) {
	var head [4]byte
	expect(0)
	if _, err := io.ReadFull(r, head[:]); err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(head[:])
	if uint64(size) > uint64(limit) {
		return nil, fmt.Errorf("%w: a frame has %d bytes, and may have %d", ErrMalformed, size, limit)
	}
	expect(int(size))
	data := make([]byte, size)
	_, err := io.ReadFull(r, data)
	return data, err
}
