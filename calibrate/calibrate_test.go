package calibrate

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/results"
)

func TestASteadyHost(t *testing.T) {
	r := fakeRig(steady)
	var progress []float64
	o := DefaultOptions()
	o.Progress = func(_ string, done float64) { progress = append(progress, done) }
	p := calibrated(t, o, r)
	if p.Backend != "fast" || p.Threads != 4 || p.CPUs != nil || p.Paths != 507 || p.PaperPaths != 264 {
		t.Errorf("chose %s, k = %d", p.Describe(), p.Paths)
	}
	if !near(p.Rate.Median, 1e8) || !near(p.Rate.Safe, 0.88e8) || p.Weight != uint64((p.Rate.Safe*p.WindowSeconds-507)/2) {
		t.Errorf("weight %d from %+v", p.Weight, p.Rate)
	}
	if len(p.Trials) != 2 || p.Trials[1].Weight != p.Weight || len(p.Warnings) != 1 || !mentions(p.Warnings, "too short to show") {
		t.Errorf("trials %v, warnings %q", p.Trials, p.Warnings)
	}
	d := p.Deadline
	if d.Paths != 343 || len(d.Closes) != closeProofs || !near(d.Speedup.Margin, 1/(1-fakeClose)) || !near(2*float64(d.Weight), 1e8*d.WindowSeconds*(1-fakeClose)) || d.WindowSeconds <= p.WindowSeconds {
		t.Errorf("in format 2: %+v", d)
	}
	if took := r.timer.(*fakeHost).now; took > 50 || !slices.IsSorted(progress) {
		t.Errorf("took %v s by the fake clock, with progress %v", took, progress)
	}
	if err := results.Write(filepath.Join(t.TempDir(), "profile"), p); err != nil {
		t.Error(err)
	}
}

func TestARateThatFallsLateSizesTheWeight(t *testing.T) {
	p := calibrated(t, DefaultOptions(), fakeRig(func(_ setup, now float64) float64 { return map[bool]float64{true: 1, false: 0.6}[now < 14] }))
	if !near(p.Rate.Median, 0.6e8) || !near(p.Rate.Safe, 0.88*0.6e8) || !mentions(p.Warnings, "fell by 40%") {
		t.Errorf("rate %v, safe %v, warnings %q", p.Rate.Median, p.Rate.Safe, p.Warnings)
	}
}

func TestARateThatFallsAfterMeasuringIsCaughtByTheRealProofs(t *testing.T) {
	p := calibrated(t, DefaultOptions(), fakeRig(func(_ setup, now float64) float64 { return map[bool]float64{true: 1, false: 0.5}[now < 23] }))
	last := p.Trials[len(p.Trials)-1]
	if p.Trials[0].Weight <= p.Weight || last.Weight != p.Weight || last.Seconds > p.WindowSeconds || !mentions(p.Warnings, "lowered") {
		t.Errorf("trials %v, warnings %q", p.Trials, p.Warnings)
	}
	if p.Speedup.Margin < 2 {
		t.Errorf("the margin of %v hides the lowered weight", p.Speedup.Margin)
	}
}

func TestANoisyHostMissesAboutOneStepIn100(t *testing.T) {
	const replays = 100
	var late, used float64
	for seed := range uint64(10) {
		// The rate changes every second, and one second in ten is very slow.
		r := fakeRig(func(_ setup, now float64) float64 {
			random := rand.New(rand.NewPCG(seed, uint64(now)))
			return (0.7 + 0.3*random.Float64()) * map[bool]float64{true: 0.5, false: 1}[random.IntN(10) == 0]
		})
		p := calibrated(t, DefaultOptions(), r)
		if !mentions(p.Warnings, "noisy") && !mentions(p.Warnings, "fell") {
			t.Errorf("seed %d: warnings %q", seed, p.Warnings)
		}
		host := r.timer.(*fakeHost)
		for range replays {
			seconds, _ := host.prove(t.Context(), setup{backend: r.backends[1], threads: p.Threads}, p.Weight, p.Paths, math.Inf(1))
			used += seconds / p.WindowSeconds / (10 * replays)
			if seconds > p.WindowSeconds {
				late += 1.0 / (10 * replays)
			}
		}
	}
	if late > 0.02 || used < 0.7 {
		t.Errorf("late in %.3f of steps, using %.2f of the window", late, used)
	}
}

