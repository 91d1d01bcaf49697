package peerbook

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/textfile"
)

const (
	// FileName is the book's name in a data directory.
	FileName    = "peers.json"
	fileFormat  = "sievebench-peers/1"
	maxFileSize = 1 << 20
)

// A File is a saved book.
type File struct {
	// Ports has, for each listening address that leaves the port open, the one that it got last time.
	Ports map[string]uint16 `json:"ports,omitempty"`
	Peers []Entry           `json:"peers"`
}

type versioned struct {
	Format string `json:"format"`
	File
}

// Write replaces the file atomically.
func (f File) Write(path string) error {
	text, err := json.MarshalIndent(versioned{fileFormat, f}, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(path, append(text, '\n'))
}

// ReadFile reads a book in any Unicode encoding. Errors do not name the file.
func ReadFile(path string) (File, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return File{}, err
	}
	return parseFile(text)
}

func parseFile(text []byte) (File, error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return File{}, errors.New("the file is empty")
	}
	var head struct{ Format string }
	if err := json.Unmarshal(text, &head); err != nil {
		return File{}, explain(text, err)
	}
	if head.Format != fileFormat {
		return File{}, fmt.Errorf("its format is %.60q and not %s: it is another kind of file, or from a newer sievebench", head.Format, fileFormat)
	}
	var f File
	if err := json.Unmarshal(text, &f); err != nil {
		return File{}, explain(text, err)
	}
	if len(f.Peers) > MaxEntries {
		return File{}, fmt.Errorf("it lists %d peers, and may list %d", len(f.Peers), MaxEntries)
	}
	for i, e := range f.Peers {
		if !e.ID.wellFormed() || !e.Addr.IsValid() || !e.From.IsValid() || trust(e.Standing) < 0 {
			return File{}, fmt.Errorf("peer %d needs an id in base 58, an addr like 192.0.2.1:7400, a from like 192.0.2.1, and a standing of heard, met or dialled", i+1)
		}
	}
	return f, nil
}

func explain(text []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d is not valid JSON: %w", 1+bytes.Count(text[:max(0, syntax.Offset-1)], []byte("\n")), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d has a value of the wrong type or out of range (%.60s)", 1+bytes.Count(text[:mismatch.Offset], []byte("\n")), mismatch.Value)
	}
	return fmt.Errorf("an address is malformed: %.200s", err.Error())
}
