package results

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"testing"

	"golang.org/x/perf/benchfmt"
)

func TestExportsKeepTextAsText(t *testing.T) {
	run := runOf(Seconds, Lower, scaled(1)...)
	run.Host.Label, run.Host.CPU = "=1+1,\"x\"", "A\nBenchmarkForged 1 1 sec/op"

	var out bytes.Buffer
	if err := run.WriteCSV(&out); err != nil {
		t.Fatal(err)
	}
	if rows, err := csv.NewReader(&out).ReadAll(); err != nil || len(rows) != 2 || rows[1][0] != "'=1+1,\"x\"" || rows[1][9] != "100" {
		t.Errorf("%q, %v", rows, err)
	}

	if err := run.WriteGo(&out); err != nil {
		t.Fatal(err)
	}
	var total float64
	for reader := benchfmt.NewReader(&out, "export"); reader.Scan(); {
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			t.Error(record)
		case *benchfmt.Result:
			seconds, _ := record.Value("sec/op")
			if total += seconds; record.Name.String() != "Sieve/suite=s/metric=m/series=a_b/n=2" {
				t.Errorf("read %s", record.Name)
			}
		}
	}
	if total != 600 {
		t.Errorf("the samples read back add up to %v", total)
	}
}

func TestGoTextGivesEachFigureItsOwnDirection(t *testing.T) {
	var run Run
	for _, unit := range []Unit{CallsPerSecond, PerSecond, Seconds, Bytes, Calls, Steps, Ratio, Fraction, Count, "furlongs"} {
		for _, better := range []Direction{Lower, "", Higher} {
			f := Figure{Suite: "s", Metric: "m", Series: fmt.Sprint(len(run.Figures)), Unit: unit, Better: better, Basis: Measured}
			run.Figures = append(run.Figures, f.Summarize([]float64{1}))
		}
	}
	var out bytes.Buffer
	if err := run.WriteGo(&out); err != nil {
		t.Fatal(err)
	}
	reader, units := benchfmt.NewReader(&out, "export"), []string{}
	for reader.Scan() {
		switch record := reader.Result().(type) {
		case *benchfmt.SyntaxError:
			t.Error(record)
		case *benchfmt.Result:
			units = append(units, record.Values[0].Unit)
		}
	}
	for i, f := range run.Figures {
		if got, want := reader.Units().GetBetter(units[i]), map[Direction]int{Higher: 1, Lower: -1}[f.Better]; got != want {
			t.Errorf("%s, better when %q, is written as %s, which benchstat reads as %d", f.Unit, f.Better, units[i], got)
		}
	}
}

func TestBenchstatCanCompareRunsWithOtherLabels(t *testing.T) {
	var exports [2]bytes.Buffer
	for i, label := range []string{"before", "after"} {
		run := runOf(Seconds, Lower, 1)
		run.Host.Label = label
		if err := run.WriteGo(&exports[i]); err != nil {
			t.Fatal(err)
		}
	}
	if exports[0].String() != exports[1].String() {
		t.Errorf("the configurations differ:\n%s\n%s", &exports[0], &exports[1])
	}
}
