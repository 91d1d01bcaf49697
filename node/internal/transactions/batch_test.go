package transactions

import (
	"bytes"
	"testing"
)

func FuzzBatch(f *testing.F) {
	seed, _ := nextBatch([][]byte{{1}, {2, 3}})
	f.Add(seed)
	f.Add(bytes.Repeat([]byte{1, 0, 0, 0, 7}, maxBatchTxs+1))
	f.Fuzz(func(t *testing.T, batch []byte) {
		txs, err := decodeBatch(batch)
		if again, rest := nextBatch(txs); err == nil && (!bytes.Equal(again, batch) || len(rest) > 0) {
			t.Fatalf("%x is read as %x", batch, txs)
		}
	})
}
