package discovery

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/peerclock"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A clock must seem off at two checks in a row. They are far enough apart for new readings.
const clockCheck = slowestRound + 500*time.Millisecond

func (s *Service) readClock(stream network.Stream, id transport.Peer) error {
	asked, began := s.Now(), time.Now()
	data, err := put(stream, askTime, timeSize)
	roundTrip := time.Since(began)
	if err != nil {
		return err
	}
	if len(data) != timeSize {
		s.Host.Dropped(transport.DropBadReply)
		return transport.ErrMalformed
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if l := s.linked[id]; l != nil {
		l.clock.Add(peerclock.Read(asked, roundTrip, time.Unix(0, int64(binary.LittleEndian.Uint64(data)))))
	}
	return nil
}

// Clock compares this host's clock with its peers'. It is only for the operator: nothing that a node decides rests on it.
func (s *Service) Clock() peerclock.Estimate {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	var chosen, others []peerclock.Reading
	for _, l := range slices.SortedFunc(maps.Values(s.linked), func(a, b *linked) int { return a.since.Compare(b.since) }) {
		if r, known := l.clock.Best(); known && l.chosen {
			chosen = append(chosen, r)
		} else if known {
			others = append(others, r)
		}
	}
	return peerclock.Combine(chosen, others)
}

// Offsets returns this host's clock minus each peer's, as far as delays cannot explain it.
func (s *Service) Offsets() map[wire.Peer]time.Duration {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	offsets := map[wire.Peer]time.Duration{}
	for _, l := range s.linked {
		if r, known := l.clock.Best(); known {
			offsets[wire.Peer(l.id)] = peerclock.Combine([]peerclock.Reading{r}, nil).Certain
		}
	}
	return offsets
}

func (s *Service) watchClock(ctx context.Context) {
	reserve, complaints := s.Host.Genesis.Step-s.Host.Genesis.SendAt, rate.Sometimes{Interval: complaintInterval}
	for worried := false; transport.Sleep(ctx, clockCheck); {
		e := s.Clock()
		if worried && e.Worrying(reserve) {
			complaints.Do(func() {
				s.Host.Log.Warn("this host's clock differs from its peers', which can make messages late: check that it is synchronised",
					"ahead_by", e.Offset.Round(100*time.Microsecond), "reserve", reserve, "peers", e.Voters)
			})
		}
		worried = e.Worrying(reserve)
	}
}
