package pool

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// The file is the format and a line feed, a mark, and then a record for each transaction: its length, itself and a
// checksum. The mark is a size up to which the file has been synced, and a checksum. A fault before that size is
// damage. One after it is a write that a crash has cut short, and for which no client had an answer.
const (
	// FileName is the pool's file in a data directory.
	FileName   = "pending.bin"
	family     = "sievebench-pending/"
	format     = family + "2"
	markOffset = len(format) + 1
	headerSize = markOffset + 8 + crc32.Size
	lengthSize = 4
	// slack is how much the file may have beyond twice its promises, before it is written anew.
	slack = 1 << 20
)

var (
	errDamaged = errors.New("the file is damaged")
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// A journal is the file of a pool. It is for one goroutine at a time.
type journal struct {
	path string
	// file is nil until this process has written it whole, and again after a write has failed.
	file *os.File
	size int64
}

func (t tally) fileSize() int64 { return int64(headerSize + t.count*(lengthSize+crc32.Size) + t.bytes) }

// seal appends the checksum of data[from:].
func seal(data []byte, from int) []byte {
	return order.AppendUint32(data, crc32.Checksum(data[from:], castagnoli))
}

func isSealed(data []byte) bool {
	end := len(data) - crc32.Size
	return order.Uint32(data[end:]) == crc32.Checksum(data[:end], castagnoli)
}

func mark(synced int64) []byte { return seal(order.AppendUint64(nil, uint64(synced)), 0) }

func appendRecord(data, tx []byte) []byte {
	return seal(append(order.AppendUint32(data, uint32(len(tx))), tx...), len(data))
}

func (j *journal) needsRewrite(promised tally) bool {
	return j.file == nil || j.size > 2*promised.fileSize()+slack
}

// rewrite replaces the file, or removes it if there is nothing to keep.
func (j *journal) rewrite(txs [][]byte) error {
	if err := j.close(); err != nil { // Windows does not replace an open file
		return err
	}
	if len(txs) == 0 {
		return disk.Remove(j.path)
	}
	var all tally
	for _, tx := range txs {
		all.add(tx)
	}
	err := disk.Replace(j.path, func(w *bufio.Writer) error {
		_, _ = w.Write(append([]byte(format+"\n"), mark(all.fileSize())...))
		for _, tx := range txs {
			_, _ = w.Write(appendRecord(w.AvailableBuffer(), tx))
		}
		return nil
	})
	if err != nil {
		return err
	}
	j.size = all.fileSize()
	j.file, err = os.OpenFile(j.path, os.O_WRONLY, 0)
	return err
}

// append syncs once, and so the mark can vouch only for the writes before this one.
func (j *journal) append(txs [][]byte) error {
	var records []byte
	for _, tx := range txs {
		records = appendRecord(records, tx)
	}
	_, err := j.file.WriteAt(records, j.size)
	if err == nil {
		_, err = j.file.WriteAt(mark(j.size), int64(markOffset))
	}
	if err == nil {
		err = j.file.Sync()
	}
	if err != nil {
		return errors.Join(err, j.file.Truncate(j.size), j.close())
	}
	j.size += int64(len(records))
	return nil
}

func (j *journal) close() (err error) {
	if j.file != nil {
		err = j.file.Close()
	}
	j.file = nil
	return err
}

// read gives each transaction of the file, if there is one, to take.
func (j *journal) read(take func(tx []byte) error) error {
	_ = os.Remove(j.path + disk.DraftSuffix) // a crash may have left it, and it only takes room
	file, err := os.OpenFile(j.path, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return errors.Unwrap(err) // the caller names the file
	}
	// A killed process may not have synced its last write, whose transactions now count as kept.
	return errors.Join(readAnyFormat(bufio.NewReaderSize(file, 64<<10), take), file.Sync(), file.Close())
}

func readAnyFormat(r *bufio.Reader, take func(tx []byte) error) error {
	start, err := r.Peek(headerSize)
	if err != nil {
		return shortAsDamage(err)
	}
	switch found, _, _ := strings.Cut(string(start), "\n"); {
	case found == format:
		return readRecords(r, take)
	case found == formatV1:
		return readV1(r, take)
	case strings.HasPrefix(found, family):
		return fmt.Errorf("the format is %q, and this release reads %q", found, format)
	}
	return errDamaged
}

func readRecords(r io.Reader, take func(tx []byte) error) error {
	header := make([]byte, headerSize)
	if _, err := io.ReadFull(r, header); err != nil || !isSealed(header[markOffset:]) {
		return errDamaged
	}
	for at, synced := uint64(headerSize), order.Uint64(header[markOffset:]); ; {
		tx, err := readRecord(r)
		if errors.Is(err, errDamaged) && at >= synced {
			return nil
		}
		if err != nil {
			return err
		}
		if err := take(tx); err != nil {
			return err
		}
		at += uint64(lengthSize + len(tx) + crc32.Size)
	}
}

func readRecord(r io.Reader) (tx []byte, err error) {
	var length [lengthSize]byte
	if _, err := io.ReadFull(r, length[:]); err != nil {
		return nil, shortAsDamage(err)
	}
	size := order.Uint32(length[:])
	if size == 0 || size > mmr.MaxTxSize {
		return nil, errDamaged
	}
	record := make([]byte, lengthSize+size+crc32.Size)
	copy(record, length[:])
	if _, err := io.ReadFull(r, record[lengthSize:]); err != nil {
		return nil, shortAsDamage(err)
	}
	if !isSealed(record) {
		return nil, errDamaged
	}
	return record[lengthSize:][:size:size], nil
}

func shortAsDamage(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errDamaged
	}
	return err
}
