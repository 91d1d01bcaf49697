package discovery

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const (
	// A change is saved within saveCheck, but peers cannot make a node write more than once in saveInterval for long.
	saveCheck, saveInterval = 250 * time.Millisecond, 30 * time.Second
	saveBurst               = 16
)

func (s *Service) bookPath() string { return filepath.Join(s.Dir, peerbook.FileName) }

// readBook never keeps a node from starting: the given peers may be all that it needs.
func (s *Service) readBook() peerbook.File {
	if s.Off {
		return peerbook.File{}
	}
	path := s.bookPath()
	saved, err := peerbook.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		aside := path + ".unread-" + time.Now().UTC().Format("20060102T150405")
		err = errors.Join(err, os.Rename(path, aside))
		s.Host.Log.Warn("cannot read the address book, so it is set aside and a new one begun", "file", aside, "cause", oneLine(err))
	}
	return saved
}

func (s *Service) keepBookSaved(ctx context.Context) {
	allowance, complaints := rate.NewLimiter(rate.Every(saveInterval), saveBurst), rate.Sometimes{Interval: time.Hour}
	var saved *uint64
	for running := true; running; {
		running = transport.Sleep(ctx, saveCheck)
		var file *peerbook.File
		var changes uint64
		s.consult(func(b *peerbook.Book) {
			changes = b.Changes()
			if (saved == nil || changes != *saved) && (allowance.Allow() || !running) {
				file = &peerbook.File{Ports: s.ports, Peers: b.Entries()}
			}
		})
		if file == nil {
			continue
		}
		if err := file.Write(s.bookPath()); err != nil {
			complaints.Do(func() { s.Host.Log.Warn("cannot save the address book, so a restart may need --peer", "cause", err) })
		} else {
			saved = &changes
		}
	}
}
