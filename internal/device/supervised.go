package device

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
	"github.com/sievebench/sievebench/prover"
)

// The pause before a failed device is tried again doubles up to the longest, and starts over once it has served that long.
const firstPause, longestPause = 30 * time.Second, time.Hour

// A device that is this many times as fast as it was must have been busy when it was tuned.
const retuneAbove = 1.5

// A supervised device is a prover.Device that outlives its helpers.
type supervised struct {
	index  int
	hash   hashers.Hash
	config Config

	mu     sync.Mutex
	client *pipe.Client // nil while out of service
	launch prover.Launch
	status Status
}

// start puts the device into service with a new helper.
func (d *supervised) start(ctx context.Context) error {
	client, err := startHelper()
	if err != nil {
		return err
	}
	tuned, err := d.prepare(ctx, client)
	if err != nil {
		client.Close()
		return err
	}
	client.SetTimeout(cmp.Or(d.config.answerWithin, answerWithin))
	took := tuned.launchTime()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.client, d.launch = client, prover.Launch{Leaves: tuned.LaunchLeaves, Time: took}
	d.status.InService, d.status.CallsPerSecond = true, tuned.CallsPerSecond
	d.status.Tuning, d.status.LaunchSeconds = tuned.Tuning, took.Seconds()
	return nil
}

// prepare leaves the helper configured, with a tuning that has just passed its tests.
func (d *supervised) prepare(ctx context.Context, client *pipe.Client) (tuned, error) {
	inventory, err := client.List(ctx)
	switch {
	case err != nil:
		return tuned{}, err
	case inventory.Missing != "":
		return tuned{}, errors.New(inventory.Reason)
	case d.index >= len(inventory.Devices):
		return tuned{}, fmt.Errorf("the last device here is %s: see sievebench devices", idOf(len(inventory.Devices)-1))
	}
	info := inventory.Devices[d.index]
	d.mu.Lock()
	d.status.Name, d.status.Driver = info.Name, info.Driver
	d.mu.Unlock()
	if info.Unusable != "" {
		return tuned{}, errors.New(info.Unusable)
	}
	backend, err := hashers.Fastest(d.hash)
	if err != nil {
		return tuned{}, err
	}

	client.SetTimeout(buildWithin)
	e := examiner{client, backend, d.index}
	id := identity{info.Name, info.Driver, d.hash, inventory.Kernels}
	if known, found := recall(id); found && !d.config.Retune {
		if rate, err := e.admit(ctx, known); err == nil && rate < retuneAbove*known.CallsPerSecond {
			known.CallsPerSecond = rate
			return known, nil
		}
	}
	best, err := e.tune(ctx, info)
	if err != nil {
		return tuned{}, err
	}
	if best.CallsPerSecond, err = e.admit(ctx, best); err != nil {
		return tuned{}, err
	}
	remember(id, best)
	return best, nil
}

// supervise notices the end of a helper, and starts another if the device is to be tried again.
func (d *supervised) supervise(ctx context.Context) {
	first := cmp.Or(d.config.firstPause, firstPause)
	for pause := first; ; pause = min(2*pause, longestPause) {
		if client := d.currentClient(); client != nil {
			since := time.Now()
			select {
			case <-client.Done():
				d.fault(client, client.Err())
			case <-ctx.Done():
			}
			client.Close()
			if time.Since(since) > longestPause {
				pause = first
			}
		}
		if !d.config.Tolerant {
			return
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return
		}
		err := d.start(ctx)
		if err == nil {
			d.changed(d.currentStatus())
		} else if ctx.Err() == nil {
			d.fault(nil, err)
		}
	}
}

// fault takes the device out of service, unless that client's fault is counted already. It is nil for a failed start.
func (d *supervised) fault(client *pipe.Client, cause error) {
	d.mu.Lock()
	if d.client != client {
		d.mu.Unlock()
		return
	}
	d.client, d.status.InService, d.status.LastFault = nil, false, cause.Error()
	d.status.Faults++
	status := d.status
	d.mu.Unlock()
	if client != nil {
		client.Stop(cause)
	}
	d.changed(status)
}

func (d *supervised) changed(status Status) {
	if d.config.Changed != nil {
		d.config.Changed(status)
	}
}

func (d *supervised) currentClient() *pipe.Client {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.client
}

func (d *supervised) currentStatus() Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.status
}

// use counts any error of the call as a fault, but for the end of its context.
func (d *supervised) use(ctx context.Context, call func(*pipe.Client) error) error {
	client := d.currentClient()
	if client == nil {
		return errors.New("the device is out of service")
	}
	err := call(client)
	if err != nil && ctx.Err() == nil {
		d.fault(client, err)
	}
	return err
}

func (d *supervised) Ready(hash hashers.Hash) (prover.Launch, bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.launch, d.client != nil && hash == d.hash
}

func (d *supervised) Subtrees(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, first uint64, least hashers.Node) (ticket hashers.Ticket, found bool, err error) {
	err = d.use(ctx, func(c *pipe.Client) (err error) {
		ticket, found, err = c.Subtrees(ctx, out, seed, height, first, least)
		return err
	})
	return ticket, found, err
}

func (d *supervised) Nodes(ctx context.Context, out []hashers.Node, seed hashers.Node, height int, indices []uint64) error {
	return d.use(ctx, func(c *pipe.Client) error { return c.Nodes(ctx, out, seed, height, indices) })
}

func (d *supervised) PayToll(ctx context.Context, seed hashers.Node, toll dpow.Toll, first, count uint64) (n uint64, found bool, err error) {
	err = d.use(ctx, func(c *pipe.Client) (err error) {
		n, found, err = c.PayToll(ctx, seed, toll, first, count)
		return err
	})
	return n, found, err
}

func (d *supervised) Distrust(cause error) {
	if client := d.currentClient(); client != nil {
		d.fault(client, cause)
	}
}
