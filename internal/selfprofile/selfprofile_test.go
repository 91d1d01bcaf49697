package selfprofile

import (
	"errors"
	"math"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

var tuned = Node{
	Genesis: core.Genesis{Hash: hashers.SHA256, Paths: 507, Step: 10 * time.Second, SendAt: 9100 * time.Millisecond, MinWeight: 1 << 20, MaxWeight: 1 << 36, BlockSize: 64 << 10},
	Host:    results.Host{CPU: "A", Cores: 1}, Setup: results.Setup{Backend: "sha256-stdlib", Threads: 1}, Tuned: true,
}

// usual builds 10^8 leaves a second, and sends 96% of what its window allows.
var usual = Step{Window: 9 * time.Second, Proving: 8700 * time.Millisecond, Leaves: 87e7, Sent: 864e6, Verified: core.Tally{Messages: 8, Weight: 8 * 864e6}, Verifying: 8 * time.Millisecond}

func logOf(steps, missed int) (l Log) {
	for i := range steps {
		s := usual
		if i < missed {
			s.Sent = 0
		}
		l.Add(s)
	}
	return l
}

func near(a, b float64) bool { return math.Abs(a/b-1) < 1e-5 }

func TestTheSpeedupByHand(t *testing.T) {
	for missed, margin := range map[int]float64{0: 1 / 0.96, 10: 1 / 0.96 / 0.9} {
		f := logOf(100, missed).Speedup(tuned)
		if !near(f.Skipping, 1/0.9) || !near(f.Time, 11.0/9) || !near(f.Margin, margin) || !near(f.Total, margin/0.9*11/9) {
			t.Errorf("with %d steps missed it is %+v", missed, f)
		}
	}
	if f := logOf(remembered+10, 10).Speedup(tuned); !near(f.Margin, 1/0.96) {
		t.Errorf("steps of long ago count: %+v", f)
	}
}

func TestNothingIsClaimedBeforeAMessageIsSent(t *testing.T) {
	for _, l := range []Log{{}, logOf(3, 3)} {
		if _, err := l.Profile(tuned); !errors.Is(err, ErrTooEarly) || l.Speedup(tuned) != nil {
			t.Errorf("%d steps give %v and %v", len(l.steps), err, l.Speedup(tuned))
		}
	}
}

func TestAPlanKeepsTheMeasuredMargin(t *testing.T) {
	p, err := logOf(50, 2).Profile(tuned)
	if err != nil {
		t.Fatal(err)
	}
	if warnings := strings.Join(p.Warnings, " "); !strings.Contains(warnings, "50 steps") || !strings.Contains(warnings, "missed 2") || !strings.Contains(warnings, "--tune") {
		t.Errorf("the warnings are %q", warnings)
	}
	if !near(p.SendAtSeconds(), 9.1) || !near(p.Reserve.Total(), 1) || p.Nodes != 8 {
		t.Errorf("the parameters are %+v", p.Parameters)
	}
	if assumed := results.DefaultSettings(); p.DelaySeconds != assumed.DelaySeconds || p.SkewSeconds != assumed.SkewSeconds {
		t.Errorf("a plan would start from a delay of %v and a skew of %v", p.DelaySeconds, p.SkewSeconds)
	}
	plan, err := calibrate.Plan(t.Context(), []*results.Profile{p}, calibrate.PlanOptions{Settings: p.Settings})
	if err != nil || !near(plan.Speedup.Margin, 1/0.96/0.96) {
		t.Errorf("the plan is %+v, %v", plan, err)
	}
}

func TestEveryProfileCanBeSavedAndClaimsASoundThreshold(t *testing.T) {
	path := filepath.Join(t.TempDir(), "profile.json")
	rapid.Check(t, func(t *rapid.T) {
		n, l := tuned, logOf(1, 0)
		n.Genesis.ProofFormat = rapid.SampledFrom([]dpow.Format{dpow.Format1, dpow.Format2}).Draw(t, "format")
		n.Genesis.Paths = rapid.IntRange(1, dpow.MaxPaths).Draw(t, "k")
		span := func(name string, least time.Duration) time.Duration {
			return time.Duration(rapid.Int64Range(int64(least), int64(n.Genesis.SendAt)).Draw(t, name))
		}
		for range rapid.IntRange(0, 3).Draw(t, "steps") {
			s := usual
			s.Window, s.Proving, s.Verifying = span("window", -time.Second), span("proving", time.Millisecond), 10*span("verifying", 0)
			s.Sent = rapid.SampledFrom([]uint64{0, n.Genesis.MinWeight, n.Genesis.MaxWeight}).Draw(t, "sent")
			l.Add(s)
		}
		p, err := l.Profile(n)
		if err == nil {
			err = results.Write(path, p)
		}
		if err != nil {
			t.Fatal(err)
		}
		if paths, _ := dpow.SoundPaths(p.WorkThreshold, p.Security, p.MaxWeight); paths != n.Genesis.Paths || p.Speedup.Margin < 1 {
			t.Errorf("t = %v needs %d paths, and the margin is %v", p.WorkThreshold, paths, p.Speedup.Margin)
		}
	})
}

// stopped is a node of format 2, and logOfStopped its steps at those speeds, in which the close takes 1% of the window.
var stopped = Node{
	Genesis: core.Genesis{ProofFormat: dpow.Format2, Hash: hashers.SHA256, Paths: 343, Step: 10 * time.Second, SendAt: 9 * time.Second, MinWeight: 1 << 20, MaxWeight: 1 << 36, BlockSize: 64 << 10},
	Host:    results.Host{CPU: "A", Cores: 2}, Setup: results.Setup{Backend: "sha256-stdlib", Threads: 2},
}

func logOfStopped(most uint64, speeds ...float64) (l Log) {
	for i := range 100 {
		s, rate := usual, 1e8*speeds[i%len(speeds)]
		s.Leaves = min(uint64(rate*8.91), most)
		s.Sent, s.Proving = s.Leaves, time.Duration(float64(s.Leaves)/rate*1e9)
		l.Add(s)
	}
	return l
}

func TestInFormat2OnlyTheCloseIsMarginAndASlowStepIsABadOne(t *testing.T) {
	p, err := logOfStopped(1<<36, 1, 1, 0.5).Profile(stopped)
	if err != nil {
		t.Fatal(err)
	}
	d := p.Deadline
	if !near(d.Speedup.Margin, 1/0.99) || !near(d.Speedup.Total, 1/0.9*11/9/0.99) || d.Paths != 343 {
		t.Errorf("k = %d, and %+v", d.Paths, d.Speedup)
	}
	// Of eight nodes, six or more are slow in 1.8% of steps, and seven or more in 0.2%.
	if !near(d.BadStep, 5.0/8) || !near(d.ToleratedShare, 1/(1+2*d.Speedup.Total*8/5)) {
		t.Errorf("a bad step has %v, and %v is tolerated", d.BadStep, d.ToleratedShare)
	}
	if p.ProofFormat != 0 || float64(p.Weight) > 0.5e8*9 {
		t.Errorf("format 1's weight of %d does not fit a slow step", p.Weight)
	}
	plan, err := calibrate.Plan(t.Context(), []*results.Profile{p}, calibrate.PlanOptions{Settings: d.Settings})
	if err != nil || math.Abs(plan.Deadline.Speedup.Margin-d.Speedup.Margin) > 1e-3 || !near(plan.Deadline.BadStep, d.BadStep) {
		t.Errorf("the plan is %+v, %v", plan.Deadline, err)
	}
}

func TestASpeedupFarAboveTheGenesissHasItsCauseNamed(t *testing.T) {
	oneThread, capped, withGPU := stopped, stopped, stopped
	withGPU.Devices = []results.Device{{ID: "opencl:0", CallsPerSecond: 1.8e9, Idle: true}}
	oneThread.Setup.Threads, capped.Cap = 1, 297e6
	shortProfile := logOf(0, 0)
	for range 20 {
		shortProfile.Add(Step{Window: 9 * time.Second, Proving: 1800 * time.Millisecond, Leaves: 18e7, Sent: 18e7})
	}
	untuned := tuned
	untuned.Tuned = false
	for _, c := range []struct {
		node   Node
		log    Log
		factor float64
		says   string
	}{
		{stopped, logOfStopped(1<<36, 1), 1 / 0.99, ""},
		{oneThread, logOfStopped(1<<36, 1), 2 / 0.99, "--threads"},
		{withGPU, logOfStopped(1<<36, 1), 10 / 0.99, "--device all"},
		{capped, logOfStopped(capped.Cap, 1), 9 / 2.97, "--weight"},
		{untuned, shortProfile, 5 * (11.0 / 9) / (10.9 / 9.1), "calibrate again"},
	} {
		factor, remedy := c.log.Excess(c.node)
		if !near(factor, c.factor) || !strings.Contains(remedy, c.says) || (remedy == "") != (c.says == "") || !near(factor*Allowed(c.node), c.log.Speedup(c.node).Total) {
			t.Errorf("want %v and %q, got %v and %q", c.factor, c.says, factor, remedy)
		}
	}
}
