package store

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store/txindex"
)

var long = flag.Bool("long", false, "kill the store 1,000 times, and measure it over a long run")

var genesis = core.Genesis{
	Random: [32]byte{1}, Start: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), Hash: hashers.SHA256, Paths: 4,
	Step: time.Second, SendAt: time.Second / 2, MinWeight: 4, MaxWeight: 1 << 20, BlockSize: 1 << 10,
}

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// smallIndex makes a short chain spill and merge.
var smallIndex = txindex.Limits{Txs: 40, Bytes: 1 << 20}

func mustOpen(t rapid.TB, dir string, g core.Genesis) *Store {
	t.Helper()
	s, err := OpenWith(context.Background(), dir, g, Options{indexLimits: smallIndex})
	must(t, err)
	return s
}

// runSteps drives a lone node through steps 0 to 5. It commits two blocks, with one transaction each.
func runSteps(t *testing.T, s *Store) {
	node, err := core.New(genesis, s, core.State{}, core.Tip{})
	must(t, err)
	for step := range uint64(6) {
		out, err := node.Step(step, core.Input{Weight: 4, Nonce: [32]byte{2}, Pending: [][]byte{{'a' + byte(step)}}}) //nolint:staticcheck // it is the shortest way to a real history
		must(t, err)
		data := core.Message{Header: out.Header, Proof: make([]byte, 49)}.Encode()
		_, err = s.Add(core.NewRecord(out.Header, hashers.Node{}, step), out.Header.Proposal, data, true)
		must(t, err)
		s.SetState(node.State())
	}
}

func filled(t *testing.T) (dir string) {
	dir = t.TempDir()
	s := mustOpen(t, dir, genesis)
	runSteps(t, s)
	must(t, errors.Join(s.Flush(), s.Close()))
	return dir
}

// readAll returns the committed transactions and the messages.
func readAll(s *Store) (txs string, messages [][]byte, err error) {
	commits, chainErr := s.Chain(1, 10)
	for _, c := range commits {
		txs += string(bytes.Join(c.Txs, nil))
	}
	keys, err := s.Keys(wire.Key{}, 10)
	for _, key := range keys {
		data, messageErr := s.Message(key)
		messages, err = append(messages, data), errors.Join(err, messageErr)
	}
	return txs, messages, errors.Join(err, chainErr)
}

func TestBlocksShowOnlyOnceFlushed(t *testing.T) {
	dir := t.TempDir()
	s := mustOpen(t, dir, genesis)
	runSteps(t, s)
	committed, err := s.Committed(core.TxID([]byte("a")))
	if txs, _, _ := readAll(s); txs != "" || s.Durable().Height != 0 || !committed || err != nil {
		t.Fatalf("before a flush the chain shows %q, and the core's view is %v, %v", txs, committed, err)
	}
	must(t, errors.Join(s.Flush(), s.Close()))
	s = mustOpen(t, dir, genesis)
	if txs, _, err := readAll(s); txs != "ac" || err != nil {
		t.Fatalf("after a flush the chain shows %q, %v", txs, err)
	}
	must(t, s.Close())
}

func TestChainLeavesOutRepeatedTransactions(t *testing.T) {
	s := mustOpen(t, t.TempDir(), genesis)
	x, y := []byte("x"), []byte("y")
	first := mmr.Block{Txs: [][]byte{x, x}}
	second := mmr.Block{Parent: first.ID(), Step: 2, Txs: [][]byte{x, y}}
	want := []core.Commit{{Tip: core.Tip{ID: first.ID(), Height: 1}, Txs: [][]byte{x}}, {Tip: core.Tip{ID: second.ID(), Height: 2}, Step: 2, Txs: [][]byte{y}}}
	must(t, errors.Join(s.AddBlock(first.ID(), first), s.AddBlock(second.ID(), second), s.Commit(want), s.Flush()))
	if got, err := s.Chain(1, 10); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for range 2 { // the second time, the index has been made anew
		for _, c := range want {
			if got, err := stream(s.NewChainReader(), c.Height); err != nil || !reflect.DeepEqual(got, c) {
				t.Errorf("streamed %+v, %v", got, err)
			}
		}
		if at, err := s.CommittedAt(core.TxID(x)); at != 1 || err != nil {
			t.Errorf("the repeated one is at height %d, %v", at, err)
		}
		s = reopen(t, s)
	}
}

