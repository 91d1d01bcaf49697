package main

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/libp2p/go-libp2p/gologshim"
)

type logFormat string

const (
	textLog logFormat = "text"
	jsonLog logFormat = "json"
)

func logFormatFlag(target *logFormat) parsedFlag[logFormat] {
	parse := func(text string) (logFormat, error) {
		if format := logFormat(strings.ToLower(text)); format == textLog || format == jsonLog {
			return format, nil
		}
		return textLog, errors.New("want text or json")
	}
	return parsedFlag[logFormat]{target, "format", parse, func(f logFormat) string { return string(f) }}
}

func logLevelFlag(target *slog.Level) parsedFlag[slog.Level] {
	levels := map[string]slog.Level{"debug": slog.LevelDebug, "info": slog.LevelInfo, "warn": slog.LevelWarn, "warning": slog.LevelWarn, "error": slog.LevelError}
	parse := func(text string) (slog.Level, error) {
		level, known := levels[strings.ToLower(text)]
		if !known {
			return level, errors.New("want debug, info, warn or error")
		}
		return level, nil
	}
	return parsedFlag[slog.Level]{target, "level", parse, func(l slog.Level) string { return strings.ToLower(l.String()) }}
}

// nodeLog quotes and escapes values, so that a peer's text stays text.
func nodeLog(w io.Writer) *slog.Logger { return slog.New(slog.NewTextHandler(w, nil)) }

// startLog is nodeLog with choices. In JSON it takes over all of standard error: libp2p's own errors,
// and the cause of the exit.
func (c *console) startLog(format logFormat, level slog.Level) *slog.Logger {
	if format == textLog {
		return slog.New(slog.NewTextHandler(c.err, &slog.HandlerOptions{Level: level}))
	}
	gologshim.SetDefaultHandler(slog.NewJSONHandler(c.err, &slog.HandlerOptions{Level: slog.LevelError, ReplaceAttr: asJSON}))
	log := slog.New(slog.NewJSONHandler(c.err, &slog.HandlerOptions{Level: level, ReplaceAttr: asJSON}))
	c.jsonLog.Store(log)
	return log
}

// outliveLogReader makes a write to a closed pipe fail, where it would end the process.
func outliveLogReader() { signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) }

// asJSON gives durations their unit, and writes IDs as text and not as arrays of bytes.
func asJSON(_ []string, a slog.Attr) slog.Attr {
	if a.Value.Kind() == slog.KindDuration {
		return slog.Float64(a.Key+"_seconds", a.Value.Duration().Seconds())
	}
	if text, is := a.Value.Any().(fmt.Stringer); is && a.Value.Kind() == slog.KindAny {
		return slog.String(a.Key, text.String())
	}
	return a
}
