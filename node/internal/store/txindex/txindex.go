// Package txindex finds the height at which a transaction committed, in memory that does not grow with the chain.
//
// The latest transactions are in a map. The others are in a few sorted files, each for a run of blocks, which
// are written once and merged as they pile up. All of it follows from the chain, so nothing here needs a log:
// whatever is missing at a start, the caller adds again.
package txindex

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// Limits say when memory goes to a file. The bytes are those of blocks, which a start has to read again.
type Limits struct{ Txs, Bytes int }

// DefaultLimits take about 6 MB of memory.
var DefaultLimits = Limits{Txs: 1 << 17, Bytes: 64 << 20}

const (
	// blockCost is about as many bytes as take as long to read as an empty block.
	blockCost = 1 << 10
	// growth is how many times larger a run is than all later ones together. More means fewer to read, and more to write.
	growth = 4
)

// A fingerprint stands for an ID. It is keyed, since those who send transactions could otherwise crowd one page.
type fingerprint [16]byte

// Index is safe for concurrent use, but for two calls of Spill at once, or two of Merge.
type Index struct {
	dir    string
	limits Limits
	secret [32]byte

	// mutex is never held while the disk is used.
	mutex       sync.Mutex
	latest      map[fingerprint]uint64
	latestBytes int
	runs        []*run // oldest first. It is replaced, and never changed in place
}

// Open takes the files in dir that cover the chain from its start without a gap, and removes the rest.
// inChain says whether a block is in the durable chain. The caller then adds the blocks after Covered.
func Open(dir string, limits Limits, inChain func(core.Tip) (bool, error)) (*Index, error) {
	x := &Index{dir: dir, limits: limits, latest: map[fingerprint]uint64{}}
	rand.Read(x.secret[:])
	found, err := openRuns(dir)
	// A crash may have left a merged run beside its parts.
	slices.SortFunc(found, func(a, b *run) int {
		return cmp.Or(cmp.Compare(a.first, b.first), cmp.Compare(b.tip.Height, a.tip.Height))
	})
	for _, r := range found {
		fits := err == nil && r.first == x.Covered()+1 && (r.first == 1 || r.secret == x.secret)
		if fits {
			fits, err = inChain(r.tip)
		}
		switch {
		case err != nil:
			_ = r.file.Close() // it was only read
		case fits:
			x.runs, x.secret = append(x.runs, r), r.secret
		default:
			err = r.remove()
		}
	}
	if err != nil {
		return nil, errors.Join(err, x.Close())
	}
	return x, nil
}

// openRuns removes drafts, and the files whose end is damaged.
func openRuns(dir string) (runs []*run, err error) {
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, f := range files {
		if err != nil || !strings.HasPrefix(f.Name(), namePrefix) {
			continue
		}
		var r *run
		path := filepath.Join(dir, f.Name())
		if r, err = openRun(path); err == nil {
			runs = append(runs, r)
		} else if errors.As(err, new(DamageError)) {
			err = disk.Remove(path)
		}
	}
	return runs, err
}

func (x *Index) currentRuns() []*run {
	x.mutex.Lock()
	defer x.mutex.Unlock()
	return x.runs
}

// Covered returns the height up to which the files have every transaction.
func (x *Index) Covered() uint64 {
	runs := x.currentRuns()
	if len(runs) == 0 {
		return 0
	}
	return runs[len(runs)-1].tip.Height
}

// Size returns the bytes of the files.
func (x *Index) Size() (size int64) {
	for _, r := range x.currentRuns() {
		size += int64(r.pages+1) * pageSize
	}
	return size
}

func (x *Index) fingerprint(id core.ID) fingerprint {
	var keyed [48]byte // one block of SHA-256
	copy(keyed[copy(keyed[:], id[:]):], x.secret[:])
	sum := sha256.Sum256(keyed[:])
	return fingerprint(sum[:])
}

// Add notes the transactions of the next block, none of which it has yet. It never uses the disk.
func (x *Index) Add(c core.Commit) {
	prints, size := make([]fingerprint, len(c.Txs)), blockCost
	for i, tx := range c.Txs {
		prints[i], size = x.fingerprint(core.TxID(tx)), size+len(tx)
	}
	x.mutex.Lock()
	defer x.mutex.Unlock()
	for _, f := range prints {
		x.latest[f] = c.Height
	}
	x.latestBytes += size
}