func TestRecordsMatchAMemoryStoreWheneverItFlushes(t *testing.T) {
	s, base := mustOpen(t, t.TempDir(), genesis), uint64(0)
	s.db.NoSync = true
	rapid.Check(t, func(t *rapid.T) {
		base += 3
		if rapid.Bool().Draw(t, "older than what memory holds") {
			s.recent.dropBefore(base + 3)
		}
		var model core.MemoryStore
		small := rapid.Uint64Range(0, 2)
		for range rapid.IntRange(1, 20).Draw(t, "copies") {
			r := core.Record{ID: core.ID{1 + byte(small.Draw(t, "id"))}, Step: base + small.Draw(t, "step"), Ticket: hashers.Node{byte(small.Draw(t, "ticket"))}}
			r.Arrived = r.Step + small.Draw(t, "delay")
			model.Add(r, nil)
			_, err := s.Add(r, nil, r.Ticket[:], true)
			if must(t, err); small.Draw(t, "flush") == 0 {
				must(t, s.Flush())
			}
		}
		after := wire.Key{Step: base}
		for step := base; step < base+3; step++ {
			want, _ := model.Records(step)
			got, err := s.Records(step)
			slices.SortFunc(got, func(a, b core.Record) int { return bytes.Compare(a.ID[:], b.ID[:]) })
			if err != nil || !slices.EqualFunc(got, want, func(a, b core.Record) bool { return bytes.Equal(a.Encode(), b.Encode()) }) {
				t.Fatalf("step %d has %+v, %v, want %+v", step, got, err, want)
			}
			for _, r := range want {
				page, err := s.Keys(after, 1)
				after = wire.Key{Step: r.Step, ID: r.ID}
				data, _ := s.Message(after)
				if err != nil || !slices.Equal(page, []wire.Key{after}) || !bytes.Equal(data, r.Ticket[:]) {
					t.Fatalf("for %+v the page is %v, %v, and the copy is %x", r, page, err, data)
				}
			}
		}
	})
	must(t, s.Close())
}

func TestOpenRefusesWhatIsNotItsOwn(t *testing.T) {
	dir := filled(t)
	refused := func(g core.Genesis, cause string) {
		t.Helper()
		if _, err := Open(dir, g); err == nil || !strings.Contains(err.Error(), cause) {
			t.Fatalf("got %v, want %q", err, cause)
		}
	}
	s := mustOpen(t, dir, genesis)
	refused(genesis, "in use by another process")
	commits, err := s.Chain(1, 2)
	must(t, errors.Join(err, s.Close()))

	next := genesis
	next.Random[1] = 1
	refused(next, "belongs to another genesis")
	next.Base = core.Tip{ID: mmr.BlockID{9}, Height: 2}
	refused(next, "belongs to another genesis")
	next.Base = commits[0].Tip
	refused(next, "from the longest chain")

	next.Base = commits[1].Tip
	carried := mustOpen(t, dir, next)
	txs, messages, err := readAll(carried)
	if txs != "ac" || len(messages) > 0 || err != nil || carried.State().Step() != 0 || carried.PeerSeed != s.PeerSeed {
		t.Fatalf("carried on with %q, %d messages, %v", txs, len(messages), err)
	}
	must(t, errors.Join(carried.update(func(t txn) error { return t.put(meta, formatKey, []byte("sievebench-data/4")) }), carried.Close()))
	refused(next, "upgrade sievebench")
}
