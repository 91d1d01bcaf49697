//go:build unix

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Each command would run for an hour, or for ever, so the test ends only if the interrupt works.
func TestAnInterruptLeavesAnEarlierFileWhole(t *testing.T) {
	dir := t.TempDir()
	saved, pipe := filepath.Join(dir, "saved"), filepath.Join(t.TempDir(), "pipe")
	if err := errors.Join(os.WriteFile(saved, []byte("earlier"), 0o600), syscall.Mkfifo(pipe, 0o600)); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{
		{"calibrate", "--duration", "1h", "--out", saved},
		{"prove", "--challenge", strings.Repeat("00", 32), "--weight", "2^40", "--paths", "1", "--out", saved},
		{"bench", "--out", saved},
		{"calibrate", "--check", pipe},
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		code := run(ctx, args, io.Discard, io.Discard)
		cancel()
		content, _ := os.ReadFile(saved)
		if entries, _ := os.ReadDir(dir); code != exitInterrupted || string(content) != "earlier" || len(entries) != 1 {
			t.Errorf("%v: exit code %d, content %q, files %v", args, code, content, entries)
		}
	}
}

func TestOutputThatIsLostFailsTheCommand(t *testing.T) {
	reader, broken := io.Pipe()
	_ = reader.Close()
	if code := run(t.Context(), []string{"backends"}, broken, io.Discard); code == 0 {
		t.Error("exit code 0")
	}
}
