package store

import (
	"cmp"
	"context"
	"path/filepath"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
	"github.com/sievebench/sievebench/node/internal/store/txindex"
)

// indexName is the directory of the index of transactions.
const indexName = "transactions"

// openIndex adds from the chain what the files lack: the last blocks, or all after a migration or damage.
func (s *Store) openIndex(ctx context.Context, o Options) error {
	top := s.Durable().Height
	index, err := txindex.Open(filepath.Join(s.dir, indexName), cmp.Or(o.indexLimits, txindex.DefaultLimits), func(tip core.Tip) (bool, error) {
		if tip.Height > top {
			return false, nil
		}
		l, _, err := s.linkAt(tip.Height)
		return l.Tip == tip, err
	})
	if err != nil {
		return err
	}
	s.index = index
	for height, logged := index.Covered()+1, time.Now(); height <= top; height++ {
		if err := cmp.Or(ctx.Err(), s.indexAgain(ctx, height)); err != nil {
			return err
		}
		if time.Since(logged) > progressEvery {
			o.Log.Info("indexing the transactions of the chain", "height", height, "of", top)
			logged = time.Now()
		}
	}
	return nil
}

func (s *Store) indexAgain(ctx context.Context, height uint64) error {
	l, b, err := s.committedBlock(height)
	if err != nil {
		return err
	}
	repeats, err := s.repeatsIn(l, b)
	if err != nil {
		return err
	}
	s.index.Add(core.Commit{Tip: l.Tip, Txs: repeats.removeFrom(b.Txs)})
	spilled, err := s.index.Spill(l.Tip)
	if !spilled {
		return err
	}
	return cmp.Or(s.lookUp(releasePages), s.mergeIndex(ctx))
}

// spillIndex leaves merging to the background, since the largest file can take minutes.
func (s *Store) spillIndex() error {
	spilled, err := s.index.Spill(s.Durable())
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if !spilled || s.merging || s.open.Err() != nil {
		return err
	}
	s.merging = true
	s.background.Go(func() {
		err := s.guard(func() error { return s.mergeIndex(s.open) })
		s.mutex.Lock()
		defer s.mutex.Unlock()
		s.merging = false
		if s.open.Err() == nil {
			s.mergeFailure = cmp.Or(s.mergeFailure, err)
		}
	})
	return nil
}

// mergeIndex can do without room, as the files then stay as they are.
func (s *Store) mergeIndex(ctx context.Context) error {
	if err := s.index.Merge(ctx); !disk.IsFull(err) {
		return err
	}
	return nil
}
