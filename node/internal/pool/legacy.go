package pool

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"

	"github.com/sievebench/sievebench/mmr"
)

// A file of format 1 is that name and a line feed, each transaction after its length in 4 little-endian
// bytes, and then the SHA-256 hash of all that. The first write replaces it.
const (
	formatV1  = family + "1"
	maxSizeV1 = len(formatV1) + 1 + greatestMaxTxs*lengthSize + maxBytes + sha256.Size
)

func readV1(file io.Reader, take func(tx []byte) error) error {
	data, err := io.ReadAll(io.LimitReader(file, int64(maxSizeV1)+1))
	if err != nil {
		return err
	}
	txs, err := decodeV1(data)
	for _, tx := range txs {
		if err := take(bytes.Clone(tx)); err != nil {
			return err
		}
	}
	return err
}

// decodeV1 returns transactions that point into data.
func decodeV1(data []byte) (txs [][]byte, err error) {
	header, rest, _ := bytes.Cut(data, []byte("\n"))
	switch {
	case len(data) > maxSizeV1:
		return nil, errors.New("the file is larger than any pool")
	case string(header) != formatV1 || len(rest) < sha256.Size:
		return nil, errDamaged
	}
	end := len(data) - sha256.Size
	if sha256.Sum256(data[:end]) != [sha256.Size]byte(data[end:]) {
		return nil, errDamaged
	}
	total := 0
	for rest = rest[:len(rest)-sha256.Size]; len(rest) > 0; {
		if len(rest) < lengthSize || len(txs) == greatestMaxTxs {
			return nil, errDamaged
		}
		size := int(min(binary.LittleEndian.Uint32(rest), mmr.MaxTxSize+1))
		if rest, total = rest[lengthSize:], total+size; size == 0 || size > min(len(rest), mmr.MaxTxSize) || total > maxBytes {
			return nil, errDamaged
		}
		txs, rest = append(txs, rest[:size]), rest[size:]
	}
	return txs, nil
}
