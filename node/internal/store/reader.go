package store

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
)

const (
	idleReaders    = 4
	filesPerReader = 4
	// Pieces are read at one go if at most maxGap apart, up to maxSpan in all: a call costs as much as copying a gap.
	maxGap  = 8 << 10
	maxSpan = 1 << 20
)

// A reader reads segments for one caller at a time. It keeps a few open, since the system
// reads ahead only in a file that stays open.
type reader struct {
	dataDir string
	files   map[segmentID]*os.File
	span    []byte
	era     *sync.WaitGroup
}

func (r *reader) closeFiles() {
	for _, f := range r.files {
		_ = f.Close() // it was only read
	}
	clear(r.files)
}

// readers lends them out. No segment goes between a look-up and its read, if a reader was taken first.
type readers struct {
	mutex sync.Mutex
	idle  []*reader
	era   *sync.WaitGroup // counts those that were taken since the last retire
}

func (p *readers) take(dataDir string) *reader {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if p.era == nil {
		p.era = new(sync.WaitGroup)
	}
	p.era.Add(1)
	if len(p.idle) == 0 {
		return &reader{dataDir: dataDir, files: map[segmentID]*os.File{}, era: p.era}
	}
	r := p.idle[len(p.idle)-1]
	p.idle = p.idle[:len(p.idle)-1]
	return r
}

func (p *readers) release(r *reader) {
	defer r.era.Done()
	p.mutex.Lock()
	keep := r.era == p.era && len(p.idle) < idleReaders
	if keep {
		p.idle = append(p.idle, r)
	}
	p.mutex.Unlock()
	if !keep {
		r.closeFiles()
	}
}

// retire returns once all that were taken before it have closed their files. It holds up none that come later.
func (p *readers) retire() {
	p.mutex.Lock()
	idle, era := p.idle, p.era
	p.idle, p.era = nil, nil
	p.mutex.Unlock()
	for _, r := range idle {
		r.closeFiles()
	}
	if era != nil {
		era.Wait()
	}
}

// read returns the bytes of a place, checked.
func (r *reader) read(p place) ([]byte, error) { return r.readInto(nil, p) }

// readInto uses buffer if that is large enough.
func (r *reader) readInto(buffer []byte, p place) ([]byte, error) {
	if buffer == nil || uint64(cap(buffer)) < p.size {
		buffer = make([]byte, p.size)
	}
	data := buffer[:p.size]
	err := r.readAt(data[:p.own.size], p.own)
	if err == nil && p.list.size > 0 {
		shared := p.size - p.own.size
		copy(data[p.cut+shared:], data[p.cut:p.own.size])
		err = r.readShared(data[p.cut:][:shared], p.list)
	}
	if err == nil && digestOf(data) != p.digest {
		err = wrongBytes(p.own)
	}
	if err != nil {
		return nil, err
	}
	return data, nil
}

func wrongBytes(p piece) error {
	return damaged("what starts at byte %d of %s/%s has a wrong checksum", p.offset, segmentsName, p.segment.name())
}

func (r *reader) readShared(into []byte, at piece) error {
	list := make([]byte, at.size)
	if err := r.readAt(list, at); err != nil {
		return err
	}
	pieces, valid := decodePieces(list, uint64(len(into)))
	if !valid {
		return wrongBytes(at)
	}
	parts := make([]part, len(pieces))
	for i, p := range pieces {
		parts[i], into = part{p, into[:p.size]}, into[p.size:]
	}
	return r.readParts(parts)
}

func (r *reader) readParts(parts []part) (err error) {
	slices.SortFunc(parts, func(a, b part) int { return cmp.Or(cmp.Compare(a.segment, b.segment), cmp.Compare(a.offset, b.offset)) })
	for len(parts) > 0 && err == nil {
		parts, err = r.readNeighbours(parts)
	}
	return err
}

// A part is a piece, and where it goes.
type part struct {
	piece
	into []byte
}

// readNeighbours reads the first of some sorted parts with those that lie near it, and returns the rest.
func (r *reader) readNeighbours(parts []part) ([]part, error) {
	span, count := parts[0].piece, 1
	for _, p := range parts[1:] {
		size := max(span.end(), p.end()) - span.offset
		if p.segment != span.segment || p.offset > span.end()+maxGap || size > maxSpan {
			break
		}
		span.size, count = size, count+1
	}
	if count == 1 {
		return parts[1:], r.readAt(parts[0].into, span)
	}
	r.span = slices.Grow(r.span[:0], int(span.size))[:span.size]
	if err := r.readAt(r.span, span); err != nil {
		return nil, err
	}
	for _, p := range parts[:count] {
		copy(p.into, r.span[p.offset-span.offset:])
	}
	return parts[count:], nil
}

func (r *reader) readAt(into []byte, p piece) (err error) {
	f := r.files[p.segment]
	if f == nil {
		if f, err = os.Open(p.segment.path(r.dataDir)); errors.Is(err, fs.ErrNotExist) {
			return missingSegment(p.segment)
		} else if err != nil {
			return err
		}
		if len(r.files) == filesPerReader {
			r.closeFiles()
		}
		r.files[p.segment] = f
	}
	if _, err = f.ReadAt(into, int64(p.offset)); errors.Is(err, io.EOF) {
		return damaged("%s/%s ends before byte %d", segmentsName, p.segment.name(), p.end())
	}
	return err
}
