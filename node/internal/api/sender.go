package api

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
)

// piece is how much text a sender makes at once. A client that cannot take two counts as stalled.
const piece = 32 << 10

// A sender streams blocks as JSON, each on one line. It holds a piece and a transaction at most, so the
// seats of the readers are the budget of their memory. If the client or the store fails, it aborts the
// handler: a reply that is cut off must not look whole.
type sender struct {
	server *Server
	w      http.ResponseWriter
	chain  ChainReader
	// before and after frame a block.
	before func(text []byte, height uint64) []byte
	after  string

	text    []byte
	inBlock bool
	txs     int // of that block, so far
}

func (s *Server) newSender(w http.ResponseWriter, before func(text []byte, height uint64) []byte, after string) *sender {
	return &sender{server: s, w: w, chain: s.Node.NewChainReader(), before: before, after: after}
}

func abortOn(err error) {
	if err != nil {
		panic(http.ErrAbortHandler)
	}
}

func (s *sender) write(text string) { s.text = append(s.text, text...) }

// writeBlocks sends those from next to just before end, but for the last piece.
func (s *sender) writeBlocks(next, end uint64) {
	for next < end {
		next = s.fill(next, end)
		if len(s.text) >= piece {
			s.flush()
		}
	}
}

// fill makes a piece, and returns the height of the first block that it has not finished.
func (s *sender) fill(next, end uint64) uint64 {
	s.server.turns.await()
	defer s.server.turns.leave()
	for next < end && len(s.text) < piece {
		if !s.inBlock {
			b, err := s.chain.Open(next)
			abortOn(err)
			s.text = fmt.Appendf(s.before(s.text, next), `{"height":%d,"id":"%v","step":%d,"txs":[`, b.Height, b.ID, b.Step)
			s.inBlock, s.txs = true, 0
		}
		tx, err := s.chain.NextTx()
		abortOn(err)
		if tx == nil {
			s.write("]}" + s.after)
			s.inBlock, next = false, next+1
			continue
		}
		if s.txs > 0 {
			s.write(",")
		}
		// In base64, a transaction can end neither the line nor an event.
		s.text = append(base64.StdEncoding.AppendEncode(append(s.text, '"'), tx), '"')
		s.txs++
	}
	return next
}

// flush lets a client be slow, and aborts if it stalls.
func (s *sender) flush() {
	for part := range slices.Chunk(s.text, 2*piece) {
		s.server.extend(s.w, 0)
		_, err := s.w.Write(part)
		abortOn(err)
	}
	s.text = s.text[:0]
	abortOn(http.NewResponseController(s.w).Flush())
}
