package pool

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

type fakeChain struct {
	heights         map[core.ID]uint64
	height, durable uint64
	// afterRead runs once, after a look-up has found its answer.
	afterRead func()
	err       error
}

func (c *fakeChain) Durable() core.Tip { return core.Tip{Height: c.durable} }

func (c *fakeChain) CommittedAt(id core.ID) (uint64, error) {
	height, hook := c.heights[id], c.afterRead
	if c.afterRead = nil; hook != nil {
		hook()
	}
	return height, c.err
}

func (c *fakeChain) commit(p *Pool, txs ...[]byte) {
	c.height++
	for _, tx := range txs {
		c.heights[core.TxID(tx)] = c.height
	}
	p.Remove([]core.Commit{{Tip: core.Tip{Height: c.height}, Txs: txs}})
}

func must(t rapid.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newChain() *fakeChain { return &fakeChain{heights: map[core.ID]uint64{}} }

func open(t rapid.TB, dir string, blockSize int, chain Chain) *Pool {
	t.Helper()
	p, _, err := Open(dir, core.Genesis{BlockSize: blockSize}, chain)
	must(t, err)
	return p
}

func newPool(t testing.TB, blockSize int) (*Pool, *fakeChain) {
	chain := newChain()
	p := open(t, t.TempDir(), blockSize, chain)
	t.Cleanup(func() { must(t, p.Close()) })
	return p, chain
}

func submit(p *Pool, tx string) error { return p.Submit([]byte(tx))[0].Err }

func texts(txs [][]byte) (all []string) {
	for _, tx := range txs {
		all = append(all, string(tx))
	}
	return all
}

// closeFile leaves the file as the end of a process would.
func closeFile(p *Pool) error {
	j := <-p.turn
	defer func() { p.turn <- j }()
	return j.close()
}

func TestPoolAgreesWithAListAndKeepsWhatItAccepted(t *testing.T) {
	tempDir := t.TempDir
	rapid.Check(t, func(t *rapid.T) {
		dir, chain, accepted := tempDir(), newChain(), map[string]bool{}
		p := open(t, dir, 1<<10, chain)
		defer func() { must(t, p.Close()) }()
		var pending, unannounced, seenBefore []string
		var snapshot [][]byte
		anyTx := rapid.StringMatching(`[ab]{1,4}`)
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				tx, fromClient := anyTx.Draw(t, "tx"), rapid.Bool().Draw(t, "from a client")
				got := Result{ID: core.TxID([]byte(tx))}
				want := chain.heights[got.ID]
				if fromClient {
					got, accepted[tx] = p.Submit([]byte(tx))[0], true
				} else {
					got.Height, got.Err = p.Receive([]byte(tx))
				}
				if want == 0 && !slices.Contains(pending, tx) {
					if pending = append(pending, tx); fromClient {
						unannounced = append(unannounced, tx)
					}
				}
				if want > chain.durable {
					want = 0
				}
				if got != (Result{ID: core.TxID([]byte(tx)), Height: want}) {
					t.Fatalf("adding gives %+v, want height %d", got, want)
				}
			},
			"find": func(t *rapid.T) {
				tx := anyTx.Draw(t, "tx")
				at := chain.heights[core.TxID([]byte(tx))]
				height, known, err := p.Find(core.TxID([]byte(tx)))
				if err != nil || known != (at > 0 || slices.Contains(pending, tx)) || (height > 0) != (at > 0 && at <= chain.durable) {
					t.Fatalf("Find gives %d, %v, %v", height, known, err)
				}
			},
			"commit": func(t *rapid.T) {
				tx := anyTx.Draw(t, "tx")
				if chain.heights[core.TxID([]byte(tx))] == 0 {
					chain.commit(p, []byte(tx))
				}
				is := func(other string) bool { return other == tx }
				pending, unannounced = slices.DeleteFunc(pending, is), slices.DeleteFunc(unannounced, is)
			},
			"flush":                         func(*rapid.T) { chain.durable = chain.height },
			"make the next write a rewrite": func(t *rapid.T) { must(t, closeFile(p)) },
			"crash": func(t *rapid.T) {
				must(t, closeFile(p))
				maps.DeleteFunc(chain.heights, func(_ core.ID, height uint64) bool { return height > chain.durable })
				chain.height = chain.durable
				p = open(t, dir, 1<<10, chain)
				pending, unannounced = texts(p.Pending()), texts(p.Pending())
				for tx := range accepted {
					if committed := chain.heights[core.TxID([]byte(tx))] > 0; committed == slices.Contains(pending, tx) {
						t.Fatalf("%q was accepted, and its commit is %v, and the pool has %q", tx, committed, pending)
					}
				}
			},
			"announce": func(t *rapid.T) {
				batch := texts(p.takeUnannounced(rapid.IntRange(0, 9).Draw(t, "size")))
				if len(batch) > len(unannounced) || len(batch) == 0 && len(unannounced) > 0 || !slices.Equal(batch, unannounced[:len(batch)]) {
					t.Fatalf("announced %q of %q", batch, unannounced)
				}
				unannounced = unannounced[len(batch):]
			},
			"": func(t *rapid.T) {
				if !slices.Equal(texts(snapshot), seenBefore) {
					t.Fatalf("an earlier result of Pending has changed from %q to %q", seenBefore, snapshot)
				}
				snapshot, seenBefore = p.Pending(), slices.Clone(pending)
				if !slices.Equal(texts(snapshot), pending) {
					t.Fatalf("the pool has %q, want %q", snapshot, pending)
				}
			},
		})
	})
}

