package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A load is the same history of four nodes on every run. In each even step one leads. The others propose
// much the same transactions in other orders, and some that only the next leader takes.
type load struct {
	txs, txSize, proofSize int
	leaders                []mmr.BlockID
}

const loadNodes = 4

func smallLoad() *load { return &load{txs: 10, txSize: 100, proofSize: 2000} }

func noise(size int, seeds ...uint64) []byte {
	var seed [32]byte
	for i, n := range seeds {
		binary.LittleEndian.PutUint64(seed[8*i:], n)
	}
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(seed).Read(data) // it never fails
	return data
}

// block is a node's proposal for a height. Node 0 leads.
func (l *load) block(height uint64, node int) mmr.Block {
	b := mmr.Block{Step: 2 * (height - 1)}
	if height > 1 {
		b.Parent = l.tip(height - 1).ID
	}
	picks := rand.New(rand.NewPCG(height, uint64(node))).Perm(l.txs + min(node, 1)*l.txs/5)
	for _, pick := range picks[:l.txs] {
		b.Txs = append(b.Txs, noise(l.txSize, height*uint64(l.txs)+uint64(pick)))
	}
	return b
}

func (l *load) tip(height uint64) core.Tip {
	for uint64(len(l.leaders)) < height {
		l.leaders = append(l.leaders, l.block(uint64(len(l.leaders))+1, 0).ID())
	}
	return core.Tip{ID: l.leaders[height-1], Height: height}
}

func (l *load) commit(height uint64) core.Commit {
	b := l.block(height, 0)
	return core.Commit{Tip: l.tip(height), Step: b.Step, Txs: b.Txs}
}

// heightAfter is how many blocks have committed once so many steps have run.
func heightAfter(steps uint64) uint64 { return (max(steps, 2) - 2) / 2 }

func (l *load) message(step uint64, node int) *entry {
	h := core.Header{Network: genesis.ID(), Step: step, Weight: 4, Nonce: [32]byte{byte(node)}, Coffer: make([]core.ID, loadNodes)}
	if step%2 == 0 {
		h.Proposal = new(l.block(step/2+1, node))
	}
	data := core.Message{Header: h, Proof: noise(l.proofSize, step, uint64(node), 1)}.Encode()
	return &entry{record: core.NewRecord(h, hashers.Node{}, step), proposal: h.Proposal, data: data}
}

func stateAt(step uint64) core.State {
	data := binary.LittleEndian.AppendUint64(append([]byte{1}, make([]byte, 32)...), step)
	state, err := core.DecodeState(append(binary.LittleEndian.AppendUint32(data, 1), make([]byte, 40)...))
	if err != nil {
		panic(err)
	}
	return state
}

// step stores the messages of the step of the store's state, commits, and moves the state on.
func (l *load) step(s *Store) (err error) {
	step := s.State().Step()
	for node := range loadNodes {
		e := l.message(step, node)
		_, addErr := s.Add(e.record, e.proposal, e.data, true)
		err = errors.Join(err, addErr)
	}
	if height := heightAfter(step + 1); height > heightAfter(step) {
		err = errors.Join(err, s.Commit([]core.Commit{l.commit(height)}))
	}
	s.SetStateAndMemory(stateAt(step+1), numberKey(step+1))
	return err
}

// run saves each step until the given one, and keeps retain of them, or all if that is 0.
func (l *load) run(s *Store, until, retain uint64) (err error) {
	for s.State().Step() < until && err == nil {
		var before uint64
		if err = l.step(s); retain > 0 {
			before = max(s.State().Step(), retain) - retain
		}
		err = errors.Join(err, s.Prune(before))
	}
	return err
}

