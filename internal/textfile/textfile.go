// Package textfile reads text files as people really save them: with a byte-order mark, in UTF-16,
// or with CRLF line ends.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Open returns the file's text in UTF-8, without a byte-order mark. Line ends, and bytes that are not
// UTF-8, come through as they are. Reading fails past limit bytes of the file. Errors do not name the file.
func Open(path string, limit int64) (io.ReadCloser, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, withoutPath(err)
	}
	if info, err := f.Stat(); err == nil && !info.IsDir() && info.Size() > limit {
		return nil, errors.Join(tooLarge(limit), f.Close())
	}
	raw := bufio.NewReader(&limited{f, limit, limit})
	start, err := raw.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, errors.Join(err, f.Close())
	}
	var text io.Reader = raw
	if wide := detect(start); wide != nil {
		text = wide.NewDecoder().Reader(raw)
	} else if mark := []byte("\ufeff"); bytes.HasPrefix(start, mark) {
		_, _ = raw.Discard(len(mark)) // they are in the buffer
	}
	return struct {
		io.Reader
		io.Closer
	}{text, f}, nil
}

// Read returns the whole of what Open would, and refuses text that is not valid Unicode.
func Read(path string, limit int64) ([]byte, error) {
	r, err := Open(path, limit)
	if err != nil {
		return nil, err
	}
	text, err := io.ReadAll(r)
	if err := errors.Join(err, r.Close()); err != nil {
		return nil, err
	}
	if utf8.Valid(text) {
		return text, nil
	}
	line := 1
	for rest := range bytes.Lines(text) {
		if !utf8.Valid(rest) {
			break
		}
		line++
	}
	return nil, fmt.Errorf("line %d is not UTF-8 or UTF-16 text: if this is the right file, save it as UTF-8", line)
}

// detect finds an encoding other than UTF-8 by its byte-order mark, or else by the zero byte of the
// ASCII character with which all our formats start.
func detect(start []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(start, []byte{0xff, 0xfe, 0, 0}), bytes.HasPrefix(start, []byte{0, 0, 0xfe, 0xff}):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM)
	case bytes.HasPrefix(start, []byte{0xff, 0xfe}), bytes.HasPrefix(start, []byte{0xfe, 0xff}), len(start) > 1 && start[0] != 0 && start[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case len(start) > 1 && start[0] == 0 && start[1] != 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

type limited struct {
	io.Reader
	left, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.Reader.Read(p)
	if l.left -= int64(n); l.left < 0 {
		return 0, tooLarge(l.limit)
	}
	return n, withoutPath(err)
}

func tooLarge(limit int64) error {
	return fmt.Errorf("the file is larger than the limit of %s", humanize.IBytes(uint64(limit)))
}

func withoutPath(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

// Line returns the number of the line that a decoder was in, once it had read that many bytes.
func Line(text []byte, read int64) int { return 1 + bytes.Count(text[:max(0, read-1)], []byte("\n")) }
