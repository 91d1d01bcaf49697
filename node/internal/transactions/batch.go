package transactions

import (
	"encoding/binary"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A batch holds the largest transaction, or many small ones. Each is a length of 4 bytes and that many bytes.
const maxBatchSize, maxBatchTxs = 4 + mmr.MaxTxSize, 1024

// nextBatch takes at least one transaction.
func nextBatch(txs [][]byte) (batch []byte, rest [][]byte) {
	for count := 0; len(txs) > 0 && count < maxBatchTxs && (count == 0 || len(batch)+4+len(txs[0]) <= maxBatchSize); count++ {
		batch, txs = append(binary.LittleEndian.AppendUint32(batch, uint32(len(txs[0]))), txs[0]...), txs[1:]
	}
	return batch, txs
}

func decodeBatch(batch []byte) (txs [][]byte, err error) {
	if len(batch) == 0 || len(batch) > maxBatchSize {
		return nil, transport.ErrMalformed
	}
	for len(batch) > 0 {
		if len(batch) <= 4 || len(txs) == maxBatchTxs {
			return nil, transport.ErrMalformed
		}
		size := uint64(binary.LittleEndian.Uint32(batch))
		if batch = batch[4:]; size == 0 || size > uint64(len(batch)) {
			return nil, transport.ErrMalformed
		}
		txs, batch = append(txs, batch[:size:size]), batch[size:]
	}
	return txs, nil
}
