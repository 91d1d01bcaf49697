package devnet

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

var long = flag.Bool("long", false, "run the tests that take minutes and need a quiet machine")

// modestProfile claims a rate that any host has to spare, even a busy one.
func modestProfile() *results.Profile {
	p := &results.Profile{
		Host: calibrate.ThisHost(""), Setup: results.Setup{Backend: "sha256-stdlib", Threads: 1},
		Rate: results.Rate{Median: 110e3, Safe: 100e3}, VerifyRate: 1e6, Parameters: results.Parameters{Settings: results.DefaultSettings()},
	}
	p.Speedup.Backend, p.WorkThreshold = 1, 0.5
	return p
}

func TestPlannedNetworkAgreesAndFiltersTheHoard(t *testing.T) {
	t.Parallel()
	for _, format := range []dpow.Format{dpow.Format1, dpow.Format2} {
		t.Run(fmt.Sprint("format ", format.Number()), func(t *testing.T) {
			t.Parallel()
			runPlannedNetwork(t, format)
		})
	}
}

func runPlannedNetwork(t *testing.T, format dpow.Format) {
	profile := modestProfile()
	plan := results.Parameters{Settings: profile.Settings}
	plan.Nodes, plan.StepSeconds, plan.RoundTripSeconds, plan.ProofFormat = 5, 0.7, 1e-3, format
	outcome, _ := budget.Size(plan.Settings, []budget.Host{budget.HostOf(profile)})
	plan.Budget = outcome.Budget
	steps := 0
	s, err := Run(t.Context(), Config{Nodes: 4, Steps: 12, Profile: profile, Parameters: &plan, Byzantine: true, Weight: 5000, Progress: func(Progress) { steps++ }})
	if err != nil {
		t.Fatal(err)
	}
	if !s.Consistent || s.Height == 0 || s.Committed == 0 || steps != 12 || s.StepSeconds != 0.7 || s.Paths != plan.Paths || s.ProofFormat != format.Number() {
		t.Errorf("%d steps were shown, and the summary is %+v", steps, s)
	}
	if h := s.Hoard; h.Filtered == 0 || h.Delivered > 0 {
		t.Errorf("the hoard came to %+v", h)
	}
	if slices.Min(s.Samples.BlockSteps) < 3 || s.GossipBytes < 3*s.MessageBytes || s.DiskBytes < 3*s.MessageBytes {
		t.Errorf("these figures are impossible: %+v", s)
	}
}

func TestNodesThatStartTooSlowlyBeginAgain(t *testing.T) {
	t.Parallel()
	ctx, stop := context.WithCancel(t.Context())
	c := Config{Nodes: 2, Steps: 8, Weight: 5000, Profile: modestProfile(), Progress: func(Progress) { stop() }}
	l, err := design(ctx, c)
	if err != nil {
		t.Fatal(err)
	}
	var log strings.Builder
	c.Log = slog.New(slog.NewTextHandler(&log, nil))
	if _, err = runAfter(ctx, c, l, time.Millisecond); !errors.Is(err, context.Canceled) || strings.Count(log.String(), "msg=started node=1") < 2 {
		t.Errorf("got %v after:\n%s", err, &log)
	}
}

func TestPredictionIsTheCalibrationsModel(t *testing.T) {
	for _, format := range []dpow.Format{0, dpow.Format1} {
		c := Config{Nodes: 4, Profile: modestProfile(), ProofFormat: format}
		l, err := design(t.Context(), c)
		if err != nil {
			t.Fatal(err)
		}
		p, err := loopbackParameters(c, c.Profile.Settings, []budget.Host{{MedianRate: 110e3 / 4, SafeRate: 100e3 / 4, VerifyRate: 1e6, BackendFactor: 1}})
		loaded := 1.0
		if format == dpow.Format1 { // the devnet alone leaves time for its transactions
			loaded = l.window / (l.window - c.loadSeconds(l.genesis))
		} else if l.genesis.ProofFormat != dpow.Format2 || l.shares[0].Limit != 0 {
			t.Errorf("by default the format is %d, with a cap of %d", l.genesis.ProofFormat.Number(), l.shares[0].Limit)
		}
		if err != nil || math.Abs(l.predicted.Speedup/loaded/p.Speedup.Total-1) > 1e-3 || math.Abs(l.predicted.VerificationOverhead/p.VerificationOverhead-1) > 1e-3 {
			t.Errorf("predicted %+v, and the model has %+v, %v", l.predicted, p, err)
		}
	}
}

func TestTheDefaultLoadFitsTheSmallestBlocks(t *testing.T) {
	small := &results.Parameters{Settings: results.Settings{BlockBytes: 1 << 10}}
	for want, c := range map[int]Config{250: {}, 32: {Parameters: small}, 64: {Parameters: small, BlockSize: 2 << 10}, 500: {Parameters: small, TxSize: 500}} {
		if got := c.txSize(); got != want {
			t.Errorf("%+v has transactions of %d bytes, want %d", c, got, want)
		}
	}
}

func TestSummaryCountsWhatTheReportsShow(t *testing.T) {
	start := time.Now()
	r := newRun(Config{Nodes: 2, Steps: 2}, layout{genesis: core.Genesis{Start: start, Step: time.Second}, weight: 100, window: 0.5, unmeasured: 2})
	a, b := core.ID{1}, core.ID{2}
	r.reports = [][]node.Report{{
		{Sent: a, Weight: 100, Leaves: 100, ProofStart: start, Proving: 200 * time.Millisecond},
		{Sent: b, Weight: 50, Leaves: 100, ProofStart: start.Add(100 * time.Millisecond), Proving: 300 * time.Millisecond},
	}, {
		{Coffer: []core.ID{a, b}, Verifying: 10 * time.Millisecond},
		{Coffer: []core.ID{b}, Verifying: 30 * time.Millisecond, Doubtful: true},
	}}
	s := r.summary()
	// 400 calls in 0.4 s are 1,500 in a step and its reserve, against 300 sent.
	if got := fmt.Sprintf("%.6g %.6g", s.Samples.Speedup, s.Samples.VerificationOverhead); got != "[10] [0.02]" ||
		s.MissedSteps != 2 || s.LostMessages != 1 || s.DoubtfulSteps != 1 || s.MeanWeight != 75 || len(s.Warnings) != 3 {
		t.Errorf("got %+v", s)
	}
}

