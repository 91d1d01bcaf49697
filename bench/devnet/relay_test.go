package devnet

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

func TestTheReserveUsedIsThatOfTheLastArrival(t *testing.T) {
	g := core.Genesis{Start: time.Now(), Step: time.Second, SendAt: 600 * time.Millisecond}
	r := newRun(Config{Nodes: 2, Steps: 4, Bandwidth: 8e6}, layout{genesis: g, weight: 1})
	at := func(ms int) node.Report {
		return node.Report{LastArrival: time.Duration(ms) * time.Millisecond, MessageBytes: 100_000}
	}
	r.reports = [][]node.Report{{at(0), at(0)}, {at(650), at(700)}, {at(610), at(620)}, {{Late: core.Tally{Messages: 1}}, {}}}
	r.reports[2][0].MessageBytesReceived, r.reports[2][0].MessageBytesDistinct = 50, 20
	r.reports[2][1].MessageBytesReceived, r.reports[2][1].MessageBytesDistinct = 10, 20
	s := r.summary()
	// The late message is of step 1: it came during step 2, and step 3 reports it.
	if fmt.Sprint(s.Samples.Reserve) != "[0.1 0.4]" || s.LateMessages != 1 || s.Copies != 1.5 || s.ReserveSeconds != 0.4 {
		t.Errorf("%+v", s)
	}
	const sendAllowance = 0.02
	if model := s.Predicted.Reserve; model < 0.1+sendAllowance || model > 0.15+sendAllowance || math.Abs(s.Samples.ReserveOfModel[0]*model-0.1) > 1e-9 {
		t.Errorf("100 kB at 8 Mbit/s take %v by the model, and the steps %v of that", model, s.Samples.ReserveOfModel)
	}
}

func TestMessagesCrossShapedLinksAndNoOthers(t *testing.T) {
	t.Parallel()
	const delay = 20 * time.Millisecond
	s, err := Run(t.Context(), Config{Nodes: 3, Steps: 8, Step: 600 * time.Millisecond, Profile: modestProfile(), Shape: results.Line, Delay: delay, BlockSize: 4096, Weight: 5000})
	if err != nil {
		t.Fatal(err)
	}
	// A push, an announcement, a request and the answer. No load can make that quicker.
	if len(s.Samples.Reserve) == 0 || slices.Max(s.Samples.Reserve) < 4*delay.Seconds() || s.Copies < 1 || !s.Consistent {
		t.Errorf("%+v", s)
	}
}

func TestTheModelIsAtMostAQuarterAboveRealRuns(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	profile := modestProfile()
	profile.Rate, profile.WorkThreshold, profile.VerifyRate = results.Rate{Median: 3.3e6, Safe: 3e6}, 0.9, 5e7
	for _, c := range []Config{
		{Shape: results.Mesh, Nodes: 8, Bandwidth: 20e6, Delay: 10 * time.Millisecond, Step: time.Second},
		{Shape: results.Mesh, Nodes: 4, Bandwidth: 50e6, Delay: 50 * time.Millisecond, Step: time.Second},
		{Shape: results.Star, Nodes: 5, Bandwidth: 20e6, Delay: 10 * time.Millisecond, Step: 2 * time.Second},
		{Shape: results.Line, Nodes: 6, Bandwidth: 20e6, Delay: 10 * time.Millisecond, Step: 1500 * time.Millisecond},
		{Shape: results.TwoSites, Nodes: 12, Bandwidth: 50e6, Delay: 20 * time.Millisecond, Step: 2500 * time.Millisecond},
	} {
		t.Run(fmt.Sprintf("%v of %d", c.Shape, c.Nodes), func(t *testing.T) {
			c.Steps, c.Profile, c.BlockSize, c.TxSize, c.Weight = 8, profile, 1024, 16, 100_000
			s, err := Run(t.Context(), c)
			if err != nil || len(s.Samples.Reserve) == 0 {
				t.Fatalf("%+v, %v", s, err)
			}
			slowest, quickest := slices.Max(s.Samples.ReserveOfModel), slices.Min(s.Samples.ReserveOfModel)
			t.Logf("%.0f kB, %.2f copies; the model's %.0f ms is %+.0f%% to %+.0f%%", s.MessageBytes/1e3, s.Copies, 1e3*s.Predicted.Reserve, 100/slowest-100, 100/quickest-100)
			if slowest > 1 || slowest < 1/1.25 || s.LateMessages+s.LostMessages > 0 {
				t.Errorf("%.2f of the model, %d late, %d lost", s.Samples.ReserveOfModel, s.LateMessages, s.LostMessages)
			}
		})
	}
}
