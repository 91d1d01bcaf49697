package txindex

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// A run's file is pages of entries in the order of their fingerprints, and then a page with the trailer.
// Fingerprints are spread evenly, so each has a home page that follows from its value. An entry lies there,
// or as soon after it as there is room.
const (
	namePrefix = "blocks-"
	pageSize   = 1 << 10
	entrySize  = len(fingerprint{}) + 8
	pageSlots  = (pageSize - crc32.Size) / entrySize
	// pageLoad entries share a home on average. With more, look-ups would often need a second page.
	pageLoad = 34
)

var (
	order      = binary.BigEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// DamageError means that a file of the index has other content than it was given.
type DamageError struct{ Name string }

func (e DamageError) Error() string { return e.Name + " has a wrong checksum" }

// An entry of height 0 is an empty slot, or the end of some entries.
type entry struct {
	fingerprint
	height uint64
}

func (e entry) compare(other entry) int { return bytes.Compare(e.fingerprint[:], other.fingerprint[:]) }

type page [pageSize]byte

func (p *page) entry(slot int) entry {
	data := p[slot*entrySize:]
	return entry{fingerprint(data), order.Uint64(data[len(fingerprint{}):])}
}

func (p *page) setEntry(slot int, e entry) {
	data := p[slot*entrySize:]
	order.PutUint64(data[copy(data, e.fingerprint[:]):], e.height)
}

// checksum starts from a seed, so that a page is valid only in its own place.
func (p *page) checksum(seed uint32) uint32 {
	return crc32.Update(seed, castagnoli, p[:pageSize-crc32.Size])
}

func (p *page) seal(seed uint32) { order.PutUint32(p[pageSize-crc32.Size:], p.checksum(seed)) }

func (p *page) isSealed(seed uint32) bool {
	return order.Uint32(p[pageSize-crc32.Size:]) == p.checksum(seed)
}

// A trailer describes a run: the transactions of the blocks from the height first up to tip.
type trailer struct {
	secret       [32]byte
	first        uint64
	tip          core.Tip
	count, pages uint64
}

const trailerSeed = 1

func (t trailer) encode() *page {
	p := new(page)
	data := append(append(p[:0], t.secret[:]...), t.tip.ID[:]...)
	for _, n := range []uint64{t.first, t.tip.Height, t.count, t.pages} {
		data = order.AppendUint64(data, n)
	}
	p.seal(trailerSeed)
	return p
}

func decodeTrailer(p *page) (t trailer) {
	data := p[copy(t.secret[:], p[:]):]
	data = data[copy(t.tip.ID[:], data):]
	for i, n := range []*uint64{&t.first, &t.tip.Height, &t.count, &t.pages} {
		*n = order.Uint64(data[8*i:])
	}
	return t
}

func (t trailer) name() string { return fmt.Sprintf("%s%d-%d", namePrefix, t.first, t.tip.Height) }

func (t trailer) seed(page uint64) uint32 {
	return order.Uint32(t.tip.ID[:]) + uint32(t.first<<16+page) | 1<<31
}

func (t trailer) home(f fingerprint) uint64 {
	home, _ := bits.Mul64(order.Uint64(f[:]), t.count/pageLoad+1)
	return home
}

// A run is a file that never changes.
type run struct {
	trailer
	file    *os.File
	damaged atomic.Bool
}

func openRun(path string) (*run, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	r := &run{file: file}
	if err := r.readTrailer(); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return r, nil
}

func (r *run) readTrailer() error {
	info, err := r.file.Stat()
	if err != nil {
		return err
	}
	var last page
	if err := r.readAt(last[:], max(0, info.Size()-pageSize)); err != nil {
		return err
	}
	r.trailer = decodeTrailer(&last)
	if !last.isSealed(trailerSeed) || uint64(info.Size()) != (r.pages+1)*pageSize || info.Name() != r.name() {
		return r.damage()
	}
	return nil
}

func (r *run) damage() error {
	r.damaged.Store(true)
	return DamageError{filepath.Base(r.file.Name())}
}

func (r *run) readAt(into []byte, offset int64) error {
	_, err := r.file.ReadAt(into, offset)
	if errors.Is(err, io.EOF) {
		return r.damage()
	}
	return err
}

// readPages fills into with checked pages, from one on.
func (r *run) readPages(into []byte, from uint64) error {
	if err := r.readAt(into, int64(from)*pageSize); err != nil {
		return err
	}
	for ; len(into) > 0; into, from = into[pageSize:], from+1 {
		if !(*page)(into).isSealed(r.seed(from)) {
			return r.damage()
		}
	}
	return nil
}

var sparePages = sync.Pool{New: func() any { return new(page) }}

func (r *run) find(f fingerprint) (height uint64, err error) {
	p, _ := sparePages.Get().(*page)
	defer sparePages.Put(p)
	for number := r.home(f); number < r.pages; number++ {
		if err := r.readPages(p[:], number); err != nil {
			return 0, err
		}
		for slot := range pageSlots {
			e := p.entry(slot)
			if e.fingerprint == f || e.height == 0 {
				return e.height, nil
			}
			if order.Uint64(e.fingerprint[:]) > order.Uint64(f[:]) {
				return 0, nil
			}
		}
	}
	return 0, nil
}

func (r *run) scrub(pace func() bool) error {
	const portion = (1 << 20) / pageSize
	buffer := make([]byte, min(portion, r.pages)*pageSize)
	for from := uint64(0); from < r.pages && pace(); from += portion {
		if err := r.readPages(buffer[:min(portion, r.pages-from)*pageSize], from); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) remove() error {
	_ = r.file.Close() // it was only read
	return disk.Remove(r.file.Name())
}