// check compares all that a store holds with what the steps before its state have put there.
func (l *load) check(s *Store) error {
	steps := s.State().Step()
	if height := heightAfter(steps); s.Durable().Height != height {
		return fmt.Errorf("after %d steps the height is %d, want %d", steps, s.Durable().Height, height)
	}
	if memory := s.Memory(); memory != nil && !bytes.Equal(memory, numberKey(steps)) {
		return fmt.Errorf("the state of step %d has the memory %x", steps, memory)
	}
	for height := uint64(1); height <= s.Durable().Height; height++ {
		want := l.commit(height)
		got, err := s.Chain(height, 1)
		at, atErr := s.CommittedAt(core.TxID(want.Txs[0]))
		b, _, blockErr := s.Block(want.ID)
		streamed, streamErr := stream(s.NewChainReader(), height)
		if err := cmp.Or(err, atErr, blockErr, streamErr); err != nil {
			return err
		}
		if !reflect.DeepEqual(got, []core.Commit{want}) || !reflect.DeepEqual(streamed, want) || at != height || b.ID() != want.ID {
			return fmt.Errorf("block %d is wrong", height)
		}
	}
	for step := s.Oldest(); step < steps; step++ {
		if err := l.checkStep(s, step); err != nil {
			return err
		}
	}
	return nil
}

func (l *load) checkStep(s *Store, step uint64) error {
	records, err := s.Records(step)
	for node := 0; node < loadNodes && err == nil; node++ {
		want := l.message(step, node)
		data, messageErr := s.Message(wire.Key{Step: step, ID: want.record.ID})
		b, held, blockErr := s.Block(want.record.Proposal)
		listed := slices.ContainsFunc(records, func(r core.Record) bool { return reflect.DeepEqual(r, want.record) })
		if err = errors.Join(messageErr, blockErr); err != nil {
			break
		}
		if !listed || !bytes.Equal(data, want.data) || held != (want.proposal != nil) || held && b.ID() != want.record.Proposal {
			err = fmt.Errorf("message %d of step %d is wrong", node, step)
		}
	}
	return err
}

// writeV1 saves some steps as format 1 did.
func (l *load) writeV1(t testing.TB, steps uint64) (dir string) {
	dir = t.TempDir()
	db, err := bolt.Open(filepath.Join(dir, FileName), 0o600, nil)
	must(t, err)
	db.AllocSize = 4096
	must(t, db.Update(func(tx *bolt.Tx) error {
		w, network := txn{Tx: tx}, genesis.ID()
		for _, b := range bucketsV1 {
			_, err := w.CreateBucket([]byte(b))
			must(t, err)
		}
		put := func(b bucket, key, value []byte) { must(t, w.put(b, key, value)) }
		put(meta, formatKey, []byte(formatV1))
		put(meta, networkKey, network[:])
		put(meta, peerKeyV2, noise(32))
		put(meta, stateKey, stateAt(steps).Encode())
		for i := range steps * loadNodes {
			e := l.message(i/loadNodes, int(i%loadNodes))
			key := keyBytes(wire.Key{Step: e.record.Step, ID: e.record.ID})
			put(records, key, e.record.Encode())
			if put(messagesV1, key, e.data); e.proposal != nil {
				put(blocks, e.record.Proposal[:], e.proposal.Append(nil))
			}
		}
		for height := uint64(1); height <= heightAfter(steps); height++ {
			c := l.commit(height)
			put(chain, numberKey(height), c.ID[:])
			for _, tx := range c.Txs {
				id := core.TxID(tx)
				put(txsV2, id[:], numberKey(height))
			}
		}
		return nil
	}))
	must(t, db.Close())
	return dir
}

// diskUse adds up the sizes of the files in a directory and below, but for the ballast.
func diskUse(t testing.TB, dir string) (size int64) {
	must(t, filepath.WalkDir(dir, func(_ string, d fs.DirEntry, err error) error {
		if err != nil || d.IsDir() || d.Name() == ballastName {
			return err
		}
		if info, err := d.Info(); err == nil { // a merge may have removed it
			size += info.Size()
		}
		return nil
	}))
	return size
}

func copyOf(t testing.TB, dir string) string {
	copied := t.TempDir()
	must(t, os.CopyFS(copied, os.DirFS(dir)))
	return copied
}

// openQuick opens a store that does not wait for its index to reach the disk.
func openQuick(t testing.TB, dir string) *Store {
	s := mustOpen(t, dir, genesis)
	s.db.NoSync = true
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func reopen(t testing.TB, s *Store) *Store {
	must(t, s.Close())
	return openQuick(t, s.dir)
}