func TestThreadsAreChosenByMeasurement(t *testing.T) {
	onePerCoreWins := func(s setup, _ float64) float64 { return map[bool]float64{true: 2.2, false: 1}[len(s.cpus) == 2] }
	if p := calibrated(t, DefaultOptions(), fakeRig(onePerCoreWins)); p.Threads != 2 || !slices.Equal(p.CPUs, []int{0, 2}) {
		t.Errorf("chose %s", p.Describe())
	}
	fixed := DefaultOptions()
	fixed.Threads = 3
	if p := calibrated(t, fixed, fakeRig(onePerCoreWins)); p.Threads != 3 {
		t.Errorf("told 3 threads, chose %s", p.Describe())
	}
	throttled := fakeRig(func(s setup, _ float64) float64 { return map[bool]float64{true: 1, false: 0.2}[s.threads == 1] })
	throttled.host.Quota = 1.5
	if p := calibrated(t, DefaultOptions(), throttled); p.Threads != 1 || p.Candidates[0].Threads != 2 {
		t.Errorf("under a quota of 1.5, started from %d threads and chose %s", p.Candidates[0].Threads, p.Describe())
	}
}

func TestEqualBackendsUnderDriftHaveNoWinner(t *testing.T) {
	r := fakeRig(func(_ setup, now float64) float64 { return 1 / (1 + now/2) })
	r.backends = []*hashers.Backend{fakeBackend("a"), fakeBackend("b")}
	if p, err := run(t.Context(), DefaultOptions(), r, false); err != nil || !mentions(p.Warnings, "No backend was significantly") {
		t.Errorf("got %v, %v", p, err)
	}
}

func TestABackendWithAWrongBitIsLeftOut(t *testing.T) {
	r := fakeRig(steady)
	r.backends[1] = hashers.New("fast", hashers.SHA256, func(out, pairs, seeds []hashers.Node, level uint8) {
		r.backends[0].Calls(out, pairs, seeds, level)
		out[0][3] ^= 4
	})
	if p := calibrated(t, DefaultOptions(), r); p.Backend != "slow" || !mentions(p.Warnings, "fast was left out") {
		t.Errorf("chose %s, warnings %q", p.Backend, p.Warnings)
	}
}

func TestABackendThatGoesWrongLaterFailsTheRealRig(t *testing.T) {
	b := hashers.New("flaky", hashers.SHA256, func(out, pairs, seeds []hashers.Node, level uint8) {
		hashers.Available(hashers.SHA256)[0].Calls(out, pairs, seeds, level)
		if level == 5 {
			out[0][0] ^= 1
		}
	})
	if _, err := new(wallClock).prove(t.Context(), setup{backend: b, threads: 1}, 1000, 507, 3600); err == nil || !strings.Contains(err.Error(), "wrong proof") {
		t.Errorf("got %v", err)
	}
}

func TestAChosenSlowBackendCountsInTheSpeedup(t *testing.T) {
	o := DefaultOptions()
	o.Backend, o.HardwareFactor = "slow", 3
	s := calibrated(t, o, fakeRig(steady)).Speedup
	if !near(s.Backend, 5) || !near(s.Total, s.Skipping*s.Time*s.Margin*5*3) {
		t.Errorf("%+v", s)
	}
}

