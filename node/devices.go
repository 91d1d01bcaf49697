package node

import (
	"context"
	"sync"

	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/results"
)

// devices are the hardware beside the processor. The zero value has none.
type devices struct {
	mutex sync.Mutex
	used  *device.Set
	// idle are the GPUs that the node was not given.
	idle []device.Status
}

// deviceIDs are the operator's, or else those that the profile was measured on.
func deviceIDs(c Config) []string {
	if len(c.Devices) == 0 && c.Profile != nil {
		return c.Profile.DeviceIDs()
	}
	return c.Devices
}

// openDevices takes seconds if there are any. One that is missing or fails is tried again, and stops no node.
func (n *Node) openDevices(ctx context.Context, c Config) (*device.Set, error) {
	set, err := device.Open(ctx, deviceIDs(c), c.Genesis.Hash, device.Config{Tolerant: true, Changed: n.logDevice})
	if err != nil {
		return nil, err
	}
	if notice := set.Notice(); notice != "" {
		n.log.Warn(notice)
	}
	n.devices.mutex.Lock()
	defer n.devices.mutex.Unlock()
	n.devices.used = set
	return set, nil
}

func (n *Node) logDevice(s device.Status) {
	if s.InService {
		n.log.Info("a device is in service", "device", s.ID, "name", s.Name)
	} else {
		n.log.Warn("a device is out of service, and will be tried again: the node proves without it", "device", s.ID, "cause", s.LastFault)
	}
}

func (n *Node) findIdleDevices(ctx context.Context, c Config) {
	idle := device.Idle(ctx, deviceIDs(c), c.Genesis.Hash, false)
	if hint := device.IdleHint(idle); hint != "" {
		n.log.Info(hint)
	}
	n.devices.mutex.Lock()
	defer n.devices.mutex.Unlock()
	n.devices.idle = idle
}

// status describes those that the node was given.
func (d *devices) status() []device.Status {
	d.mutex.Lock()
	defer d.mutex.Unlock()
	if d.used == nil {
		return nil
	}
	return d.used.Status()
}

// all describes every one, for the node's speedup.
func (d *devices) all() (all []results.Device) {
	given := d.status()
	d.mutex.Lock()
	defer d.mutex.Unlock()
	for i, s := range append(given, d.idle...) {
		all = append(all, results.Device{ID: s.ID, Name: s.Name, Driver: s.Driver, CallsPerSecond: s.CallsPerSecond, Idle: i >= len(given) || !s.InService})
	}
	return all
}

// close follows the last proof.
func (d *devices) close() {
	if d.used != nil {
		d.used.Close()
	}
}
