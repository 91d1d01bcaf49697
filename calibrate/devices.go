package calibrate

import (
	"context"
	"fmt"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

// A deviceSet is the hardware that proves: see [device.Set].
type deviceSet interface {
	Apply(prover.Options) prover.Options
	Status() []device.Status
	UsesCPU() bool
	Notice() string
	Err() error
	Close()
}

// A deviceFinder stands for a host's OpenCL devices.
type deviceFinder interface {
	open(ctx context.Context, ids []string, hash hashers.Hash) (deviceSet, error)
	// idle lists the GPUs that ids leave out. With measure it times those whose rate is not remembered, which takes seconds.
	idle(ctx context.Context, ids []string, hash hashers.Hash, measure bool) []device.Status
}

type openCL struct{}

func (openCL) open(ctx context.Context, ids []string, hash hashers.Hash) (deviceSet, error) {
	return device.Open(ctx, ids, hash, device.Config{})
}

func (openCL) idle(ctx context.Context, ids []string, hash hashers.Hash, measure bool) []device.Status {
	return device.Idle(ctx, ids, hash, measure)
}

func recordDevices(all []device.Status, idle bool) (devices []results.Device) {
	for _, d := range all {
		devices = append(devices, results.Device{ID: d.ID, Name: d.Name, Driver: d.Driver, CallsPerSecond: d.CallsPerSecond, Idle: idle})
	}
	return devices
}

// noteDevices records those that prove and those that stand idle, with a hint for the latter.
func (c *calibration) noteDevices(set deviceSet, idle []device.Status) {
	c.devices, c.devicesOnly = slices.Concat(recordDevices(set.Status(), false), recordDevices(idle, true)), !set.UsesCPU()
	if notice := set.Notice(); notice != "" {
		c.warn(results.WarnNoGPU, nil, notice)
	}
	if _, rate := budget.DeviceRates(c.devices); len(idle) > 0 {
		c.warn(results.WarnIdleGPU, results.Values{"calls_per_second": rate}, device.IdleHint(idle))
	}
}

// countDevices restates the backend's and the idle factor, which were the processor's alone, for all of the
// hardware. onThreads is the rate that the chosen threads had by themselves.
func (c *calibration) countDevices(onThreads float64) {
	if len(c.devices) == 0 {
		return
	}
	h := &c.measured
	onDevices, idleGPUs := budget.DeviceRates(c.devices)
	if onDevices == 0 {
		onThreads = h.MedianRate
	}
	bestThreads := onThreads * h.BackendFactor
	fastest, idleCores := h.MedianRate+bestThreads-onThreads, bestThreads*(h.IdleFactor-1)
	if c.devicesOnly {
		fastest, idleCores = h.MedianRate, bestThreads*h.IdleFactor
	}
	h.BackendFactor, h.IdleFactor = fastest/h.MedianRate, 1+(idleCores+idleGPUs)/fastest
}

// reopenDevices readies a profile's devices. Unless they are the ones that it names, it says why it does not hold.
func reopenDevices(ctx context.Context, p *results.Profile, finder deviceFinder) (set deviceSet, changes []string, reason string) {
	set, err := finder.open(ctx, p.DeviceIDs(), p.Hash)
	if err != nil {
		return nil, nil, err.Error()
	}
	for _, now := range set.Status() {
		at := slices.IndexFunc(p.Devices, func(d results.Device) bool { return d.ID == now.ID })
		if at < 0 || p.Devices[at].Name != now.Name {
			set.Close()
			return nil, nil, fmt.Sprintf("%s is now another device, %s", now.ID, now.Name)
		}
		if before := p.Devices[at]; before.Driver != now.Driver {
			changes = append(changes, fmt.Sprintf("driver of %s: was %s, now %s", now.ID, before.Driver, now.Driver))
		}
	}
	return set, changes, ""
}
