package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

const (
	eventsPath = "/v1/events"
	eventsType = "text/event-stream"
	// eventsAtOnce lets a stream that is far behind end between two events when the node stops.
	eventsAtOnce = 64
)

// getEvents reads the chain at its client's pace. Nothing is queued for a reader, so none can hold anything up.
func (s *Server) getEvents(w http.ResponseWriter, r *http.Request) {
	next, err := s.firstEvent(r)
	if err != nil {
		refuse(w, http.StatusBadRequest, err)
		return
	}
	if !s.eventReaders.take() {
		s.refuseEvents(w, r, fmt.Errorf("the node has its limit of %d clients that read events", cap(s.eventReaders)))
		return
	}
	defer s.eventReaders.leave()
	beginEvents(w)
	if r.Method == http.MethodHead {
		return
	}
	out := s.newSender(w, func(text []byte, height uint64) []byte { return fmt.Appendf(text, "id: %d\ndata: ", height) }, "\n\n")
	out.write(openingID(r, next))
	for {
		out.flush()
		beat, cancel := context.WithTimeout(r.Context(), s.limits.heartbeat)
		err := s.Node.AwaitHeight(beat, next)
		cancel()
		switch quiet := errors.Is(err, context.DeadlineExceeded); {
		case r.Context().Err() != nil, err != nil && !quiet:
			s.extend(w, 0) // for the end of the stream
			return
		case quiet:
			out.write(":\n\n") // a comment keeps proxies from closing the stream, and finds dead clients
		default:
			end := min(next+eventsAtOnce, s.Node.Height()+1)
			out.writeBlocks(next, end)
			next = end
		}
	}
}

func beginEvents(w http.ResponseWriter) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds events back
	begin(w, http.StatusOK, eventsType)
}

// firstEvent prefers the header, since a client that reconnects sends its first URL again.
func (s *Server) firstEvent(r *http.Request) (uint64, error) {
	from, err := queryCount(r, "from", s.Node.Height()+1)
	if id := r.Header.Get("Last-Event-ID"); id != "" && err == nil {
		last, err := strconv.ParseUint(id, 10, 63)
		if err != nil {
			return 0, errors.New("the header Last-Event-ID must be the height of a block")
		}
		return last + 1, nil
	}
	return from, err
}

// openingID tells a client that has named no height where it stands, in case it must reconnect before the first event.
func openingID(r *http.Request, next uint64) string {
	if r.URL.Query().Has("from") || r.Header.Get("Last-Event-ID") != "" {
		return ""
	}
	return fmt.Sprintf("id: %d\n\n", next-1)
}

// refuseEvents gives an EventSource a stream that ends at once, since it never comes back after an error code.
func (s *Server) refuseEvents(w http.ResponseWriter, r *http.Request, cause error) {
	next, err := s.firstEvent(r)
	if err != nil || !strings.Contains(r.Header.Get("Accept"), eventsType) {
		s.refuseForNow(w, cause)
		return
	}
	beginEvents(w)
	fmt.Fprintf(w, ": %v\nretry: %d\n\n%s", cause, s.blockTime().Milliseconds(), openingID(r, next))
}
