package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/olekukonko/tablewriter"
	"github.com/olekukonko/tablewriter/tw"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/sievebench/sievebench/internal/safetext"
)

const screenWidth = 100

// A console is where a command reports: answers to out, progress and logs to err.
type console struct {
	out  *stickyWriter
	err  io.Writer
	json bool // set by the flag that addJSONFlag adds
	// jsonLog is set once err may hold nothing but lines of JSON.
	jsonLog atomic.Pointer[slog.Logger]
}

func newConsole(stdout, stderr io.Writer) *console {
	return &console{out: &stickyWriter{w: stdout}, err: stderr}
}

// A stickyWriter keeps its first error, so that output lost to a full disk fails the command.
type stickyWriter struct {
	w   io.Writer
	err error
}

func (s *stickyWriter) Write(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.w.Write(p)
	}
	return n, s.err
}

// lastWords says why the program ends. It gives up soon, since err may be a full pipe that nobody reads.
func (c *console) lastWords(level slog.Level, cause string) {
	said := make(chan struct{})
	go func() {
		defer close(said)
		if log := c.jsonLog.Load(); log != nil {
			log.Log(context.Background(), level, "stopped", "cause", cause)
			return
		}
		fmt.Fprintln(c.err, "sievebench:", safetext.Terminal(strings.Join(strings.Fields(cause), " ")))
	}()
	select {
	case <-said:
	case <-time.After(time.Second):
	}
}

func (c *console) addJSONFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVar(&c.json, "json", false, "print one JSON document")
}

func printJSON[Document any](c *console, document Document) error {
	encoder := json.NewEncoder(c.out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(document)
}

// table prints rows under a header, if there is one. Cells may hold users' text.
func (c *console) table(header []string, rows [][]string) error {
	var padded strings.Builder
	t := tablewriter.NewTable(&padded,
		tablewriter.WithRendition(tw.Rendition{Borders: tw.BorderNone, Settings: tw.Settings{Separators: tw.SeparatorsNone, Lines: tw.LinesNone}}),
		tablewriter.WithPadding(tw.Padding{Left: "  ", Overwrite: true}),
		tablewriter.WithHeaderAutoFormat(tw.Off),
		tablewriter.WithHeaderAlignment(tw.AlignLeft),
		tablewriter.WithRowAutoWrap(tw.WrapNone),
	)
	if header != nil {
		t.Header(header)
	}
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = safetext.Terminal(cell)
		}
		if err := t.Append(cells); err != nil {
			return err
		}
	}
	err := t.Render()
	for line := range strings.Lines(padded.String()) {
		fmt.Fprintln(c.out, strings.TrimRight(line, " \n"))
	}
	return err
}

// paragraph prints text, which may hold users' text, wrapped under a hanging label.
func (c *console) paragraph(label, text string) {
	line := label
	for i, word := range strings.Fields(safetext.Terminal(text)) {
		if i > 0 && len([]rune(line+word)) >= screenWidth {
			fmt.Fprintln(c.out, line)
			line = strings.Repeat(" ", len(label))
		} else if i > 0 {
			line += " "
		}
		line += word
	}
	fmt.Fprintln(c.out, line)
}

func (c *console) warnings(warnings []string) {
	for _, w := range warnings {
		c.paragraph("Warning: ", w)
	}
}

// progress shows a bar if standard error is a terminal. update takes a share from 0 to 1; finish erases the bar.
func (c *console) progress() (update func(stage string, done float64), finish func()) {
	f, isFile := c.err.(*os.File)
	if !isFile || !term.IsTerminal(int(f.Fd())) {
		return func(string, float64) {}, func() {}
	}
	const scale = 1000
	bar := progressbar.NewOptions(scale, progressbar.OptionSetWriter(f), progressbar.OptionSetWidth(25),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(false))
	var mutex sync.Mutex
	var drawn time.Time
	var shown string
	// A bar that cannot be drawn is no reason to stop.
	update = func(stage string, done float64) {
		mutex.Lock()
		defer mutex.Unlock()
		if stage != shown || time.Since(drawn) > 100*time.Millisecond {
			drawn, shown = time.Now(), stage
			bar.Describe(fmt.Sprintf("%-28s", stage))
			_ = bar.Set(min(int(done*scale), scale-1))
		}
	}
	return update, func() { _ = bar.Clear() }
}
