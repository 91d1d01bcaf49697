// Package logqueue puts a queue before a log, so that a reader who is slow, hung or gone holds up nobody who logs.
package logqueue

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	length = 4096
	// closeTimeout is how long the last lines may take.
	closeTimeout = time.Second
)

// Queue writes lines in order, on a goroutine of its own. Past its length it drops them, and later says how many.
type Queue struct {
	lines            chan line
	closing, drained chan struct{}
	abandoned        atomic.Bool
	dropped          atomic.Uint64
}

type line struct {
	to     slog.Handler
	record slog.Record
}

// New returns a logger that never waits, and its queue.
func New(to slog.Handler) (*slog.Logger, *Queue) {
	q := &Queue{lines: make(chan line, length), closing: make(chan struct{}), drained: make(chan struct{})}
	go q.write(to)
	return slog.New(handler{to, q}), q
}

func (q *Queue) write(to slog.Handler) {
	defer close(q.drained)
	var told uint64
	for !q.abandoned.Load() {
		var l line
		select {
		case l = <-q.lines:
		case <-q.closing:
			if len(q.lines) == 0 {
				return
			}
			l = <-q.lines
		}
		_ = l.to.Handle(context.Background(), l.record) // a log that fails has nowhere to say so
		if dropped := q.Dropped(); dropped > told && len(q.lines) == 0 {
			slog.New(to).Warn("the log was not being read, and lines were dropped", "lines", dropped-told)
			told = dropped
		}
	}
}

// Dropped counts the lines that found the queue full.
func (q *Queue) Dropped() uint64 { return q.dropped.Load() }

// Close waits briefly for what is queued. No write begins after it.
func (q *Queue) Close() {
	close(q.closing)
	select {
	case <-q.drained:
	case <-time.After(closeTimeout):
		q.abandoned.Store(true)
	}
}

type handler struct {
	slog.Handler
	queue *Queue
}

func (h handler) Handle(_ context.Context, r slog.Record) error {
	select {
	case h.queue.lines <- line{h.Handler, r.Clone()}:
	default:
		h.queue.dropped.Add(1)
	}
	return nil
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.queue}
}
