package api

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/pool"
)

const maxWait = 10 * time.Minute

type txReply struct {
	ID     string `json:"id"`
	Status string `json:"status"`
	Height uint64 `json:"height,omitempty"`
	// Warning says why a pending transaction may be long in committing.
	Warning string `json:"warning,omitempty"`
}

func (s *Server) postTx(w http.ResponseWriter, r *http.Request) {
	// One byte too many is enough for the pool to refuse it, and to count that.
	limit := s.Genesis.MaxTxSize()
	body, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	if err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	s.withWait(w, r, func(wait time.Duration) {
		id, height, err := s.Node.Submit(body)
		switch _, invalid := errors.AsType[pool.InvalidError](err); {
		case invalid && len(body) > limit:
			refuse(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the transaction is too large: it may have %d bytes", limit))
		case invalid:
			refuse(w, http.StatusBadRequest, err)
		case errors.Is(err, pool.ErrFull), errors.Is(err, pool.ErrDiskFull), errors.Is(err, pool.ErrUnstarted):
			s.refuseForNow(w, err)
		case err != nil:
			refuse(w, http.StatusInternalServerError, errStopping)
		default:
			s.answerTx(w, r, id, height, wait)
		}
	})
}

func (s *Server) getTx(w http.ResponseWriter, r *http.Request) {
	digits, err := hex.DecodeString(r.PathValue("id"))
	if err != nil || len(digits) != len(core.ID{}) {
		refuse(w, http.StatusBadRequest, errors.New("the ID of a transaction is its SHA-256 hash, in 64 hexadecimal digits"))
		return
	}
	id := core.ID(digits)
	s.withWait(w, r, func(wait time.Duration) {
		switch height, known, err := s.Node.Find(id); {
		case err != nil:
			refuse(w, http.StatusInternalServerError, errStopping)
		case !known:
			refuse(w, http.StatusNotFound, errors.New("the transaction is neither in this node's pool nor in its chain"))
		default:
			s.answerTx(w, r, id, height, wait)
		}
	})
}

// withWait seats a client that wants to wait before anything else is done, so that a refusal changes nothing.
func (s *Server) withWait(w http.ResponseWriter, r *http.Request, serve func(wait time.Duration)) {
	var wait time.Duration
	if query := r.URL.Query(); query.Has("wait") {
		var err error
		if wait, err = time.ParseDuration(query.Get("wait")); err != nil || wait < 0 || wait > maxWait {
			refuse(w, http.StatusBadRequest, fmt.Errorf("wait must be a duration like 30s, of at most %.0fm", maxWait.Minutes()))
			return
		}
	}
	if wait > 0 {
		if !s.waiters.take() {
			s.refuseForNow(w, fmt.Errorf("the node has its limit of %d waiting clients: leave out wait, or try again", cap(s.waiters)))
			return
		}
		defer s.waiters.leave()
	}
	serve(wait)
}

func (s *Server) answerTx(w http.ResponseWriter, r *http.Request, id core.ID, height uint64, wait time.Duration) {
	if height == 0 && wait > 0 {
		s.extend(w, wait)
		ctx, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		height = s.awaitTx(ctx, id)
	}
	if height > 0 {
		reply(w, http.StatusOK, txReply{ID: id.String(), Status: "committed", Height: height})
		return
	}
	pending := txReply{ID: id.String(), Status: "pending"}
	if now := s.Node.Status(); !now.Ready() {
		pending.Warning = whyNotReady(now)
	}
	reply(w, http.StatusAccepted, pending)
}

// awaitTx returns 0 if ctx ends or the node stops first.
func (s *Server) awaitTx(ctx context.Context, id core.ID) uint64 {
	for {
		top := s.Node.Height() // before the look-up, or a block between the two would be missed
		height, _, err := s.Node.Find(id)
		if height > 0 || err != nil || s.Node.AwaitHeight(ctx, top+1) != nil {
			return height
		}
	}
}
