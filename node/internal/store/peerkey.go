package store

import (
	"bufio"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/sievebench/sievebench/internal/peerkey"
	"github.com/sievebench/sievebench/node/internal/disk"
)

// peerKeyName is a file of its own, so that a copy of a data directory can be given a new key.
const peerKeyName = "peer.key"

func (s *Store) loadPeerKey(log *slog.Logger) (err error) {
	path := filepath.Join(s.dir, peerKeyName)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if s.state.Step() > 0 {
			log.Warn("the data directory has no " + peerKeyName + ", so the node takes a new peer ID")
		}
		rand.Read(s.PeerSeed[:])
		return savePeerKey(s.dir, s.PeerSeed)
	}
	s.PeerSeed, err = peerkey.Read(path)
	if err != nil {
		return fmt.Errorf("%w, or move it away for a new peer ID", err)
	}
	return nil
}

func savePeerKey(dir string, seed [32]byte) error {
	return disk.Replace(filepath.Join(dir, peerKeyName), func(w *bufio.Writer) error {
		_, err := w.WriteString(peerkey.Text(seed))
		return err
	})
}
