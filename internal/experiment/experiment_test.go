package experiment

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/results"
)

// A bench has one suite, whose area is width × height, and whose model is a tenth more.
type bench struct {
	dir  string
	host results.Host
	ran  []string
	// spoil, if set, may change the outcome of a measurement.
	spoil func(name string, o *Outcome) error
}

func newBench(t *testing.T) *bench { return &bench{dir: t.TempDir(), host: calibrate.ThisHost("")} }

func (b *bench) suites() []Suite {
	return []Suite{{
		Name: "box", Question: "How large is it?", Repeats: 2,
		Keys:    []Key{Count("width", 1, 1e9).Or("1"), Size("box_height", 1, 1e9).Or("10"), Duration("wait", 0, 1000*time.Hour).Or("1s")},
		Metrics: []Metric{{"area", "the area", results.Calls, results.Lower}},
		Prepare: func(_ context.Context, p Point) (Trial, error) {
			if p.Int("width") == 13 {
				return Trial{}, errors.New("no box is so wide")
			}
			return Trial{Seconds: p.Float("wait"), Run: func(_ context.Context, repeat int) (o Outcome, err error) {
				name, area := fmt.Sprint(p["width"], "#", repeat), p.Float("width")*p.Float("box_height")
				b.ran = append(b.ran, name)
				o.Measured("area", area)
				o.Modelled("area", 1.1*area)
				if b.spoil != nil {
					err = b.spoil(name, &o)
				}
				return o, err
			}}, nil
		},
	}}
}

// run returns the order of the measurements that it made.
func (b *bench) run(ctx context.Context, text string) (found *Results, order string, err error) {
	b.ran = nil
	path := filepath.Join(b.dir, "e.toml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return nil, "", err
	}
	e, err := Read(path, b.suites())
	if err != nil {
		return nil, "", err
	}
	s, err := e.Prepare(ctx, Options{Dir: filepath.Join(b.dir, "out"), Host: b.host})
	if err == nil {
		err = s.Measure(ctx, func(Progress) {})
	}
	if err == nil {
		found, err = s.Results("test")
		err = errors.Join(err, found.Write())
	}
	return found, strings.Join(b.ran, " "), err
}

const (
	box         = "[[run]]\nsuite = 'box'\n"
	threeWidths = box + "width = [1, 2e0, '3']\n"
)

func TestListsGiveEveryCombinationInATidyTable(t *testing.T) {
	const text = box + "name = '=größe'\nwidth = [1, 2]\nbox-height = ['1KiB', 3]\nrepeats = 1\n"
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	for _, file := range []string{text, "\ufeff" + windows, utf16} {
		b := newBench(t)
		if _, _, err := b.run(t.Context(), file); err != nil {
			t.Fatal(err)
		}
		table, _ := os.ReadFile(filepath.Join(b.dir, "out", CSVFile))
		for _, want := range []string{
			"run,suite,width,box-height,wait,metric,series,median,low,high,unit,basis,", "'=größe,box,2,1024,1,area,measured,2048,2048,2048,calls,measured,1,",
			",1,1024,1,area,measured,1024,", ",1,3,1,area,measured,3,", ",2,3,1,area,measured,6,", ",2,1024,1,area,model,2252.8,",
		} {
			if !strings.Contains(string(table), want) {
				t.Errorf("no %s in:\n%s", want, table)
			}
		}
		run, err := results.ReadRun(filepath.Join(b.dir, "out", ResultsFile))
		if err != nil || len(run.Figures) != 8 || len(run.Experiment.Sections[0].Swept) != 2 || !strings.Contains(run.Experiment.Text, "größe") {
			t.Errorf("%+v, %v", run, err)
		}
	}
}

func TestRepeatsAreInterleavedAndTheAnswerIsTheFigures(t *testing.T) {
	found, order, err := newBench(t).run(t.Context(), "repeats = 3\n"+threeWidths+box+"width = 3\n")
	if err != nil || order != "1#0 2#0 3#0 3#1 2#1 1#1 1#2 2#2 3#2" {
		t.Fatalf("%s, %v", order, err)
	}
	for i, want := range []string{
		"box: The area goes from 10 calls to 30 calls as width goes from 1 to 3; the model is 10% above that.",
		"box-2: The area is 30 calls; the model is 10% above that.",
	} {
		if s := found.Experiment.Sections[i]; s.Name+": "+s.Answer != want {
			t.Errorf("%s: %s", s.Name, s.Answer)
		}
	}
}

func TestAnInterruptedRunResumes(t *testing.T) {
	b := newBench(t)
	ctx, stop := context.WithCancel(t.Context())
	b.spoil = func(name string, o *Outcome) error {
		if name == "3#1" {
			o.Readings[0].Samples[0] = 999 // what was cut short must not count
			stop()
		}
		return nil
	}
	if _, _, err := b.run(ctx, threeWidths); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	journal, err := os.OpenFile(filepath.Join(b.dir, "out", JournalFile), os.O_APPEND|os.O_WRONLY, 0)
	if err == nil {
		_, err = journal.WriteString(`{"suite":"box","point":"` + strings.Repeat("x", 5000))
	}
	if err := errors.Join(err, journal.Close()); err != nil {
		t.Fatal(err)
	}
	b.spoil = nil
	found, order, err := b.run(t.Context(), threeWidths)
	if err != nil || order != "3#1 2#1 1#1" || fmt.Sprint(found.Figures[4].Samples) != "[30 30]" {
		t.Fatalf("%s, %v", order, err)
	}
	if _, order, err = b.run(t.Context(), box+"width = [2, 4]"); err != nil || order != "4#0 4#1" {
		t.Errorf("an edited file measures %s, %v", order, err)
	}
	b.host.CPU = "Another"
	if _, order, err = b.run(t.Context(), box+"width = 5"); order != "" || !strings.Contains(fmt.Sprint(err), "another setting (processor") {
		t.Errorf("another host measures %s, %v", order, err)
	}
}

