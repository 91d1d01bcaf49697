package results

import (
	"strings"
	"testing"
)

func runOf(unit Unit, better Direction, samples ...float64) *Run {
	f := Figure{Suite: "s", Metric: "m", Series: "a b", Axis: "n", X: 2, Unit: unit, Better: better, Basis: Measured}
	return &Run{Host: Host{CPU: "A", Cores: 2}, Figures: []Figure{f.Summarize(samples)}}
}

func scaled(factor float64) (samples []float64) {
	for _, s := range []float64{99, 100, 101, 100.5, 99.5, 100} {
		samples = append(samples, s*factor)
	}
	return samples
}

func TestVerdicts(t *testing.T) {
	for name, c := range map[string]struct {
		unit          Unit
		better        Direction
		before, after []float64
		want          Verdict
	}{
		"a lower rate":         {CallsPerSecond, Higher, scaled(1), scaled(0.9), Regressed},
		"a higher rate":        {CallsPerSecond, Higher, scaled(1), scaled(1.1), Improved},
		"a longer time":        {Seconds, Lower, scaled(1), scaled(1.1), Regressed},
		"within the threshold": {Seconds, Lower, scaled(1), scaled(1.04), Unchanged},
		"within the noise":     {Seconds, Lower, scaled(1), []float64{50, 80, 110, 120, 150, 200}, Unclear},
		"a first violation":    {Count, Lower, []float64{0}, []float64{2}, Regressed},
		"still no violation":   {Count, Lower, []float64{0}, []float64{0}, Unchanged},
	} {
		got, err := Compare(runOf(c.unit, c.better, c.before...), runOf(c.unit, c.better, c.after...), 0.05)
		if err != nil || got.Changes[0].Verdict != c.want || (len(got.Regressions) == 1) != (c.want == Regressed) || got.HostsDiffer {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestCompareSaysWhatItCouldNotCompare(t *testing.T) {
	before, after := runOf(Seconds, Lower, scaled(1)...), runOf(Seconds, Lower, scaled(1)...)
	before.Figures = append(before.Figures, before.Figures[0])
	before.Figures[1].X, after.Host.CPU = 3, "B"
	c, err := Compare(before, after, 0.05)
	if warnings := strings.Join(c.Warnings, " "); err != nil || !c.HostsDiffer || !strings.Contains(warnings, "was A, now B") || !strings.Contains(warnings, "s/m/a b/n=3") {
		t.Errorf("%+v, %v", c, err)
	}
	after.Figures[0].Suite = "other"
	if _, err := Compare(before, after, 0.05); err == nil {
		t.Error("runs with nothing in common passed")
	}
	if _, err := Compare(before, runOf(Seconds, Lower, 0), 0.05); err == nil {
		t.Error("a time of zero passed")
	}
}

func TestSummarizeWarns(t *testing.T) {
	for want, run := range map[string]*Run{"too few": runOf(Seconds, Lower, 1, 1), "noisy": runOf(Seconds, Lower, 1, 2, 3, 4, 5, 6), "": runOf(Seconds, Lower, scaled(1)...)} {
		if got := strings.Join(run.Figures[0].Warnings, ""); !strings.HasPrefix(got, want) || want == "" && got != "" {
			t.Errorf("want %q, got %q", want, got)
		}
	}
}

func TestTiesGiveAPValueOfAtMostOne(t *testing.T) {
	for _, pair := range [][2][]float64{{{1, 1, 2}, {1, 1, 2}}, {{1, 2, 2, 2}, {2, 2, 1, 2}}, {{3, 3, 3, 4, 3, 3}, {3, 3, 3, 3, 3, 4}}} {
		c, err := Compare(runOf(Steps, Lower, pair[0]...), runOf(Steps, Lower, pair[1]...), 0.05)
		if err != nil || c.Changes[0].P != 1 {
			t.Errorf("%v: %+v, %v", pair, c.Changes, err)
		}
	}
}

func TestLoadIsReadFromAWarningsValuesAndNotItsWords(t *testing.T) {
	reworded, released := runOf(Seconds, Lower, 1), runOf(Seconds, Lower, 1)
	reworded.Warn(Warning{Code: WarnOtherLoad, Text: "Busy.", Values: Values{"share": 0.25}}, Warning{Code: WarnOther, Text: "The hypervisor took 50% of it."})
	released.Warnings = []string{"Other processes used 25% of the processor time."}
	for _, run := range forJudging([]*Run{reworded, released}) {
		if run.OtherLoad != 0.25 {
			t.Errorf("the load is %v", run.OtherLoad)
		}
	}
}

func TestTheSimulatedPointsOfAnExperimentAreComparedOneByOne(t *testing.T) {
	sweep := func(atEight float64) *Run {
		run := NewRun("", Host{CPU: "A", Cores: 2})
		for nodes, factor := range map[string]float64{"4": 1, "8": atEight} {
			run.Add(Figure{Suite: "s", Metric: "m", Section: "1", Point: map[string]string{"nodes": nodes}, Unit: Steps, Better: Lower, Basis: Simulated}, scaled(factor))
		}
		return run
	}
	c, err := Compare(sweep(1), sweep(2), 0.05)
	if err != nil || len(c.Changes) != 2 || len(c.Regressions) != 1 || !strings.Contains(c.Regressions[0].Name, "nodes=8") {
		t.Errorf("%+v, %v", c, err)
	}
}