func TestPoolIsBoundedInBytesAndInCount(t *testing.T) {
	for _, c := range []struct{ blockSize, txSize, room int }{
		{1 << 10, 512, 128}, {1 << 10, 5, 10_000}, {1 << 18, 5, 16_384}, {mmr.MaxBlockSize, 64 << 10, 1024},
	} {
		p, chain := newPool(t, c.blockSize)
		tx := func(i int) []byte { return append(fmt.Appendf(nil, "%05d", i), make([]byte, c.txSize-5)...) }
		for i := range c.room + 1 {
			if _, err := p.Receive(tx(i)); errors.Is(err, ErrFull) != (i == c.room) {
				t.Fatalf("%+v: transaction %d gives %v", c, i, err)
			}
		}
		_, repeated := p.Receive(tx(0))
		chain.commit(p, tx(0))
		if _, err := p.Receive(tx(c.room)); err != nil || repeated != nil {
			t.Errorf("%+v: a repeat in a full pool gives %v, and a new one after a commit %v", c, repeated, err)
		}
	}
}

func TestRefusalsAreToldApart(t *testing.T) {
	p, chain := newPool(t, 1<<10)
	for _, tx := range [][]byte{nil, make([]byte, 1<<10)} {
		if err := p.Submit(tx)[0].Err; !errors.As(err, new(InvalidError)) {
			t.Errorf("%d bytes give %v", len(tx), err)
		}
	}
	chain.err = errors.New("the disk has gone")
	if err := p.Submit([]byte("a"))[0].Err; !errors.Is(err, chain.err) || len(p.Pending()) > 0 {
		t.Errorf("a failing chain gives %v", err)
	}
}

func TestWhatHappensDuringALookUpIsSeen(t *testing.T) {
	tx := []byte("a")
	for name, c := range map[string]struct {
		meanwhile func(*Pool, *fakeChain)
		pending   int
		err       error
	}{
		"commit":  {func(p *Pool, chain *fakeChain) { chain.commit(p, tx) }, 0, nil},
		"same tx": {func(p *Pool, _ *fakeChain) { _, _ = p.Receive(tx) }, 1, nil},
		"close":   {func(p *Pool, _ *fakeChain) { _ = p.Close() }, 0, ErrClosed},
	} {
		p, chain := newPool(t, 1<<10)
		chain.afterRead = func() { c.meanwhile(p, chain) }
		if err := p.Submit(tx)[0].Err; !errors.Is(err, c.err) || len(p.Pending()) != c.pending {
			t.Errorf("%s: %v, with %d pending", name, err, len(p.Pending()))
		}
	}
}

func TestUnannouncedWaitsForAClient(t *testing.T) {
	p, _ := newPool(t, 1<<10)
	go func() {
		_, _ = p.Receive([]byte("relayed"))
		_ = submit(p, "posted")
	}()
	ctx, cancel := context.WithCancel(t.Context())
	if got := texts(p.Unannounced(ctx, 100)); !slices.Equal(got, []string{"posted"}) {
		t.Errorf("announced %q", got)
	}
	cancel()
	if got := p.Unannounced(ctx, 100); got != nil {
		t.Errorf("announced %q again", got)
	}
}

// BenchmarkBlock takes a full block of 4 MiB through a pool that holds two more, from 64 clients that each wait for a sync.
func BenchmarkBlock(b *testing.B) {
	const clients, perBlock, txSize = 64, 4032, 1024
	p := open(b, b.TempDir(), mmr.MaxBlockSize, durableAtOnce{})
	var serial atomic.Uint64
	fill := func() {
		var posting sync.WaitGroup
		for range clients {
			posting.Go(func() {
				for range perBlock / clients {
					if err := p.Submit(fmt.Append(make([]byte, 0, txSize), serial.Add(1))[:txSize])[0].Err; err != nil {
						b.Error(err)
					}
				}
			})
		}
		posting.Wait()
	}
	fill()
	fill()
	b.SetBytes(perBlock * txSize)
	for b.Loop() {
		fill()
		p.Remove([]core.Commit{{Tip: core.Tip{Height: 1}, Txs: p.Pending()[:perBlock]}})
	}
	b.ReportMetric(perBlock*float64(b.N)/b.Elapsed().Seconds(), "tx/s")
	must(b, p.Close())
}

// durableAtOnce is a chain for transactions that never come again.
type durableAtOnce struct{}

func (durableAtOnce) CommittedAt(core.ID) (uint64, error) { return 0, nil }
func (durableAtOnce) Durable() core.Tip                   { return core.Tip{Height: 1} }