func TestViolationsAreNoticed(t *testing.T) {
	block := func(id byte, height uint64) core.Commit {
		return core.Commit{Tip: core.Tip{ID: mmr.BlockID{id}, Height: height}, Txs: [][]byte{{1}}}
	}
	for name, violate := range map[string]func(*run){
		"":           func(r *run) { r.ledger.see(1, block(1, 1), time.Now()) },
		"a fork":     func(r *run) { r.ledger.see(1, block(2, 1), time.Now()) },
		"a repeat":   func(r *run) { r.ledger.see(0, block(2, 2), time.Now()) },
		"a conflict": func(r *run) { r.noteStop(0, core.ErrConflict) },
		"an antique": func(r *run) { r.hoarder.sent, r.reports[1][0].Coffer = []hoarded{{ID: core.ID{1}}}, []core.ID{{1}} },
	} {
		r := newRun(Config{Nodes: 3, Steps: 2, Byzantine: true}, layout{genesis: core.Genesis{Start: time.Now(), Step: time.Second}, weight: 1})
		r.ledger.see(0, block(1, 1), time.Now())
		if violate(r); r.summary().Consistent != (name == "") {
			t.Errorf("%q is judged wrongly", name)
		}
	}
}

func TestInterruptedRunLeavesNoFiles(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	ctx, stop := context.WithCancel(t.Context())
	_, err := Run(ctx, Config{Nodes: 2, Steps: 100, Weight: 5000, Profile: modestProfile(), Progress: func(Progress) { stop() }})
	if left, _ := os.ReadDir(dir); !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}

func TestCrowdedStepIsRefusedWithARemedy(t *testing.T) {
	_, err := Run(t.Context(), Config{Nodes: 64, Steps: 8, Step: minStep, Profile: modestProfile()})
	if !errors.Is(err, calibrate.ErrNoWeight) || !strings.Contains(err.Error(), "use fewer nodes, or a step of") {
		t.Errorf("got %v", err)
	}
}

func TestLongRunsMissAndLoseNothing(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	for _, c := range []Config{{Nodes: 4, Steps: 300, Step: time.Second}, {Nodes: 16, Steps: 60, Step: 3 * time.Second}} {
		t.Run(fmt.Sprint(c.Nodes, " nodes"), func(t *testing.T) {
			s, err := Run(t.Context(), c)
			if err != nil || !s.Consistent || s.MissedSteps+s.LostMessages > 0 || s.Height != uint64(c.Steps/2-1) || s.Committed != s.Submitted {
				t.Errorf("got %+v, %v", s, err)
			}
		})
	}
}

func TestThroughputCountsTheBlocksUnderLoad(t *testing.T) {
	// The load ends as step 5 begins, so the blocks of steps 2 and 4 stand for four steps.
	l := newLedger(Config{Nodes: 1, Steps: 11, Load: 10, TxSize: 96}, core.Genesis{Start: time.Now(), Step: 2 * time.Second, BlockSize: 1041})
	serial := uint64(0)
	for i, count := range []int{0, 9, 7, 10} {
		b := core.Commit{Tip: core.Tip{Height: uint64(i + 1)}, Step: uint64(2 * i)}
		for range count {
			b.Txs, serial = append(b.Txs, append(binary.BigEndian.AppendUint64(nil, serial), make([]byte, 88)...)), serial+1
		}
		l.see(0, b, time.Now())
	}
	if perSecond, capacity := l.throughput(); perSecond != 2 || capacity != 2.5 || l.committed != 26 || l.total != 100 || len(l.faults) > 0 {
		t.Errorf("%v a second of %v, %d of %d committed, %q", perSecond, capacity, l.committed, l.total, l.faults)
	}
	l.see(0, core.Commit{Tip: core.Tip{Height: 5}, Step: 8, Txs: [][]byte{make([]byte, 96)}}, time.Now())
	if len(l.faults) != 1 {
		t.Errorf("a repeat gave %q", l.faults)
	}
}

func TestShapes(t *testing.T) {
	for shape, want := range map[results.Shape]string{
		results.Mesh: "[] [0] [0 1] [0 1 2] [0 1 2 3] ", results.Star: "[] [0] [0] [0] [0] ",
		results.Line: "[] [0] [1] [2] [3] ", results.TwoSites: "[] [0] [0 1] [2] [3] ",
	} {
		got := ""
		for i := range 5 {
			got += fmt.Sprint(dials(shape, i, 5), " ")
		}
		if got != want {
			t.Errorf("%v dials %s", shape, got)
		}
	}
}

func TestAProfileOfOtherHardwareIsRefusedFirst(t *testing.T) {
	// Neither its backend nor its rate may give the answer instead.
	p := modestProfile()
	p.Host.CPU, p.Backend, p.Rate.Safe = "Other", "sha256-other", 1
	if _, err := Run(t.Context(), Config{Nodes: 2, Steps: 8, Profile: p}); err == nil || !strings.Contains(err.Error(), "another host (processor: was Other") {
		t.Errorf("got %v", err)
	}
}
