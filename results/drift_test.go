package results

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// A simulation is a host on which the backends suite can be run, and the build that runs it.
type simulation struct {
	// speed is the host's. busy is the share of it that other load takes from a sample, but seldom from a brief timing.
	speed, busy float64
	// referenceBusy is load that hits only the reference's samples.
	referenceBusy float64
	// slower is how much of its speed a backend has lost, and stalls how much it has lost only in whole samples.
	slower, stalls map[string]float64
	// plain leaves out references and peaks, as the first release did.
	plain bool
}

func (s simulation) run(random *rand.Rand) *Run {
	run := &Run{Host: Host{CPU: "A", Cores: 2}}
	add := func(f Figure, speed, stalls float64) {
		speed *= s.speed * math.Exp(0.015*random.NormFloat64()) // what no sample within the run can show
		var samples []float64
		for range 6 {
			samples = append(samples, speed*(1-stalls)*(1-s.busy*(0.5+random.Float64()))*(1-0.02*random.Float64()))
		}
		f.Suite, f.Unit, f.Basis = "backends", CallsPerSecond, Measured
		f = f.Summarize(samples)
		for i := 0; i < 6 && !s.plain; i++ {
			f.Peaks = append(f.Peaks, speed*(1-0.02*random.Float64())/f.Median)
		}
		run.Figures = append(run.Figures, f)
	}
	var reference string
	if !s.plain {
		add(Figure{Metric: "reference", Series: "one thread"}, 1e6, s.referenceBusy)
		reference = run.Figures[0].Name()
	}
	for i := range 16 {
		series := fmt.Sprint("sha256-", i/2)
		add(Figure{Metric: []string{"kernel", "proof"}[i%2], Series: series, Better: Higher, Reference: reference}, 1e7*(1-s.slower[series]), s.stalls[series])
	}
	return run
}

func everyBackend(loss float64) map[string]float64 {
	all := map[string]float64{}
	for i := range 8 {
		all[fmt.Sprint("sha256-", i)] = loss
	}
	return all
}

func TestDriftIsNotARegressionAndASlowerBackendIs(t *testing.T) {
	const trials = 40
	calm, one := simulation{speed: 1}, map[string]float64{"sha256-3": 0.2}
	for name, c := range map[string]struct {
		before, after simulation
		runs          int
		regressed     int    // how many figures should
		says          string // in a warning
	}{
		"one build":                        {calm, calm, 1, 0, ""},
		"a busier host":                    {calm, simulation{speed: 1, busy: 0.4}, 1, 0, "The whole host changed"},
		"a slower host":                    {calm, simulation{speed: 0.7}, 1, 0, "The whole host changed"},
		"a slower backend":                 {calm, simulation{speed: 1, slower: one}, 1, 2, ""},
		"that on a busier host":            {calm, simulation{speed: 1, busy: 0.4, slower: one}, 1, 2, "The whole host changed"},
		"that on a calmer host":            {simulation{speed: 1, busy: 0.4}, simulation{speed: 1, slower: one}, 1, 2, "The whole host changed"},
		"load that samples escaped":        {simulation{speed: 1, referenceBusy: 0.6}, calm, 1, 0, "The whole host changed"},
		"every backend slower":             {calm, simulation{speed: 1, slower: everyBackend(0.2)}, 1, 16, ""},
		"stalls that no brief timing sees": {calm, simulation{speed: 1, stalls: map[string]float64{"sha256-3": 0.25}}, 1, 2, ""},
		"several runs of one build":        {calm, calm, 5, 0, ""},
		"several runs, slower host":        {calm, simulation{speed: 0.7}, 5, 0, "The whole host changed"},
		"several runs, none calm":          {calm, simulation{speed: 1, busy: 0.4}, 3, 0, "The whole host changed"},
		"several runs, small loss":         {calm, simulation{speed: 1, slower: map[string]float64{"sha256-3": 0.12}}, 9, 2, ""},
		"no reference, one build":          {simulation{speed: 1, plain: true}, calm, 1, 0, ""},
		"no reference, slower host":        {simulation{speed: 1, plain: true}, simulation{speed: 0.7}, 1, 0, "as when the whole host changes"},
		"no reference, slower backend":     {simulation{speed: 1, plain: true}, simulation{speed: 1, slower: map[string]float64{"sha256-3": 0.25}}, 1, 2, ""},
	} {
		random, right := rand.New(rand.NewPCG(1, 2)), 0
		for range trials {
			var before, after []*Run
			for range c.runs {
				before, after = append(before, c.before.run(random)), append(after, c.after.run(random))
			}
			got, err := CompareRuns(before, after, CompareOptions{Threshold: 0.05})
			if err != nil {
				t.Fatal(err)
			}
			blameless := slices.ContainsFunc(got.Regressions, func(r Change) bool { return c.regressed == 2 && !strings.HasSuffix(r.Name, "sha256-3") })
			named := c.says == "" || got.HostChange != 0 && strings.Contains(strings.Join(got.Warnings, ""), c.says)
			if n := len(got.Regressions); n <= c.regressed && 2*n >= c.regressed && !blameless && named {
				right++
			}
		}
		if right < trials*19/20 {
			t.Errorf("%s: right in %d of %d", name, right, trials)
		}
	}
}

