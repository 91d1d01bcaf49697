package report

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/results"
)

const hostile = `<script>x</script>|[a](b)` + "\x1b[2J\n# `h` \"'&"

func load(t testing.TB, paths ...string) (files []results.File) {
	for _, path := range paths {
		file, err := results.Read(path)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	return files
}

// published has a real host's profile and full run, with every kind of figure.
func published(t testing.TB) []results.File {
	return load(t, "testdata/epyc-zen5/profile.json", "testdata/epyc-zen5/results.json")
}

// withHostileText adds a second host, with markup in every text that a report shows.
func withHostileText(t testing.TB) []results.File {
	files := load(t, "../testdata/profile-v1.json", "../testdata/results-v1.json", "../testdata/plan-v1.json")
	profile, run, plan := files[0].Profile, files[1].Run, files[2].Plan
	profile.Host.Label, profile.Host.CPU, profile.Host.Build = hostile, hostile+strings.Repeat("W", 300), hostile
	run.Host, profile.Backend, profile.Command, run.Command, plan.Command = profile.Host, hostile, hostile, hostile, hostile
	run.Warnings, run.Findings[0].Text, plan.Warnings = []string{hostile}, hostile, []string{hostile}
	profile.Warnings = []string{hostile}
	profile.Adversary = &results.Adversary{Device: hostile, CallsPerSecond: 1, Count: 1, Basis: results.Published, Source: hostile}
	for i := range run.Figures {
		run.Figures[i].Series, run.Figures[i].Warnings = hostile+run.Figures[i].Series, []string{hostile}
	}
	swept := experiment(hostile)
	swept.Host = profile.Host
	return append(published(t), append(files, results.File{Run: swept})...)
}

func written(t testing.TB, files []results.File) (dir string) {
	dir = t.TempDir()
	if err := Write(t.Context(), dir, files); err != nil {
		t.Fatal(err)
	}
	return dir
}

func content(t testing.TB, path ...string) string {
	text, err := os.ReadFile(filepath.Join(path...))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestAFullRunHasEveryChart(t *testing.T) {
	dir := written(t, published(t))
	markdown := content(t, dir, markdownPage)
	for _, slug := range []string{"share", "budget", "overhead", "speedup"} {
		if !strings.Contains(markdown, "-"+slug+".svg)") {
			t.Errorf("no %s chart", slug)
		}
	}
	for _, spec := range runChartList {
		if !strings.Contains(markdown, "-"+spec.slug+".svg)") {
			t.Errorf("no %s chart", spec.slug)
		}
	}
	links := regexp.MustCompile(`\]\((charts/.*?)\)`).FindAllStringSubmatch(markdown, -1)
	for _, link := range links {
		content(t, dir, link[1])
	}
	tables := strings.Count(markdown, "'s figures\n")
	if commands := strings.Count(markdown, "From `sievebench "); commands != len(links)+tables || tables == 0 {
		t.Errorf("%d charts, %d tables of a network, and %d commands", len(links), tables, commands)
	}
}

func TestThePublishedReportIsCurrent(t *testing.T) {
	paths, _ := filepath.Glob("../published/*.json")
	if content(t, written(t, load(t, paths...)), markdownPage) != content(t, "../published/report", markdownPage) {
		t.Error("results/published/report is not what its files give: see results/published/README.md")
	}
}

func TestTextStaysText(t *testing.T) {
	dir := written(t, withHostileText(t))
	html, markdown := content(t, dir, htmlPage), content(t, dir, markdownPage)
	if strings.Contains(html, "<script") || strings.Contains(html+markdown, "\x1b") || !strings.Contains(html, "&lt;script&gt;x") {
		t.Error("the HTML lets markup through, or loses the text")
	}
	outsideCode := regexp.MustCompile("From `[^`\n]*`|\n    .*").ReplaceAllString(markdown, "")
	if found := regexp.MustCompile("<script|[^\\\\]\\[a|[^\\\\]\\|\\\\\\[a|\n# .h|[^\\\\]`").FindString(outsideCode); found != "" || !strings.Contains(markdown, `&lt;/script&gt;\|\[a\](b)`) {
		t.Errorf("the Markdown lets %q through, or loses the text", found)
	}
	charts, _ := filepath.Glob(filepath.Join(dir, chartDir, "*.svg"))
	labelled := false
	for _, path := range charts {
		for decoder := xml.NewDecoder(strings.NewReader(content(t, path))); ; {
			token, err := decoder.Token()
			if errors.Is(err, io.EOF) {
				break
			}
			if element, ok := token.(xml.StartElement); err != nil || ok && element.Name.Local == "script" {
				t.Fatalf("%s: %v, %v", path, token, err)
			}
			text, _ := token.(xml.CharData)
			labelled = labelled || strings.HasPrefix(string(text), "<script>")
		}
	}
	if !labelled {
		t.Error("no chart shows the label")
	}
}

func TestAnyValidFiguresCanBeDrawn(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	extreme := func() float64 {
		return []float64{1e-30, 1e30, 1, 1 + 1e-15, math.Exp(random.NormFloat64() * 9)}[random.IntN(5)]
	}
	files := published(t)
	for range 12 {
		for _, file := range files {
			for i := 0; file.Run != nil && i < len(file.Run.Figures); i++ {
				f := &file.Run.Figures[i]
				f.X, f.Unit = extreme(), results.Count
				*f = f.Summarize([]float64{extreme(), extreme() * float64(random.IntN(2)), extreme()}[:1+random.IntN(3)])
			}
		}
		p, err := compose(t.Context(), files, Options{})
		if err != nil {
			t.Fatal(err)
		}
		for _, c := range p.figures() {
			if svg := string(c.SVG); strings.Contains(svg, "NaN") || strings.Contains(svg, "Inf") {
				t.Fatalf("%s has a coordinate that is not finite", c.File)
			}
		}
	}
}

func TestWriteReplacesOnlyItsOwnFiles(t *testing.T) {
	profile := load(t, "../testdata/profile-v1.json")
	dir := written(t, published(t))
	theirs := filepath.Join(dir, chartDir, "logo.svg")
	if err := errors.Join(os.WriteFile(theirs, []byte("<svg/>"), 0o600), Write(t.Context(), dir, profile)); err != nil {
		t.Fatal(err)
	}
	if stale, _ := filepath.Glob(filepath.Join(dir, chartDir, "*latency.svg")); len(stale) > 0 || content(t, theirs) != "<svg/>" {
		t.Errorf("stale charts: %v", stale)
	}
	if err := os.WriteFile(filepath.Join(dir, markdownPage), []byte("mine"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := Write(t.Context(), dir, profile); err == nil || content(t, dir, markdownPage) != "mine" {
		t.Errorf("a README of the user's was replaced (%v)", err)
	}
}

func BenchmarkTenTimesTheHosts(b *testing.B) {
	hosts := func(n int) (files []results.File) {
		for i := range n {
			for _, f := range published(b) {
				if f.Run != nil {
					f.Run.Host.Label = fmt.Sprint(i)
					files = append(files, f)
				}
			}
		}
		return files
	}
	inputs := [][]results.File{hosts(50), hosts(5)}
	times, _ := stat.Interleave(2, b.N, func(i int) (float64, error) {
		start := time.Now()
		written(b, inputs[i])
		return time.Since(start).Seconds(), nil
	})
	b.ReportMetric(stat.Median(stat.Ratios(times[0], times[1])), "x-time")
}
