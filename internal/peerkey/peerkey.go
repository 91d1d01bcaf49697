// Package peerkey keeps a node's secret peer key in a file of its own. That has two lines: the format, and in
// hexadecimal the key followed by its CRC-32C. A user may also give the key alone.
package peerkey

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"strings"

	"github.com/sievebench/sievebench/internal/textfile"
)

const format = "sievebench-peer-key/1"

// Text returns the file of a key.
func Text(key [32]byte) string {
	return fmt.Sprintf("%s\n%x%08x\n", format, key, crc32.Checksum(key[:], crc32.MakeTable(crc32.Castagnoli)))
}

// Read reads a key in any Unicode encoding. An error names the file, and never shows its text.
func Read(path string) (key [32]byte, err error) {
	text, err := textfile.Read(path, 4<<10)
	if err != nil {
		return key, fmt.Errorf("%s: %w", path, err)
	}
	whole := strings.ToLower(strings.Join(strings.Fields(string(text)), "\n")) + "\n"
	digits, sealed := strings.CutPrefix(whole, format)
	raw, err := hex.DecodeString(strings.TrimSpace(digits))
	copy(key[:], raw)
	switch {
	case sealed && whole != Text(key):
		return key, fmt.Errorf("%s: the peer key is damaged: restore it from a backup", path)
	case !sealed && (err != nil || len(raw) != len(key)):
		return key, fmt.Errorf("%s: a peer key is 64 hex digits, as openssl rand -hex 32 prints them, or a data directory's peer.key", path)
	}
	return key, nil
}

// ReadOrMake is Read, with a fresh key if there is no file.
func ReadOrMake(path string) (key [32]byte, err error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return Read(path)
	}
	if err != nil {
		return key, err
	}
	rand.Read(key[:])
	_, err = f.WriteString(Text(key))
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(path) // half a key would be refused for ever
	}
	return key, err
}
