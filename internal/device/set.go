package device

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/verifier"
)

// Config says how to treat devices.
type Config struct {
	// Tolerant makes a device that is missing or fails no error. It is out of service, and is tried again later.
	Tolerant bool
	// Retune ignores what is remembered of a device.
	Retune bool
	// Changed, if given, hears of each fault, and of each return to service. It may be called concurrently.
	Changed func(Status)

	// Tests shorten these.
	answerWithin, firstPause time.Duration
}

// Status is how a device is doing.
type Status struct {
	ID     string `json:"id"`
	Name   string `json:"name"`
	Driver string `json:"driver"`
	// CallsPerSecond is its rate alone, measured when it last went into service.
	CallsPerSecond float64 `json:"calls_per_second"`
	InService      bool    `json:"in_service"`
	Faults         int     `json:"faults"`
	LastFault      string  `json:"last_fault,omitempty"`

	Tuning        pipe.Tuning `json:"tuning,omitzero"`
	LaunchSeconds float64     `json:"launch_seconds,omitempty"`
}

// Set is the hardware that a user has chosen.
type Set struct {
	cpu     bool
	devices []*supervised
	notice  string

	stop    context.CancelFunc
	running sync.WaitGroup
}

// Open readies the devices that ids name: it builds, tests and tunes their kernels, which takes seconds.
// For the processor alone it does nothing. ctx bounds only the opening.
func Open(ctx context.Context, ids []string, hash hashers.Hash, config Config) (*Set, error) {
	chosen, err := parseIDs(ids)
	if err != nil {
		return nil, err
	}
	s := &Set{cpu: chosen.cpu}
	if chosen.all {
		listing := List(ctx)
		for _, index := range listing.gpus() {
			chosen.add(index)
		}
		if len(listing.gpus()) == 0 {
			s.notice = "--device all finds no GPU. " + listing.explain()
		}
	}
	lifetime, stop := context.WithCancel(context.WithoutCancel(ctx))
	s.stop = stop
	// One at a time, since devices may share the hardware on which they are timed.
	for _, index := range chosen.indices {
		d := &supervised{index: index, hash: hash, config: config, status: Status{ID: idOf(index)}}
		err := d.start(ctx)
		if err != nil && (!config.Tolerant || ctx.Err() != nil) {
			s.Close()
			return nil, fmt.Errorf("device %s cannot be used: %w", d.status.ID, err)
		}
		if err != nil {
			d.fault(nil, err)
		}
		s.devices = append(s.devices, d)
		s.running.Go(func() { d.supervise(lifetime) })
	}
	return s, nil
}

func (l Listing) explain() string {
	if l.Missing != "" {
		return "The cause: " + l.Reason + "."
	}
	return "See sievebench devices."
}

// Close ends the helpers.
func (s *Set) Close() {
	s.stop()
	s.running.Wait()
}

// Empty reports whether the set is the processor alone.
func (s *Set) Empty() bool { return len(s.devices) == 0 }

// UsesCPU reports whether the processor builds the tree too.
func (s *Set) UsesCPU() bool { return s.cpu }

// Notice is a warning that the set has less than was asked for, or "".
func (s *Set) Notice() string { return s.notice }

// Apply returns options that prove on the set, with its devices in the order of Status.
func (s *Set) Apply(options prover.Options) prover.Options {
	if s.Empty() {
		return options
	}
	options.Devices, options.DevicesOnly = nil, !s.cpu
	for _, d := range s.devices {
		options.Devices = append(options.Devices, d)
	}
	v := verifier.New(options.Backend)
	options.Verify = func(p dpow.Params, proof []byte) error {
		_, err := v.Verify(p, proof)
		return err
	}
	return options
}

// Status describes each device.
func (s *Set) Status() (all []Status) {
	for _, d := range s.devices {
		all = append(all, d.currentStatus())
	}
	return all
}

// Err is nil unless some device has failed. Proofs are right all the same, but their times are not the set's.
func (s *Set) Err() (err error) {
	for _, d := range s.Status() {
		if d.Faults > 0 {
			err = errors.Join(err, fmt.Errorf("device %s (%s) has failed: %s", d.ID, d.Name, d.LastFault))
		}
	}
	return err
}
