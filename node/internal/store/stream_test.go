package store

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func stream(r *ChainReader, height uint64) (core.Commit, error) {
	c, err := r.Open(height)
	if err != nil {
		return c, err
	}
	c.Txs, err = streamRest(r)
	return c, err
}

func streamRest(r *ChainReader) (txs [][]byte, err error) {
	for {
		tx, err := r.NextTx()
		if tx == nil {
			return txs, err
		}
		txs = append(txs, bytes.Clone(tx))
	}
}

// scatteredChain commits a large block, whose transactions another has stored first in another order, and a block after it.
func scatteredChain(t *testing.T) (*Store, core.Commit) {
	s, random := openQuick(t, t.TempDir()), rand.New(rand.NewPCG(7, 8))
	txs := [][]byte{noise(mmr.MaxTxSize), noise(mmr.MaxTxSize, 1), {1}}
	for i := range uint64(5000) {
		txs = append(txs, noise(8+random.IntN(100), i, 2))
	}
	rival, b := mmr.Block{Step: 1, Txs: txs}, mmr.Block{Step: 2, Txs: slices.Clone(txs)}
	random.Shuffle(len(txs), func(i, j int) { b.Txs[i], b.Txs[j] = b.Txs[j], b.Txs[i] })
	next := mmr.Block{Parent: b.ID(), Step: 4}
	commits := []core.Commit{{Tip: core.Tip{ID: b.ID(), Height: 1}, Step: 2, Txs: b.Txs}, {Tip: core.Tip{ID: next.ID(), Height: 2}, Step: 4}}
	for _, b := range []mmr.Block{rival, b, next} {
		_, err := s.Add(core.Record{Step: b.Step, Proposal: b.ID()}, &b, b.Append(nil), true)
		must(t, err)
	}
	must(t, errors.Join(s.Commit(commits), s.Flush()))
	return s, commits[0]
}

func TestALargeBlockStreamsThroughOneWindowEvenIfItMoves(t *testing.T) {
	s, want := scatteredChain(t)
	r, slow := s.NewChainReader(), s.NewChainReader()
	if got, err := stream(r, 1); err != nil || !reflect.DeepEqual(got, want) || cap(r.buffer) > 2*window {
		t.Fatalf("it has %d of %d transactions, through %d bytes: %v", len(got.Txs), len(want.Txs), cap(r.buffer), err)
	}
	_, err := slow.Open(1)
	was := slow.place
	must(t, errors.Join(err, s.Prune(3)))
	if got, err := streamRest(slow); err != nil || !reflect.DeepEqual(got, want.Txs) || slow.place == was {
		t.Errorf("across a pruning it has %d of %d transactions: %v", len(got), len(want.Txs), err)
	}
}

func TestADamagedBlockNeverStreamsToItsEnd(t *testing.T) {
	s, _ := scatteredChain(t)
	path := segmentsOf(t, s.dir)[0]
	for at := 100; at < int(s.segments.bytes)-100; at += 39_119 {
		flip := func(data []byte) []byte { data[at] ^= 4; return data }
		edit(t, path, flip)
		_, err := stream(s.NewChainReader(), 1)
		wantDamage(t, err, segmentsName+"/")
		edit(t, path, flip)
	}
}
