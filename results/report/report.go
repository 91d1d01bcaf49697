// Package report turns result files, profiles and plans into one self-contained HTML page, and a
// Markdown page with SVG charts that a code host can render.
package report

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/results"
)

// MaxFiles is the most files that one report takes.
const MaxFiles = 500

const (
	htmlPage     = "index.html"
	markdownPage = "README.md"
	chartDir     = "charts"
	// signature marks a page as ours, and so as safe to replace.
	signature        = "Made by sievebench report"
	signatureWithPDF = signature + " --pdf"
)

// Write makes index.html, README.md and charts/*.svg in dir, from files that [results.Read] returned.
// It replaces an earlier report, and refuses to replace pages of the same names that it did not make.
func Write(ctx context.Context, dir string, files []results.File) error {
	return WriteWith(ctx, dir, files, Options{})
}

// Options say what a report has beside its pages.
type Options struct {
	// PDF adds each chart as a PDF for a paper, and its points as a CSV.
	PDF bool
}

// WriteWith is [Write] with options.
func WriteWith(ctx context.Context, dir string, files []results.File, o Options) error {
	if len(files) < 1 || len(files) > MaxFiles {
		return fmt.Errorf("a report takes 1 to %d files, not %d", MaxFiles, len(files))
	}
	if err := prepare(dir); err != nil {
		return err
	}
	p, err := compose(ctx, files, o)
	if err != nil {
		return err
	}
	var html, markdown bytes.Buffer
	if err := errors.Join(htmlTemplate.Execute(&html, p), markdownTemplate.Execute(&markdown, p)); err != nil {
		return err
	}
	written := map[string]bool{}
	for _, f := range p.figures() {
		written[filepath.Base(f.File)] = true
		if err := errors.Join(ctx.Err(), f.write(dir)); err != nil {
			return err
		}
	}
	if err := errors.Join(atomicfile.Write(filepath.Join(dir, htmlPage), html.Bytes()), atomicfile.Write(filepath.Join(dir, markdownPage), markdown.Bytes())); err != nil {
		return err
	}
	return removeStaleCharts(filepath.Join(dir, chartDir), written)
}

// write saves the chart, with its PDF and CSV if it has them. A PDF and a CSV that an earlier report
// left beside its chart would be out of date, and go.
func (f figure) write(dir string) error {
	path := filepath.Join(dir, f.File)
	if err := removeCompanions(path); err != nil {
		return err
	}
	svg := f.SVG
	if f.PDF {
		pdf, pdfErr := f.chart.pdf()
		csv, csvErr := f.chart.csv()
		if err := errors.Join(pdfErr, csvErr); err != nil {
			return err
		}
		if err := errors.Join(atomicfile.Write(companion(path, "pdf"), pdf), atomicfile.Write(companion(path, "csv"), csv)); err != nil {
			return err
		}
		svg = bytes.Replace(svg, []byte(signature), []byte(signatureWithPDF), 1)
	}
	return atomicfile.Write(path, svg)
}

// companion returns the path of a chart's file of another kind.
func companion(svg, extension string) string { return strings.TrimSuffix(svg, "svg") + extension }

// removeCompanions removes only those that the chart at that path says were made with it.
func removeCompanions(svg string) (failures error) {
	if ours, _ := isSigned(svg, signatureWithPDF); !ours {
		return nil
	}
	for _, extension := range []string{"pdf", "csv"} {
		if err := os.Remove(companion(svg, extension)); !errors.Is(err, fs.ErrNotExist) {
			failures = errors.Join(failures, err)
		}
	}
	return failures
}

func prepare(dir string) error {
	for _, name := range []string{htmlPage, markdownPage} {
		path := filepath.Join(dir, name)
		if ours, err := isSigned(path, signature); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("cannot write the report: %w", err)
		} else if err == nil && !ours {
			return fmt.Errorf("%s is not from an earlier report, and would be lost: choose another directory", path)
		}
	}
	if err := os.MkdirAll(filepath.Join(dir, chartDir), 0o777); err != nil {
		return fmt.Errorf("cannot write the report: %w", err)
	}
	return atomicfile.Check(filepath.Join(dir, htmlPage))
}

func isSigned(path, mark string) (bool, error) {
	f, err := os.Open(path)
	if err != nil {
		return false, err
	}
	start, err := io.ReadAll(io.LimitReader(f, 512))
	return bytes.Contains(start, []byte(mark)), errors.Join(err, f.Close())
}

func removeStaleCharts(dir string, written map[string]bool) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if path := filepath.Join(dir, entry.Name()); !written[entry.Name()] && entry.Type().IsRegular() && filepath.Ext(path) == ".svg" {
			if ours, _ := isSigned(path, signature); ours {
				err = errors.Join(err, removeCompanions(path), os.Remove(path))
			}
		}
	}
	return err
}
