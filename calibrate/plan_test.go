package calibrate

import (
	"errors"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

func fakeProfile(t *testing.T, label string, speed float64) *results.Profile {
	p := calibrated(t, DefaultOptions(), fakeRig(func(setup, float64) float64 { return speed }))
	p.Host.Label = label
	return p
}

func planned(t *testing.T, change func(*PlanOptions), profiles ...*results.Profile) *results.Plan {
	t.Helper()
	o := PlanOptions{Settings: results.DefaultSettings()}
	change(&o)
	p, err := Plan(t.Context(), profiles, o)
	if err != nil {
		t.Fatal(err)
	}
	if err := results.Write(filepath.Join(t.TempDir(), "plan"), p); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestAPlanWithACalibrationsSettingsAgreesWithIt(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	p := planned(t, func(*PlanOptions) {}, profile)
	if p.Hosts[0].Weight != profile.Weight || p.Speedup != profile.Speedup || p.Deadline.Speedup != profile.Deadline.Speedup || !near(p.Hosts[0].Share, 1.0/32) {
		t.Errorf("planned %+v %+v, calibrated %d %+v", p.Hosts, p.Speedup, profile.Weight, profile.Speedup)
	}
	// Half of 32 nodes' weight, in sixteenths of one.
	if p.Flood.Messages != 256 || !near(p.TrafficBytesPerDay, 8640*budget.StepTraffic(p.Settings, p.MessageBytes-32768)) {
		t.Errorf("flood %+v, traffic %v", p.Flood, p.TrafficBytesPerDay)
	}
}

func TestNoOtherThresholdToleratesMore(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	best := planned(t, func(o *PlanOptions) { o.WorkThreshold = 0 }, profile)
	for threshold := 0.5; threshold < 0.99; threshold += 0.0411 {
		if other := planned(t, func(o *PlanOptions) { o.WorkThreshold = threshold }, profile); other.ToleratedShare > best.ToleratedShare*1.0005 {
			t.Errorf("t = %v tolerates %v, and the plan's %v only %v", threshold, other.ToleratedShare, best.WorkThreshold, best.ToleratedShare)
		}
	}
}

func TestTheStepIsTheShortestNearTheBest(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and it shares nothing between goroutines")
	}
	profile := fakeProfile(t, "a", 1)
	at := func(step float64) *results.Plan {
		return planned(t, func(o *PlanOptions) { o.WorkThreshold, o.StepSeconds = 0, step }, profile).Deadline
	}
	chosen, long := at(0), at(1200)
	if chosen.ToleratedShare < 0.95*long.ToleratedShare || at(chosen.StepSeconds*0.7).ToleratedShare >= 0.95*long.ToleratedShare {
		t.Errorf("%v s tolerates %v, and 1,200 s %v", chosen.StepSeconds, chosen.ToleratedShare, long.ToleratedShare)
	}
}

func TestPlansFrom4To100000Nodes(t *testing.T) {
	if testing.Short() {
		t.Skip("slow, and it shares nothing between goroutines")
	}
	profile, previous := fakeProfile(t, "a", 1), 0.0
	for _, nodes := range []int{4, 100, 3000, 100_000} {
		p := planned(t, func(o *PlanOptions) { o.Nodes, o.WorkThreshold, o.StepSeconds = nodes, 0, 0 }, profile)
		if p.StepSeconds <= previous || p.MaxNodes < nodes || mentions(p.Warnings, "cannot run") != (nodes == 100_000) {
			t.Errorf("%d nodes: step %v, up to %d nodes, %q", nodes, p.StepSeconds, p.MaxNodes, p.Warnings)
		}
		previous = p.StepSeconds
	}
}

func TestTheNetworkStopsFittingWhereThePlanSays(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	most := planned(t, func(*PlanOptions) {}, profile).MaxNodes
	planned(t, func(o *PlanOptions) { o.Nodes = most }, profile)
	o := PlanOptions{Settings: results.DefaultSettings()}
	o.Nodes = most + 1
	if _, err := Plan(t.Context(), []*results.Profile{profile}, o); !errors.Is(err, ErrNoWeight) {
		t.Errorf("%d nodes: %v", o.Nodes, err)
	}
}

func TestAHostThatReachesRhoIsNamed(t *testing.T) {
	small := fakeProfile(t, "small", 1)
	p := planned(t, func(o *PlanOptions) { o.Nodes = 4 }, small, small, small, fakeProfile(t, "giant", 2))
	if math.Abs(p.Hosts[3].Share-0.4) > 1e-3 || !mentions(p.Warnings, "giant has 40%") || mentions(p.Warnings, "small") {
		t.Errorf("%+v, %q", p.Hosts, p.Warnings)
	}
}

func plannedFleet(t *testing.T, change func(*PlanOptions), fleet ...Group) *results.Plan {
	t.Helper()
	o := PlanOptions{Settings: results.DefaultSettings()}
	change(&o)
	p, err := PlanFleet(t.Context(), fleet, o)
	if err == nil {
		err = results.Write(filepath.Join(t.TempDir(), "plan"), p)
	}
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func TestHeavyHostsAreCappedSoThatLightOnesAreNotCrowdedOut(t *testing.T) {
	// With no cap, the light hosts would have 48% of the weight.
	whole := plannedFleet(t, func(o *PlanOptions) { o.StepSeconds = 60 }, Group{fakeProfile(t, "heavy", 2), 130}, Group{fakeProfile(t, "light", 1), 240})
	for _, p := range []*results.Plan{whole, whole.Deadline} {
		heavy, light := p.Hosts[0], p.Hosts[1]
		if p.Nodes != 370 || heavy.Cap != heavy.Weight || light.Cap != 0 || light.Weight < p.SafeWeight || p.CrowdedShare != 0 || len(p.Warnings) > 0 {
			t.Errorf("%+v, safe from %d, %q", p.Hosts, p.SafeWeight, p.Warnings)
		}
		// What the cap leaves idle is paid for in the share.
		sent := 2 * (130*float64(heavy.Weight) + 240*float64(light.Weight))
		adversary := sent / 2 * p.WorkThreshold / (p.StepSeconds + p.Reserve.Total())
		if want := adversary / (adversary + 500e8); !near(p.ToleratedShare, want) || !near(130*heavy.Share+240*light.Share, 1) {
			t.Errorf("it tolerates %v, want %v", p.ToleratedShare, want)
		}
	}
}

func TestWeightThatCanBeCrowdedOutCountsAsTheAdversarys(t *testing.T) {
	p := plannedFleet(t, func(*PlanOptions) {}, Group{fakeProfile(t, "usual", 1), 19}, Group{fakeProfile(t, "slow", 0.25), 4}).Deadline
	if !near(p.CrowdedShare, 0.05) || p.Hosts[0].Cap != 0 || !mentions(p.Warnings, "slow is lighter") {
		t.Fatalf("%v is crowded out: %+v, %q", p.CrowdedShare, p.Hosts, p.Warnings)
	}
	adversary := p.ToleratedShare / (1 - p.ToleratedShare) * p.Speedup.Total
	if share := (adversary + 0.05) / (adversary + 1); !near(share, results.Rho) {
		t.Errorf("the tolerated adversary and the slow hosts have %v of the weight", share)
	}
}

func TestAPlanAnswersBackwards(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	solve := func(change func(*PlanOptions)) *results.Plan {
		return planned(t, func(o *PlanOptions) { o.StepSeconds, o.WorkThreshold = 0, 0; change(o) }, profile).Deadline
	}
	quick := solve(func(o *PlanOptions) { o.MaxLatencySeconds = 70 })
	if quick.StepSeconds != 17.5 || quick.LatencySeconds != 70 || !near(quick.TxPerSecond, 257.0/35) || len(quick.Tradeoffs) != 5 || quick.Tradeoffs[2].ToleratedShare != quick.ToleratedShare {
		t.Errorf("under 70 s: %v s, %v a second, %+v", quick.StepSeconds, quick.TxPerSecond, quick.Tradeoffs)
	}
	safe := solve(func(o *PlanOptions) { o.TargetShare = 0.3 })
	shorter := budget.RoundSteps()[slices.Index(budget.RoundSteps(), safe.StepSeconds)-1]
	if other := solve(func(o *PlanOptions) { o.StepSeconds = shorter }); safe.ToleratedShare < 0.3 || other.ToleratedShare >= 0.3 {
		t.Errorf("%v s tolerates %v, and %v s %v", safe.StepSeconds, safe.ToleratedShare, shorter, other.ToleratedShare)
	}
	o := PlanOptions{Settings: results.DefaultSettings(), TargetShare: 0.3, MaxLatencySeconds: 20}
	o.StepSeconds = 0
	if _, err := Plan(t.Context(), []*results.Profile{profile}, o); !errors.Is(err, ErrGoalMissed) {
		t.Errorf("30%% within 20 s: %v", err)
	}
}

func TestTheNeededHostsWithstandTheAdversaryAndOneFewerDoNot(t *testing.T) {
	profile, rig := fakeProfile(t, "a", 1), fakeProfile(t, "rig", 10)
	against := func(nodes int, count float64) *results.Plan {
		return planned(t, func(o *PlanOptions) {
			o.Nodes, o.StepSeconds, o.AdversaryProfile, o.AdversaryCount = nodes, 60, rig, count
		}, profile).Deadline
	}
	needed := *against(32, 5).NeededHosts
	enough, tooFew := against(needed, 5), against(needed-1, 5)
	if enough.Adversary.Count <= 5 || tooFew.Adversary.Count > 5 || len(enough.Warnings) > 0 || !mentions(tooFew.Warnings, "do not withstand 5 × rig") {
		t.Errorf("%d hosts withstand %v, and one fewer %v: %q", needed, enough.Adversary.Count, tooFew.Adversary.Count, tooFew.Warnings)
	}
	if hopeless := against(32, 1e6); *hopeless.NeededHosts != 0 {
		t.Errorf("%d hosts withstand a million", *hopeless.NeededHosts)
	}
}

func TestLosingTheHeaviestHost(t *testing.T) {
	p := plannedFleet(t, func(*PlanOptions) {}, Group{fakeProfile(t, "small", 1), 3}, Group{fakeProfile(t, "giant", 2), 1}).Deadline
	if lost := p.HeaviestLost; lost.Name != "giant" || !lost.HoldsCommits || !near(lost.Devices, 0.6*p.Adversary.Count) || !near(lost.ToleratedShare, budget.ToleratedShare(p.Speedup.Total/0.6)) {
		t.Errorf("%+v", lost)
	}
}

func TestTheHashThatCostsMoreToAttackIsChosen(t *testing.T) {
	// A graphics card is taken to be twice as fast at BLAKE3.
	for speed, want := range map[float64]hashers.Hash{1.8: hashers.SHA256, 3: hashers.BLAKE3} {
		blake3 := fakeProfile(t, "a", speed)
		blake3.Hash = hashers.BLAKE3
		p := planned(t, func(*PlanOptions) {}, fakeProfile(t, "a", 1), blake3)
		if p.Hash != want || len(p.Hosts) != 1 || len(p.Deadline.Hashes) != 2 || p.Deadline.Hashes[0].Hash != want {
			t.Errorf("with BLAKE3 %v times as fast: %s, %+v", speed, p.Hash, p.Deadline.Hashes)
		}
	}
}

func TestARateWithoutItsUnitGetsAWarning(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	for _, rate := range []float64{7015.9, 7015.9e6} {
		if p := planned(t, func(o *PlanOptions) { o.AdversaryRate = rate }, profile); mentions(p.Deadline.Warnings, "hashcat") != (rate < 1e8) {
			t.Errorf("%v: %q", rate, p.Deadline.Warnings)
		}
	}
}

func TestAMarginThatNeedsTuningIsNamed(t *testing.T) {
	profile := fakeProfile(t, "a", 1)
	for _, margin := range []float64{1.14, 1.05} {
		profile.Rate.Safe = profile.Rate.Median / margin
		if p := planned(t, func(*PlanOptions) {}, profile); mentions(p.Warnings, "node --tune") != (margin < 1.087) {
			t.Errorf("a margin of %v: %q", margin, p.Warnings)
		}
	}
}

func TestProfilesOfTwoHashFunctionsMakeNoPlan(t *testing.T) {
	other := fakeProfile(t, "b", 1)
	other.Hash = hashers.BLAKE3
	_, err := Plan(t.Context(), []*results.Profile{fakeProfile(t, "a", 1), other}, PlanOptions{Settings: results.DefaultSettings()})
	if err == nil || !strings.Contains(err.Error(), "one hash function") {
		t.Errorf("got %v", err)
	}
}