// Find returns the height of a transaction, or 0. It reads about one page of each file, and waits for no write.
func (x *Index) Find(id core.ID) (height uint64, err error) {
	f := x.fingerprint(id)
	for {
		x.mutex.Lock()
		height, runs := x.latest[f], x.runs
		x.mutex.Unlock()
		for i := len(runs) - 1; i >= 0 && height == 0 && err == nil; i-- {
			height, err = runs[i].find(f)
		}
		if !x.mergedAway(runs, err) {
			return height, err
		}
		err = nil
	}
}

// mergedAway reports whether err only means that a merge has replaced some of these runs.
func (x *Index) mergedAway(runs []*run, err error) bool {
	return errors.Is(err, os.ErrClosed) && !slices.Equal(runs, x.currentRuns())
}

// Spill moves the transactions up to a durable tip from memory to a file, if memory is past its limits.
func (x *Index) Spill(durable core.Tip) (spilled bool, err error) {
	first := x.Covered() + 1
	x.mutex.Lock()
	if len(x.latest) < x.limits.Txs && x.latestBytes < x.limits.Bytes || durable.Height < first {
		x.mutex.Unlock()
		return false, nil
	}
	entries := make(sortedEntries, 0, len(x.latest))
	for f, height := range x.latest {
		if height <= durable.Height {
			entries = append(entries, entry{f, height})
		}
	}
	x.latestBytes = 0
	x.mutex.Unlock()

	slices.SortFunc(entries, entry.compare)
	if err := errors.Join(os.MkdirAll(x.dir, 0o700), disk.SyncDir(filepath.Dir(x.dir))); err != nil {
		return false, err
	}
	r, err := writeRun(context.Background(), x.dir, trailer{secret: x.secret, first: first, tip: durable, count: uint64(len(entries))}, &entries)
	if err != nil {
		return false, err
	}

	x.mutex.Lock()
	defer x.mutex.Unlock()
	x.runs = append(slices.Clip(x.runs), r)
	maps.DeleteFunc(x.latest, func(_ fingerprint, height uint64) bool { return height <= durable.Height })
	x.latest = maps.Collect(maps.All(x.latest)) // a map never shrinks
	return true, nil
}

// Merge makes one file of the latest ones, until each is far larger than those after it. It needs room for the
// result, and leaves the files as they were if it fails or ctx ends.
func (x *Index) Merge(ctx context.Context) error {
	for {
		runs := x.currentRuns()
		from := x.firstToMerge(runs)
		parts := runs[from:]
		if len(parts) < 2 {
			return nil
		}
		whole := trailer{secret: x.secret, first: parts[0].first, tip: parts[len(parts)-1].tip}
		for _, r := range parts {
			whole.count += r.count
		}
		merged, err := writeRun(ctx, x.dir, whole, newMerger(parts))
		if err != nil {
			return err
		}
		x.mutex.Lock()
		x.runs = slices.Concat(runs[:from], []*run{merged}, x.runs[len(runs):])
		x.mutex.Unlock()
		for _, r := range parts {
			_ = r.remove() // or else the next start does, as while a backup reads it on Windows
		}
	}
}

// firstToMerge returns the place of the oldest run that is not far larger than all later ones together.
func (x *Index) firstToMerge(runs []*run) int {
	from, later := len(runs), uint64(0)
	for i, r := range slices.Backward(runs) {
		if r.count < growth*later+uint64(x.limits.Txs) {
			from = i
		}
		later += r.count
	}
	return from
}

// Scrub checks every page, and calls pace after each megabyte. It returns nil if that returns false.
func (x *Index) Scrub(pace func() bool) error {
	runs := x.currentRuns()
	for _, r := range runs {
		// A merge has checked the pages of those that it replaced.
		if err := r.scrub(pace); err != nil && !x.mergedAway(runs, err) {
			return err
		}
	}
	return nil
}

// Close removes the files that were found damaged, so that the next start makes them anew.
func (x *Index) Close() (err error) {
	for _, r := range x.currentRuns() {
		if r.damaged.Load() {
			err = errors.Join(err, r.remove())
		} else {
			_ = r.file.Close() // it was only read
		}
	}
	return err
}