func TestAFailureIsTriedAgainAndAViolationIsNot(t *testing.T) {
	b := newBench(t)
	b.spoil = func(name string, o *Outcome) error {
		if name == "2#0" {
			return errors.New("it fell over")
		}
		if name == "3#0" {
			o.Violation = "a fork"
		}
		return nil
	}
	found, _, err := b.run(t.Context(), threeWidths)
	if !errors.Is(err, ErrViolation) || len(found.Figures) != 6 || !strings.Contains(found.Warnings[0], "width = 2: A measurement failed: it fell over") {
		t.Fatalf("%q, %v", found.Warnings, err)
	}
	b.spoil = nil
	found, order, err := b.run(t.Context(), threeWidths)
	if order != "2#0" || !errors.Is(err, ErrViolation) || len(found.Warnings) != 1 {
		t.Errorf("%s, %q, %v", order, found.Warnings, err)
	}
}

func TestAMistakeIsRefusedBeforeAnythingRuns(t *testing.T) {
	thousand := "[1" + strings.Repeat(", 1", 2000) + "]"
	var fifty []string
	for i := range 50 {
		fifty = append(fifty, fmt.Sprint(i+20))
	}
	list := "[" + strings.Join(fifty, ",") + "]"
	for text, want := range map[string]string{
		"":                                             "it has no run",
		"[run]\nsuite = 'box'":                         "in double brackets",
		"run = [1]":                                    "list of tables",
		"[[run]]\nwidth = 1":                           "no key suite",
		"[[run]]\nsuite = 'bax'":                       `did you mean "box"`,
		"[[run]]\nsuite = ['box']":                     "suite must be one text",
		"format = 'sievebench-experiment/2'":           "newer sievebench",
		"width = 2\n" + box:                            `unknown key "width": above the first [[run]]`,
		box + box + "widht = 2":                        `run 2: unknown key "widht": did you mean "width"?`,
		box + "colour = 2":                             "the keys of the suite box are",
		box + "wait = 1":                               `wait is "1": want a duration with its unit`,
		box + "wait = 1s":                              "line 3 is not valid TOML",
		box + "width = 0":                              "want 1 to 1,000,000,000",
		box + "width = 1.5":                            "whole number",
		box + "width = []":                             "empty list",
		box + "width = [1000, 1e3]":                    "twice",
		box + "box_height = 1\nbox-height = 2":         "given twice",
		box + "repeats = [1, 2]":                       "not a list",
		box + "chart = 'volume'":                       "want one of area",
		box + "name = 'a'\n" + box + "name='a'":        "named \"a\" already",
		box + "width = " + thousand:                    "too many values",
		box + "width=" + list + "\nbox_height=" + list: "too many points",
		threeWidths + box + "width = [12, 13]":         "run 2 (box): at width = 13: no box is so wide",
		threeWidths + box + "wait = '2d'":              `about 4 days, most of it in "box-2"`,
	} {
		b := newBench(t)
		_, order, err := b.run(t.Context(), text)
		if _, absent := os.Stat(filepath.Join(b.dir, "out")); order != "" || absent == nil || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%.60q gives %v, want %s", text, err, want)
		}
	}
	if _, _, err := newBench(t).run(t.Context(), "max_time = '5d'\n"+box+"wait = '2d'"); err != nil {
		t.Error(err)
	}
}

func TestResultsWithNoJournalAreNotReplaced(t *testing.T) {
	b := newBench(t)
	_, _, err := b.run(t.Context(), box)
	if err := errors.Join(err, os.Remove(filepath.Join(b.dir, "out", JournalFile))); err != nil {
		t.Fatal(err)
	}
	if _, _, err := b.run(t.Context(), box); !strings.Contains(fmt.Sprint(err), "no journal") {
		t.Error(err)
	}
}

func TestTheFirstFormatsOpen(t *testing.T) {
	e, err := Read("testdata/experiment-v1.toml", newBench(t).suites())
	if err != nil || len(e.sections[0].points) != 2 {
		t.Fatal(err)
	}
	j, err := readJournal("testdata/journal-v1.jsonl", journalHeader{Host: results.Host{CPU: "Test", Build: "v1"}})
	if key := (measurement{section: e.sections[0], point: 1}).key(); err != nil || !j.has(key) || j.entries[key].Readings[0].Samples[0] != 2048 {
		t.Errorf("%+v, %v", j, err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(threeWidths + "wait = ['1s', '2 min']\nchart = ['area']")
	f.Fuzz(func(t *testing.T, text string) {
		e, err := parse(text, new(bench).suites())
		if err != nil && len(err.Error()) > 2000 || err == nil && len(e.sections[0].points) == 0 {
			t.Errorf("%q gives %v", text, err)
		}
	})
}
