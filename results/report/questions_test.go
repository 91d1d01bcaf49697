package report

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/results"
)

// experiment has two sections of one suite. In the first, a time of k·w/10^11 s has a model that is a tenth above it.
// text is put into all that a user can word.
func experiment(text string) *results.Run {
	run := results.NewRun("sievebench experiment FILE", results.Host{CPU: "A", Cores: 2, Commit: "abc1234"})
	run.Experiment = &results.Experiment{Title: "Evaluation" + text, Text: "[[run]]\nsuite = \"verify\"\n" + text, Repeats: 6, Sections: []results.Section{
		{Name: "cost" + text, Suite: "verify", Question: "What does it cost?" + text, Answer: "Little." + text, Charted: []string{"time"}, Swept: []results.Parameter{{Name: "paths"}, {Name: "weight"}}},
		{Name: "kernels", Suite: "verify", Question: "Which is fastest?", Answer: "The second.", Charted: []string{"time"}, Swept: []results.Parameter{{Name: "backend"}}},
	}}
	add := func(section string, point map[string]string, seconds float64) {
		f := results.Figure{Suite: "verify", Metric: "time", Series: "measured", Section: section, Point: point, Unit: results.Seconds, Basis: results.Measured}
		run.Add(f, []float64{0.9 * seconds, seconds, seconds, seconds, seconds, 1.05 * seconds})
		f.Series, f.Basis = "model"+text, results.Modelled
		run.Add(f, []float64{1.1 * seconds})
		f.Metric, f.Unit = "bytes", results.Bytes
		run.Add(f, []float64{4321})
	}
	for _, k := range []float64{2048, 64, 343} {
		for _, w := range []float64{1e6, 1e9} {
			add("cost"+text, map[string]string{"paths": fmt.Sprint(k), "weight": fmt.Sprintf("%.0f", w), "hash": "sha256" + text}, k*w/1e11)
		}
	}
	add("kernels", map[string]string{"backend": "sha256-stdlib" + text}, 2)
	add("kernels", map[string]string{"backend": "sha256-avx512"}, 1)
	run.Warn(results.Warning{Code: "x", Suite: "verify", Section: "kernels", Text: "One was busy." + text})
	return run
}

func TestAnExperimentHasAChartForEachSweptParameterWithItsModel(t *testing.T) {
	p := composed(t, []results.File{{Run: experiment("")}})
	if p.Title != "Evaluation" || len(p.Questions) != 2 || len(p.Columns) > 0 || !slices.ContainsFunc(p.Sections[0].Facts, func(f string) bool { return strings.Contains(f, "commit abc1234") }) {
		t.Fatalf("%q has %d questions, %d columns and %q", p.Title, len(p.Questions), len(p.Columns), p.Sections[0].Facts)
	}
	cost, kernels := p.Questions[0], p.Questions[1]
	if cost.Title != "What does it cost?" || cost.Findings[0] != "Little." || len(cost.Charts) != 2 || cost.Charts[1].File != "charts/cost-time-weight.svg" || len(cost.Folded[0].Rows) != 6 || cost.Facts[0] != "Held fixed: hash sha256" {
		t.Fatalf("%q, %q, %q, %d charts", cost.Title, cost.Findings, cost.Facts, len(cost.Charts))
	}
	c := cost.Charts[0].chart
	measured, model := c.series[2], c.series[3]
	if measured.name != "measured, weight 1,000,000,000" || measured.points[0].x != 64 || measured.points[0].y != 0.64 || model.points[2].y != 1.1*measured.points[2].y || c.styles[2].group != c.styles[3].group || !c.logX {
		t.Errorf("%+v beside %+v", measured, model)
	}
	bars := kernels.Charts[0].chart.series
	if bars[0].points[1].label != "sha256-avx512" || bars[0].points[1].x != 2 || bars[1].points[1].x != 3 {
		t.Errorf("each model's bar should follow its measurement's: %+v", bars)
	}
	if len(cost.Warnings) > 0 || !slices.Equal(kernels.Warnings, []string{"One was busy."}) || len(p.Sections[0].Warnings) > 0 {
		t.Errorf("the warning is in %q, %q and %q", cost.Warnings, kernels.Warnings, p.Sections[0].Warnings)
	}
}

