package calibrate

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

// A fakeHost proves at a rate that a test scripts, by a clock that only its proofs advance.
type fakeHost struct {
	now  float64
	rate func(s setup, now float64) float64
}

func (f *fakeHost) prove(ctx context.Context, s setup, weight uint64, paths int, limit float64) (float64, error) {
	const tick = 0.01
	start := f.now
	for calls := budget.Calls(weight, paths); calls > 1e-6 && f.now-start < limit; {
		rate := f.rate(s, f.now)
		seconds := math.Min(tick, calls/rate)
		calls, f.now = calls-rate*seconds, f.now+seconds
	}
	return f.now - start, ctx.Err()
}

// fakeClose is the share of its time that a stopped proof loses.
const fakeClose = 0.005

func (f *fakeHost) proveFor(ctx context.Context, s setup, _ int, seconds float64) (results.Close, error) {
	weight := uint64(f.rate(s, f.now) * seconds * (1 - fakeClose) / 2)
	f.now += seconds
	return results.Close{Weight: weight, Seconds: seconds, LostSeconds: fakeClose * seconds}, ctx.Err()
}

func (*fakeHost) verifyRates(context.Context, *hashers.Backend) ([]float64, error) {
	return []float64{5e7}, nil
}

const fakeGPURate = 9e8

// fakeDevices are a host's GPUs, and once opened those that were chosen.
type fakeDevices struct {
	gpus []device.Status
	ids  []string
}

func (f fakeDevices) open(_ context.Context, ids []string, _ hashers.Hash) (deviceSet, error) {
	if !slices.Contains(ids, "opencl:0") {
		return fakeDevices{}, nil
	}
	if len(f.gpus) == 0 {
		return nil, errors.New("device opencl:0 cannot be used")
	}
	return fakeDevices{f.gpus, ids}, nil
}

func (f fakeDevices) idle(_ context.Context, ids []string, _ hashers.Hash, _ bool) []device.Status {
	if slices.Contains(ids, "opencl:0") {
		return nil
	}
	return f.gpus
}

func (f fakeDevices) Status() []device.Status             { return f.gpus }
func (f fakeDevices) UsesCPU() bool                       { return f.ids == nil || slices.Contains(f.ids, "cpu") }
func (fakeDevices) Apply(o prover.Options) prover.Options { return o }
func (fakeDevices) Notice() string                        { return "" }
func (fakeDevices) Err() error                            { return nil }
func (fakeDevices) Close()                                {}

func fakeBackend(name string) *hashers.Backend {
	return hashers.New(name, hashers.SHA256, hashers.Available(hashers.SHA256)[0].Calls)
}

// fakeRig has four cores and the backends "slow" and "fast". A thread of the fast one makes 25 million
// calls a second, times whatever the script says.
func fakeRig(script func(s setup, now float64) float64) rig {
	return rig{
		host:     results.Host{CPU: "Fake", Cores: 4, PhysicalCores: 2, Governor: results.Unknown},
		backends: []*hashers.Backend{fakeBackend("slow"), fakeBackend("fast")},
		allowed:  []int{0, 1, 2, 3}, perCore: []int{0, 2},
		finder: fakeDevices{},
		advise: func() []results.Warning { return nil },
		timer: &fakeHost{rate: func(s setup, now float64) float64 {
			rate := map[bool]float64{true: 5e6, false: 25e6}[s.backend.Name() == "slow"] * float64(s.threads)
			if s.devices != nil && !s.devices.UsesCPU() {
				rate = 0
			}
			if s.devices != nil && len(s.devices.Status()) > 0 {
				rate += fakeGPURate
			}
			return rate * script(s, now)
		}},
	}
}

func steady(setup, float64) float64 { return 1 }

func calibrated(t *testing.T, o Options, r rig) *results.Profile {
	t.Helper()
	p, err := run(t.Context(), o, r, true)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func mentions(texts []string, part string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, part) })
}

func near(got, want float64) bool { return math.Abs(got/want-1) < 1e-3 }
