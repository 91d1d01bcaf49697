package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func composed(t *testing.T, files []results.File) page {
	p, err := compose(t.Context(), files, Options{})
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestTheAnswersComeFirst(t *testing.T) {
	dir := written(t, load(t, "../testdata/profile-v1.json", "../testdata/plan-v1.json"))
	for _, name := range []string{htmlPage, markdownPage} {
		opening, _, _ := strings.Cut(content(t, dir, name), "Method and warnings")
		for _, want := range []string{
			"87,871,040", "sha256-avx512", "0.202%", "3.34×", "skipping\u00a01.11 × time\u00a01.91 × margin\u00a01.58", "13%", "2,497,427,907",
			"0.0439 × NVIDIA RTX 4090", "at its published rate, not measured",
		} {
			if !strings.Contains(opening, want) {
				t.Errorf("%s does not open with %q", name, want)
			}
		}
		if charts := strings.Count(opening, "<img") + strings.Count(opening, "!["); charts != 1 {
			t.Errorf("%s opens with %d charts", name, charts)
		}
	}
}

func TestAGivenRateIsNotCalledPublished(t *testing.T) {
	files := load(t, "../testdata/profile-v1.json")
	files[0].Profile.Adversary = &results.Adversary{Device: "rig", CallsPerSecond: 1e9, Count: 12, Basis: results.Given}
	if a := composed(t, files).Columns[0].Answers[attack]; a.Value != "12 × rig" || strings.Contains(a.Note+a.Detail, "published") {
		t.Errorf("%+v", a)
	}
}

func TestEveryHostHasAColumn(t *testing.T) {
	var files []results.File
	for i := range 5 {
		files = append(files, load(t, "../testdata/backends-v1.json")...)
		files[i].Run.Host.Label = fmt.Sprint("host ", i)
	}
	if tables := composed(t, files).Tables(); len(tables) != 2 || len(tables[0]) != 3 || tables[1][1].Title != "host 4" {
		t.Errorf("%+v", tables)
	}
}

func TestEachWarningStandsByItsFigure(t *testing.T) {
	files := load(t, "../testdata/profile-v1.json", "../testdata/plan-v1.json", "../testdata/backends-v1.json")
	profile, plan, run := files[0].Profile, files[1].Plan, files[2].Run
	const (
		noisy   = "The rate is noisy: its samples span 50% of the median."
		wrong   = "sha256-avx2 was left out: wrong digests."
		narrow  = "No backend was to blame for the narrow window."
		heavy   = "Big has 40% of the weight, which reaches ρ."
		capped  = "Big is capped at w_max."
		failed  = "The sieve suite failed: no memory."
		unknown = "Something new."
	)
	profile.Warnings, plan.Warnings, run.Warnings = []string{noisy, wrong}, []string{heavy, capped, unknown}, []string{wrong, failed}
	// Those are as released files have them. This one has a code, and so its words count for nothing.
	profile.Warn(results.Warning{Code: results.WarnNarrowWindow, Text: narrow})
	for i := range run.Figures {
		if run.Figures[i].Warnings = nil; run.Figures[i].Name() == "backends/kernel/sha256-minio" {
			run.Figures[i].Warnings = []string{"noisy"}
		}
	}
	run.Host = profile.Host
	p := composed(t, files)
	for i, want := range []map[question][]string{{weight: {noisy}, backend: {wrong}, speedup: {narrow}}, {weight: {capped}, share: {heavy, unknown}}} {
		for q, a := range p.Columns[i].Answers {
			if !slices.Equal(a.Warnings, want[question(q)]) {
				t.Errorf("%s of %s has %q", questions[q].Title, p.Columns[i].Title, a.Warnings)
			}
		}
	}
	host := p.Sections[0]
	backends := host.Charts[slices.IndexFunc(host.Charts, func(f figure) bool { return f.Title == "Backends" })]
	if !slices.Equal(backends.Warnings, []string{wrong, "noisy (kernel: sha256-minio)."}) || !slices.Equal(host.Warnings, []string{failed}) {
		t.Errorf("the chart has %q, and the host %q", backends.Warnings, host.Warnings)
	}
	dir := written(t, files)
	for _, warning := range []string{noisy, wrong, narrow, heavy, failed, unknown, "noisy (kernel: sha256-minio)."} {
		if !strings.Contains(content(t, dir, htmlPage), warning) || !strings.Contains(content(t, dir, markdownPage), warning) {
			t.Errorf("a page lacks %q", warning)
		}
	}
}

func TestTheAnswersLeadWithFormat2(t *testing.T) {
	files := load(t, "../testdata/profile-deadline-v1.json", "../testdata/plan-deadline-v1.json")
	profile, plan := files[0].Profile, files[1].Plan
	columns := composed(t, files).Columns
	for i, both := range [][2]results.Parameters{{profile.Deadline.Parameters, profile.Parameters}, {plan.Deadline.Parameters, plan.Parameters}} {
		a := columns[i].Answers
		if a[speedup].Value != units.Factor(both[0].Speedup.Total) || a[share].Value != units.Percent(both[0].ToleratedShare) ||
			!strings.Contains(a[share].Detail, units.Percent(both[1].ToleratedShare)) || !strings.Contains(columns[i].Setting, "format 2") {
			t.Errorf("%s: %+v", columns[i].Setting, a)
		}
		bars := columns[i].chart.series[0].points
		if last := bars[len(bars)-1].y; math.Abs(last-both[0].ToleratedShare) > 1e-9 {
			t.Errorf("the last bar is %v, and the share %v", last, both[0].ToleratedShare)
		}
	}
}