func TestNoPointOfALargeSweepIsLeftOut(t *testing.T) {
	run := experiment("")
	run.Figures = nil
	for k := range 3 {
		for w := range 2*mostGroups + 1 {
			run.Add(results.Figure{Suite: "verify", Metric: "time", Section: "cost", Point: map[string]string{"paths": fmt.Sprint(k), "weight": fmt.Sprint(w)}, Unit: results.Count, Basis: results.Simulated}, []float64{float64(k * w)})
		}
	}
	drawn := 0
	for _, f := range composed(t, []results.File{{Run: run}}).Questions[0].Charts {
		for _, s := range f.chart.series {
			drawn += len(s.points)
		}
		if bytes.Contains(f.SVG, []byte("NaN")) {
			t.Errorf("%s has a coordinate that is not finite", f.File)
		}
	}
	if drawn != 2*len(run.Figures) {
		t.Errorf("%d points are drawn for %d figures and two parameters", drawn, len(run.Figures))
	}
}

func TestAChartOfAModelAloneSaysSo(t *testing.T) {
	run := experiment("")
	run.Figures = slices.DeleteFunc(run.Figures, func(f results.Figure) bool { return f.Basis.Observed() })
	if bars := composed(t, []results.File{{Run: run}}).Questions[1].Charts[0]; bars.Caption != "Modelled, and not measured." {
		t.Errorf("the caption is %q", bars.Caption)
	}
}

func TestChartsAreSavedForAPaperAndNeverLeftStale(t *testing.T) {
	dir, files := t.TempDir(), []results.File{{Run: experiment("")}}
	if err := WriteWith(t.Context(), dir, files, Options{PDF: true}); err != nil {
		t.Fatal(err)
	}
	pdf, csv := content(t, dir, chartDir, "cost-time-paths.pdf"), content(t, dir, chartDir, "cost-time-paths.csv")
	if !strings.HasPrefix(pdf, "%PDF") || !strings.Contains(pdf, "/FontFile2") || !strings.Contains(csv, "\"measured, weight 1,000,000,000\",64,0.64,") || !strings.Contains(content(t, dir, htmlPage), `href="charts/cost-time-paths.pdf"`) {
		t.Errorf("the PDF has %d bytes, and the CSV is %s", len(pdf), csv)
	}
	// The second plain report finds a PDF that the user made.
	theirs := filepath.Join(dir, chartDir, "cost-time-paths.pdf")
	for _, want := range []int{0, 1} {
		if err := Write(t.Context(), dir, files); err != nil {
			t.Fatal(err)
		}
		if left, _ := filepath.Glob(filepath.Join(dir, chartDir, "*.pdf")); len(left) != want {
			t.Errorf("want %d PDFs, got %q", want, left)
		}
		if err := os.WriteFile(theirs, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestEveryFigureOfADevnetOrASimulationIsShown(t *testing.T) {
	run := &results.Run{Host: results.Host{CPU: "A", Cores: 2}}
	for i, name := range [][2]string{{"network", "speedup"}, {"network", "traffic"}, {"consensus", "latency"}, {"consensus", "violations"}, {"new", "new"}} {
		run.Add(results.Figure{Suite: name[0], Metric: name[1], Series: "a", Unit: results.Count, Basis: results.Measured}, []float64{float64(701 + i)})
	}
	page := content(t, written(t, []results.File{{Run: run}}), markdownPage)
	for i := range run.Figures {
		if !strings.Contains(page, fmt.Sprintf("| %d |", 701+i)) {
			t.Errorf("%s is not shown", run.Figures[i].Name())
		}
	}
	if strings.Contains(page, "not in these files") || strings.Contains(page, "0001-01-01") {
		t.Error("it has a table of nothing, or a date that the file lacks")
	}
}

func TestAReleasedRunsRemarksStandByWhatTheyConcern(t *testing.T) {
	charts := map[string]figure{}
	for _, f := range composed(t, published(t)).figures() {
		charts[f.chart.slug] = f
	}
	if byK, byW := charts["verify-paths"], charts["verify-weight"]; len(byK.Findings) > 0 || len(byW.Findings) != 1 || !strings.Contains(byW.Findings[0], byW.Rows[len(byW.Rows)/2-1][1]) {
		t.Errorf("the finding %q does not quote its chart's %q", byW.Findings, byW.Rows)
	}
	if basis := charts["latency"].Rows[0][3]; !strings.HasPrefix(basis, "simulated") {
		t.Errorf("a simulated latency is called %s", basis)
	}
	run := results.Run{Warnings: []string{"A step's messages took 2× the model's time.", "A step's messages took 3× the model's time.", "A step's messages took 4× the model's time.", "Node 2 stopped."}}
	if got := condensed(run.CodedWarnings()); len(got) != 2 || !strings.Contains(got[0], "2 more") || run.CodedWarnings()[3].Suite != networkSuite {
		t.Errorf("%q", got)
	}
}
