package calibrate

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/device"
)

func withGPU(name string) rig {
	r := fakeRig(steady)
	r.finder = fakeDevices{gpus: []device.Status{{ID: "opencl:0", Name: name, CallsPerSecond: fakeGPURate}}}
	return r
}

func TestAllOfAHostsHardwareCountsWhicheverPartProves(t *testing.T) {
	for _, c := range []struct {
		ids     []string
		backend string
		rate    float64
	}{{nil, "", 1e8}, {nil, "slow", 2e7}, {[]string{"opencl:0"}, "", 9e8}, {[]string{"opencl:0", "cpu"}, "", 1e9}, {[]string{"opencl:0", "cpu"}, "slow", 9.2e8}} {
		o := DefaultOptions()
		o.Devices, o.Backend = c.ids, c.backend
		p := calibrated(t, o, withGPU("Card"))
		f := p.Deadline.Speedup
		if !near(p.Rate.Median, c.rate) || !near(f.Backend*f.Idle, 1e9/c.rate) || !near(budget.DeviceOfProfile(p).CallsPerSecond, 1e9) {
			t.Errorf("%+v: a rate of %v, and %+v", c, p.Rate.Median, f)
		}
		if !slices.Equal(p.DeviceIDs(), c.ids) || mentions(p.Warnings, "--device all") != (c.ids == nil) || strings.Contains(p.Describe(), "Card") == (c.ids == nil) {
			t.Errorf("%+v: %s, %q", c, p.Describe(), p.Warnings)
		}
	}
}

func TestAProfileHoldsOnlyWithItsDevices(t *testing.T) {
	o := DefaultOptions()
	o.Devices = []string{"opencl:0"}
	p := calibrated(t, o, withGPU("Card"))
	for says, r := range map[string]rig{"": withGPU("Card"), "another device": withGPU("Other"), "cannot be used": fakeRig(steady)} {
		if got, err := check(t.Context(), p, r, nil); err != nil || got.OK != (says == "") || !strings.Contains(got.Reason, says) {
			t.Errorf("want %q, got %+v, %v", says, got, err)
		}
	}
}

type failedDevices struct{ fakeDevices }

var errMiscounted = errors.New("it miscounted")

func (failedDevices) Err() error { return errMiscounted }

func TestNoTimeCountsOnceADeviceHasFailed(t *testing.T) {
	s := setup{backend: hashers.Available(hashers.SHA256)[0], threads: 1, devices: failedDevices{}}
	if _, err := new(wallClock).prove(t.Context(), s, 1000, 507, 3600); !errors.Is(err, errMiscounted) {
		t.Errorf("a whole proof: %v", err)
	}
	if _, err := new(wallClock).proveFor(t.Context(), s, 343, 0.02); !errors.Is(err, errMiscounted) {
		t.Errorf("a stopped proof: %v", err)
	}
}