func TestNoiseThatCouldHideALossIsNoCleanBill(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for busy, want := range map[float64]Verdict{0: Unchanged, 0.5: Unclear} {
		s := simulation{speed: 1, busy: busy, plain: true}
		c, err := Compare(s.run(random), s.run(random), 0.1)
		if others := slices.DeleteFunc(c.Changes, func(c Change) bool { return c.Verdict == want }); err != nil || len(others) > 2 {
			t.Errorf("busy %v: %+v, %v", busy, others, err)
		}
	}
}

func TestOneNetworkIsOneSample(t *testing.T) {
	networks := func(missed ...float64) (runs []*Run) {
		for _, n := range missed {
			runs = append(runs, runOf(Count, Lower, n))
			runs[len(runs)-1].Figures[0].Suite = "network"
		}
		return runs
	}
	for _, c := range []struct {
		before, after []*Run
		want          Verdict
	}{
		{networks(0), networks(4), Unclear},
		{networks(0, 0, 3), networks(4, 5, 1), Unclear},
		{networks(0, 0, 1), networks(4, 5, 6), Regressed},
	} {
		if got, err := CompareRuns(c.before, c.after, CompareOptions{}); err != nil || got.Changes[0].Verdict != c.want {
			t.Errorf("want %s, got %+v, %v", c.want, got, err)
		}
	}
}

// slowed reads a fixture, with the chosen figures at that share of their speed.
func slowed(t *testing.T, name string, share float64, chosen func(Figure) bool) *Run {
	run, err := ReadRun("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	for i, f := range run.Figures {
		if chosen(f) {
			for j := range f.Samples {
				f.Samples[j] *= share
			}
			run.Figures[i] = f.Summarize(f.Samples)
		}
	}
	return run
}

func TestSavedRunsWithAndWithoutAReference(t *testing.T) {
	const plain, withPeaks = "backends-v1.json", "backends-peaks-v1.json"
	nothing, rates := func(Figure) bool { return false }, func(f Figure) bool { return f.Unit == CallsPerSecond }
	backend := func(f Figure) bool { return f.Series == "sha256-avx2" && f.Better != "" }
	if c, err := Compare(slowed(t, plain, 1, nothing), slowed(t, withPeaks, 1, nothing), 0.05); err != nil || len(c.Changes) != 32 || len(c.Regressions) > 0 {
		t.Errorf("from the first release to peaks: %d figures, %+v, %v", len(c.Changes), c.Regressions, err)
	}
	for _, name := range []string{plain, withPeaks} {
		before := slowed(t, name, 1, nothing)
		if c, err := Compare(before, slowed(t, name, 0.7, rates), 0.05); err != nil || len(c.Regressions) > 0 || math.Abs(c.HostChange+0.3) > 1e-6 {
			t.Errorf("%s on a slower host: %v, %+v, %v", name, c.HostChange, c.Regressions, err)
		}
		// The plain run warns of other load. With no reference, that alone could explain a loss.
		after := slowed(t, name, 0.8, backend)
		if c, _ := Compare(before, after, 0.05); name == plain && len(c.Regressions) > 0 {
			t.Errorf("%s under load: %+v", name, c.Regressions)
		}
		after.Warnings = nil
		c, err := Compare(before, after, 0.05)
		if err != nil || len(c.Regressions) == 0 || slices.ContainsFunc(c.Regressions, func(r Change) bool { return !strings.HasSuffix(r.Name, "/sha256-avx2") }) {
			t.Errorf("%s with a slower backend: %+v, %v", name, c.Regressions, err)
		}
	}
}

func TestRatesAtOtherWeightsAreNotCompared(t *testing.T) {
	verified := func(weight, rate float64) *Run {
		run := &Run{Host: Host{CPU: "A", Cores: 2}}
		for i, f := range []Figure{{Axis: "weight", X: weight}, {}, {}, {}, {}, {}, {}} {
			f.Suite, f.Metric, f.Series, f.Unit, f.Better, f.Basis = "verify", "rate", fmt.Sprint(i), CallsPerSecond, Higher, Measured
			if i == 1 {
				run.Figures = append(run.Figures, f.Summarize(scaled(rate)))
			} else {
				run.Figures = append(run.Figures, f.Summarize(scaled(1)))
			}
		}
		return run
	}
	for weight, want := range map[float64]int{1 << 20: 1, 1 << 16: 0} {
		if c, err := Compare(verified(1<<20, 1), verified(weight, 0.75), 0.05); err != nil || len(c.Regressions) != want {
			t.Errorf("at weight %v: %+v, %v", weight, c.Regressions, err)
		}
	}
}
