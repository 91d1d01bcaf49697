package logqueue

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
)

func TestAHungReaderCostsOnlyLinesAndIsToldOfThem(t *testing.T) {
	reader, writer := io.Pipe()
	log, queue := New(slog.NewTextHandler(writer, nil))
	for i := range 2 * length {
		log.With("line", i).Info("step")
	}
	read := make(chan string)
	go func() {
		text, _ := io.ReadAll(reader) // it ends when the writer is closed
		read <- string(text)
	}()
	close(queue.closing)
	<-queue.drained
	_ = writer.Close()
	text, dropped := <-read, int(queue.Dropped())
	if strings.Count(text, "msg=step")+dropped != 2*length || !strings.HasSuffix(text, fmt.Sprintf("lines=%d\n", dropped)) || !strings.Contains(text, "line=0\n") {
		t.Errorf("%d lines are dropped, and the log ends with %q", dropped, text[len(text)-200:])
	}
}

func TestCloseOutlastsAReaderThatNeverReturns(t *testing.T) {
	t.Parallel()
	reader, writer := io.Pipe()
	log, queue := New(slog.NewTextHandler(writer, nil))
	log.Info("first")
	log.Info("second")
	queue.Close()
	_ = reader.Close()
	if <-queue.drained; len(queue.lines) == 0 {
		t.Error("a line is written after Close")
	}
}
