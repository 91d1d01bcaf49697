package history

import (
	"encoding/binary"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A stream carries one request frame, and then reply frames. A frame is a length of 4 bytes and
// that many bytes. A request is a kind and keys, each a step of 8 bytes and an ID. Integers are little-endian.
type kind byte

const (
	// askKeys has one key. The reply is one frame of the next keys: PageKeys of them, unless history ends.
	askKeys kind = 1 + iota
	// askMessages has up to MaxAsked keys. The reply has a frame for each, empty if it is not held.
	askMessages
	// askBlocks has one key: a block, and in place of a step how many blocks are wanted, up to MaxBlocks.
	// The reply is that block and its ancestors, and then an empty frame.
	askBlocks
)

const (
	keySize        = 8 + len(core.ID{})
	maxRequestSize = 1 + wire.MaxAsked*keySize
)

type request struct {
	kind kind
	keys []wire.Key
}

func (r request) encode() []byte { return appendKeys([]byte{byte(r.kind)}, r.keys) }

func decodeRequest(data []byte) (request, error) {
	if len(data) == 0 {
		return request{}, transport.ErrMalformed
	}
	keys, err := decodeKeys(data[1:])
	r := request{kind(data[0]), keys}
	switch {
	case err != nil:
	case r.kind == askKeys && len(keys) == 1,
		r.kind == askMessages && len(keys) <= wire.MaxAsked,
		r.kind == askBlocks && len(keys) == 1 && keys[0].Step <= wire.MaxBlocks:
		return r, nil
	}
	return request{}, transport.ErrMalformed
}

func appendKeys(data []byte, keys []wire.Key) []byte {
	for _, key := range keys {
		data = append(binary.LittleEndian.AppendUint64(data, key.Step), key.ID[:]...)
	}
	return data
}

func decodeKeys(data []byte) (keys []wire.Key, err error) {
	if len(data)%keySize != 0 {
		return nil, transport.ErrMalformed
	}
	for ; len(data) > 0; data = data[keySize:] {
		keys = append(keys, wire.Key{Step: binary.LittleEndian.Uint64(data), ID: core.ID(data[8:])})
	}
	return keys, nil
}

// decodePage takes only keys that rise, so that paging ends.
func decodePage(data []byte, after wire.Key) ([]wire.Key, error) {
	keys, err := decodeKeys(data)
	for _, key := range keys {
		if key.Compare(after) <= 0 {
			return nil, transport.ErrMalformed
		}
		after = key
	}
	return keys, err
}
