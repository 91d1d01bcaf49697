package discovery

import (
	"context"
	"encoding/binary"
	"io"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/sievebench/sievebench/internal/protocol/peerbook"
	"github.com/sievebench/sievebench/node/internal/transport"
)

const exchangeProtocol = "/peers/1"

// QuietLimit is the longest that a peer which takes part in the exchange sends nothing, with room for delay.
const QuietLimit = slowestRound + 1500*time.Millisecond

// Each side of a link opens one stream, and asks on it. A question is one byte, and its answer a frame.
type question byte

const (
	// askTime is answered with nanoseconds since 1970, in 8 little-endian bytes.
	askTime question = 1 + iota
	// askAddresses is answered with a peerbook.Answer.
	askAddresses
)

const (
	timeSize = 8

	// The rounds of questions on a new link come quickly, and then ever more slowly.
	firstRound, slowestRound = 100 * time.Millisecond, 2 * time.Second
	// From then on, addresses are asked for only every so often: sooner by a node that is short of links.
	wantingInterval, contentInterval = 5 * time.Second, time.Minute
	// A peer that does not answer, as one of an earlier version, is tried again ever more slowly too.
	slowestRetry = time.Minute

	answerTimeout = 10 * time.Second
	// A peer gets this many answers a second, on at most maxExchanges streams.
	answerRate, answerBurst = 2, 32
	maxExchanges            = 2
)

type asker struct {
	exchanges atomic.Int32
	answers   *rate.Limiter
}

func newAsker() *asker { return &asker{answers: rate.NewLimiter(answerRate, answerBurst)} }

func (s *Service) answerQuestions(stream network.Stream) {
	defer stream.Reset() //nolint:errcheck // the exchange is over either way
	from := s.askers.Of(stream.Conn().RemotePeer())
	exchanges := from.exchanges.Add(1)
	defer from.exchanges.Add(-1)
	for exchanges <= maxExchanges {
		var asked [1]byte
		_ = stream.SetDeadline(time.Now().Add(slowestRound + 2*answerTimeout)) // it fails only on a dead stream
		if _, err := io.ReadFull(stream, asked[:]); err != nil {
			return
		}
		answer, understood := s.answer(question(asked[0]), stream.Conn())
		if !understood || !from.answers.Allow() {
			break
		}
		if _, err := stream.Write(transport.Frame(answer)); err != nil {
			return
		}
	}
	s.Host.Dropped(transport.DropRequest)
}

func (s *Service) answer(q question, conn network.Conn) (answer []byte, understood bool) {
	switch q {
	case askTime:
		return binary.LittleEndian.AppendUint64(nil, uint64(s.Now().UnixNano())), true
	case askAddresses:
		id, ip := bookID(conn.RemotePeer()), transport.AddrPort(conn.RemoteMultiaddr()).Addr()
		s.consult(func(b *peerbook.Book) { answer = b.Tell(id, ip, *s.own.Load()).Encode() })
		return answer, true
	}
	return nil, false
}

func (s *Service) keepAsking(ctx context.Context, id transport.Peer) {
	for wait := firstRound; ; wait = min(2*wait, slowestRetry) {
		began := time.Now()
		_ = s.askRounds(ctx, id) // a peer that does not answer still relays
		if time.Since(began) > slowestRetry {
			wait = firstRound
		}
		if !transport.Sleep(ctx, wait) {
			return
		}
	}
}

func (s *Service) askRounds(ctx context.Context, id transport.Peer) error {
	opening, cancel := context.WithTimeout(network.WithNoDial(ctx, "connected peers only"), answerTimeout)
	defer cancel()
	stream, err := s.Host.NewStream(opening, id, s.Host.Protocol(exchangeProtocol))
	if err != nil {
		return err
	}
	end := func() { _ = stream.Reset() }
	defer end()
	defer context.AfterFunc(ctx, end)()
	var heard time.Time
	for wait := firstRound; ; wait = min(2*wait, slowestRound) {
		if !s.Off && (wait < slowestRound || time.Since(heard) > s.addressInterval()) {
			heard = time.Now()
			err = s.hearAddresses(stream, id)
		}
		if err == nil {
			err = s.readClock(stream, id)
		}
		if err != nil || !transport.Sleep(ctx, wait) {
			return err
		}
	}
}

func (s *Service) addressInterval() time.Duration {
	var wanting bool
	s.consult(func(b *peerbook.Book) { wanting = b.WantsPeers() })
	if wanting {
		return wantingInterval
	}
	return contentInterval
}

func put(stream network.Stream, q question, limit int) ([]byte, error) {
	_ = stream.SetDeadline(time.Now().Add(answerTimeout)) // it fails only on a dead stream
	if _, err := stream.Write([]byte{byte(q)}); err != nil {
		return nil, err
	}
	return transport.ReadFrame(stream, limit, func(int) {})
}

func (s *Service) hearAddresses(stream network.Stream, id transport.Peer) error {
	data, err := put(stream, askAddresses, peerbook.MaxAnswerSize)
	if err != nil {
		return err
	}
	answer, err := peerbook.DecodeAnswer(data)
	if err != nil {
		s.Host.Dropped(transport.DropBadReply)
		return err
	}
	s.consult(func(b *peerbook.Book) { b.Hear(bookID(id), answer) })
	return nil
}