func TestNoWindowNamesTheTermAndAStepThatFits(t *testing.T) {
	o := DefaultOptions()
	o.Bandwidth = 5e6
	_, err := run(t.Context(), o, fakeRig(steady), true)
	if !errors.Is(err, ErrNoWeight) || !strings.Contains(err.Error(), "is transfer") || !strings.Contains(err.Error(), "--step 2m30s") {
		t.Fatalf("got %v", err)
	}
	o.StepSeconds = 150
	if p := calibrated(t, o, fakeRig(steady)); p.WindowSeconds < 75 {
		t.Errorf("the suggested step has a window of %v", p.WindowSeconds)
	}
}

func TestAHostThatKeepsSlowingHasNoWeight(t *testing.T) {
	_, err := run(t.Context(), DefaultOptions(), fakeRig(func(_ setup, now float64) float64 { return math.Pow(0.8, max(0, now-22)) + 1e-9 }), true)
	if !errors.Is(err, ErrNoWeight) {
		t.Errorf("got %v", err)
	}
}

func TestTheWeightIsCappedAtTheGreatest(t *testing.T) {
	o := DefaultOptions()
	o.MaxWeight = 1 << 20
	if p := calibrated(t, o, fakeRig(steady)); p.Weight != 1<<20 || p.Speedup.Margin < 100 || !mentions(p.Warnings, "capped") {
		t.Errorf("weight %d, margin %v, warnings %q", p.Weight, p.Speedup.Margin, p.Warnings)
	}
}

func TestCancellingEndsARealCalibration(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o := DefaultOptions()
	o.Progress = func(string, float64) { cancel() }
	if _, err := Run(ctx, o); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestCheck(t *testing.T) {
	p := calibrated(t, DefaultOptions(), fakeRig(steady))
	at := func(factor float64) rig { return fakeRig(func(setup, float64) float64 { return factor }) }
	with := func(change func(*rig)) rig {
		r := at(1)
		change(&r)
		return r
	}
	for name, c := range map[string]struct {
		rig  rig
		ok   bool
		says string
	}{
		"a new build":    {with(func(r *rig) { r.host.Build = "v2" }), true, "build: was none, now v2"},
		"a new quota":    {with(func(r *rig) { r.host.Quota = 2.5 }), false, "quota: was none, now 2.5"},
		"no backend":     {with(func(r *rig) { r.backends = r.backends[:1] }), false, "no sha256 backend named fast"},
		"slower":         {at(0.5), false, "was 100 M calls/s, now 50 M calls/s"},
		"far slower":     {at(0.01), false, "now under"},
		"faster":         {at(2), true, "gives power away"},
		"one late proof": {fakeRig(func(_ setup, now float64) float64 { return map[bool]float64{true: 0.1, false: 1}[now < 5] }), true, ""},
	} {
		got, err := check(t.Context(), p, c.rig, nil)
		if err != nil || got.OK != c.ok || !mentions(slices.Concat(got.Changes, got.Warnings, []string{got.Reason}), c.says) {
			t.Errorf("%s: %+v, %v", name, got, err)
		}
	}
}

func TestCoresThatThreadsLeaveIdleCountInTheSpeedup(t *testing.T) {
	whole, o := calibrated(t, DefaultOptions(), fakeRig(steady)), DefaultOptions()
	o.Threads = 1
	p := calibrated(t, o, fakeRig(steady))
	if p.Speedup.Idle != 4 || p.Deadline.Speedup.Idle != 4 || whole.Speedup.Idle != 1 || p.Deadline.Speedup.Total < 3.9*whole.Deadline.Speedup.Total || p.CodedWarnings()[0].Code != results.WarnIdleHardware {
		t.Errorf("%+v, %q", p.Deadline.Speedup, p.Warnings)
	}
}

func TestARunIsShortUntilItHas299Windows(t *testing.T) {
	for windows, short := range map[float64]bool{100: true, 298: true, 299: false} {
		if got := shortRunWarning(results.Rate{Seconds: 10 * windows}, 10); (got != nil) != short || short && !strings.Contains(got[0].Text, "--duration 49m50s") {
			t.Errorf("%v windows: %+v", windows, got)
		}
	}
}
