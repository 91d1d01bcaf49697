package txindex

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A chain has txsPerBlock transactions in each block but every seventh, which is empty.
type chain struct {
	testing.TB
	*Index
	txsPerBlock int
	height      uint64
}

func newChain(t testing.TB, limits Limits, txsPerBlock int) *chain {
	c := &chain{TB: t, Index: &Index{dir: filepath.Join(t.TempDir(), "index"), limits: limits}, txsPerBlock: txsPerBlock}
	c.reopen()
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func tipAt(height uint64) core.Tip {
	return core.Tip{ID: mmr.BlockID(core.TxID(fmt.Append(nil, height))), Height: height}
}

func (c *chain) block(height uint64) core.Commit {
	b := core.Commit{Tip: tipAt(height)}
	for i := 0; i < c.txsPerBlock && height%7 != 0; i++ {
		b.Txs = append(b.Txs, fmt.Append(nil, height, i))
	}
	return b
}

// reopen adds again what the files lack, as the store does.
func (c *chain) reopen() {
	must(c, c.Close())
	x, err := Open(c.dir, c.limits, func(tip core.Tip) (bool, error) { return tip.Height <= c.height && tip == tipAt(tip.Height), nil })
	must(c, err)
	c.Index = x
	for height := c.Covered() + 1; height <= c.height; height++ {
		c.Add(c.block(height))
	}
}

// grow adds blocks, the last of which is never durable.
func (c *chain) grow(blocks int) {
	for range blocks {
		c.height++
		c.Add(c.block(c.height))
		_, err := c.Spill(tipAt(c.height - 1))
		must(c, err)
	}
}

// check asks for the transactions of the chain up to a height, and for as many that are in no block.
func (c *chain) check(top uint64) error {
	for height := uint64(1); height <= top; height++ {
		for _, tx := range c.block(height).Txs {
			got, err := c.Find(core.TxID(tx))
			absent, absentErr := c.Find(core.TxID(append(tx, '!')))
			if err := errors.Join(err, absentErr); err != nil {
				return err
			}
			if got != height || absent != 0 {
				c.Errorf("%q is at height %d, and its stranger at %d", tx, got, absent)
			}
		}
	}
	return nil
}

func (c *chain) files() []string {
	paths, err := filepath.Glob(filepath.Join(c.dir, "*"))
	must(c, err)
	return paths
}

func always() bool { return true }

func TestEveryTransactionIsFoundThroughSpillsMergesAndRestarts(t *testing.T) {
	c, random := newChain(t, Limits{Txs: 100, Bytes: 1 << 20}, 60), rand.New(rand.NewPCG(1, 2))
	for round := range 40 {
		c.grow(1 + random.IntN(6))
		must(t, c.Merge(t.Context()))
		if round%10 == 0 {
			c.reopen()
			must(t, c.check(c.height))
		}
		if len(c.latest) > c.limits.Txs+c.txsPerBlock || len(c.files()) > 4 {
			t.Fatalf("at height %d memory has %d transactions, and the files are %v", c.height, len(c.latest), c.files())
		}
	}
	must(t, errors.Join(c.check(c.height), c.Scrub(always)))
}

func TestAStartNeverReadsManyEmptyBlocksAgain(t *testing.T) {
	c := newChain(t, Limits{Txs: 100, Bytes: 10 * blockCost}, 0)
	c.grow(45)
	must(t, c.Merge(t.Context()))
	if c.reopen(); c.Covered() < 35 || len(c.files()) != 1 {
		t.Errorf("%v cover %d blocks", c.files(), c.Covered())
	}
}

func TestReadersMissNothingWhileFilesComeAndGo(t *testing.T) {
	c := newChain(t, Limits{Txs: 20, Bytes: 1 << 20}, 10)
	var top atomic.Uint64
	var reader sync.WaitGroup
	reader.Go(func() {
		for top.Load() < 100 {
			if err := errors.Join(c.check(top.Load()), c.Scrub(always)); err != nil {
				t.Error(err)
			}
		}
	})
	for c.height < 100 {
		c.grow(1)
		must(t, c.Merge(t.Context()))
		top.Store(c.height)
	}
	reader.Wait()
}

func TestAFlipIsFoundAndMendedByTheNextStart(t *testing.T) {
	c, random := newChain(t, Limits{Txs: 100, Bytes: 1 << 20}, 60), rand.New(rand.NewPCG(3, 4))
	for range 20 {
		c.grow(4)
		r := c.runs[random.IntN(len(c.runs))]
		data, err := os.ReadFile(r.file.Name())
		must(t, err)
		data[random.IntN(len(data)-pageSize)] ^= 1 << random.IntN(8)
		must(t, os.WriteFile(r.file.Name(), data, 0o600))
		for _, err := range []error{c.check(c.height), c.Scrub(always)} {
			if !errors.Is(err, DamageError{r.name()}) {
				t.Fatalf("a flip in %s gives %v", r.name(), err)
			}
		}
		c.reopen()
		must(t, errors.Join(c.check(c.height), c.Scrub(always)))
		c.height = 0 // as if the store were new
		c.reopen()
	}
}

func TestAStartDropsTheFilesThatItCannotUse(t *testing.T) {
	for name, harm := range map[string]func(c *chain){
		"cut off":           func(c *chain) { must(t, os.Truncate(c.runs[1].file.Name(), pageSize+1)) },
		"missing":           func(c *chain) { must(t, c.runs[1].remove()) },
		"a draft":           func(c *chain) { must(t, os.WriteFile(c.runs[1].file.Name()+".new", nil, 0o600)) },
		"of a longer chain": func(c *chain) { c.height = 4 },
		"merged already": func(c *chain) {
			parts := t.TempDir()
			must(t, errors.Join(os.CopyFS(parts, os.DirFS(c.dir)), c.Merge(t.Context())))
			must(t, os.CopyFS(c.dir, os.DirFS(parts)))
		},
		"an interrupted merge": func(c *chain) {
			ctx, cancel := context.WithCancel(t.Context())
			cancel()
			if err := c.Merge(ctx); !errors.Is(err, context.Canceled) {
				t.Errorf("it ends with %v", err)
			}
		},
	} {
		c := newChain(t, Limits{Txs: 100, Bytes: 1 << 20}, 60)
		c.grow(6)
		harm(c)
		c.reopen()
		if must(t, c.check(c.height)); len(c.files()) != len(c.runs) || c.Covered() == 0 || c.Covered() > c.height {
			t.Errorf("%s: %v are left, and cover %d blocks", name, c.files(), c.Covered())
		}
	}
}

// BenchmarkNewTransaction looks up and adds transactions, as a commit does, and merges in between.
func BenchmarkNewTransaction(b *testing.B) {
	c := newChain(b, DefaultLimits, 4096)
	txs := 0
	for b.Loop() {
		for _, tx := range c.block(c.height + 1).Txs {
			_, err := c.Find(core.TxID(tx))
			must(b, err)
			txs++
		}
		c.grow(1)
		must(b, c.Merge(b.Context()))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(txs), "ns/tx")
	b.ReportMetric(float64(len(c.runs)), "files")
}
