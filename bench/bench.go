// Package bench runs the benchmark suites. Each measures its subjects in interleaved rounds after a
// warm-up, and keeps every sample. docs/benchmarks.md describes them.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/results"
)

type suite struct {
	name string
	run  func(*runner, context.Context) error
}

var suites = []suite{
	{"backends", (*runner).backendsSuite},
	{"threads", (*runner).threadsSuite},
	{"weights", (*runner).weightsSuite},
	{"verify", (*runner).verifySuite},
	{"cheat", (*runner).cheatSuite},
	{"sieve", (*runner).sieveSuite},
	{"consensus", (*runner).consensusSuite},
	{"network", (*runner).networkSuite},
}

// Suites lists the names of the suites, in the order in which they run.
func Suites() (names []string) {
	for _, s := range suites {
		names = append(names, s.name)
	}
	return names
}

// ErrUnsafe is wrapped by the error that comes with a complete run in which a safety check failed.
var ErrUnsafe = errors.New("safety was violated")

// Options say what to run.
type Options struct {
	// Suites are all of them by default.
	Suites []string
	// Quick takes fewer and smaller samples.
	Quick bool
	// Hash is that of the suites that use only one. It is SHA-256 by default.
	Hash hashers.Hash
	// Devices are IDs, as sievebench devices lists them. With any but cpu, a suite named devices is run too.
	Devices []string
	// Label names the host in the result.
	Label string
	// Progress, if given, hears the suite and about how much of the whole is done, from 0 to 1.
	Progress func(suite string, done float64)
}

// chosen checks the options, and returns their suites in order.
func (o Options) chosen() ([]suite, error) {
	for _, name := range o.Suites {
		if !slices.Contains(Suites(), name) {
			return nil, fmt.Errorf("unknown suite %q: the suites are %s", name, strings.Join(Suites(), ", "))
		}
	}
	unwanted := func(s suite) bool { return len(o.Suites) > 0 && !slices.Contains(o.Suites, s.name) }
	return slices.DeleteFunc(slices.Clone(suites), unwanted), calibrate.CheckLabel(o.Label)
}

// Run runs the suites. If one fails, Run goes on with the others, and returns what they found with the error.
func Run(ctx context.Context, o Options) (*results.Run, error) {
	chosen, err := o.chosen()
	if err != nil {
		return nil, err
	}
	r, err := newRunner(o)
	if err != nil {
		return nil, err
	}
	set, err := device.Open(ctx, o.Devices, r.backend.Hash(), device.Config{})
	if err != nil {
		return nil, err
	}
	defer set.Close()
	if !set.Empty() {
		chosen = append(chosen, devicesSuite(set, o.Devices))
	}
	r.out.Warn(deviceAdvice(ctx, set, o.Devices, r.backend.Hash())...)
	advise := calibrate.WatchHost()
	var failures error
	for i, s := range chosen {
		if o.Progress != nil {
			o.Progress(s.name, float64(i)/float64(len(chosen)))
		}
		r.suite = s.name
		if err := s.run(r, ctx); ctx.Err() != nil {
			return nil, ctx.Err()
		} else if err != nil {
			failures = errors.Join(failures, fmt.Errorf("suite %s: %w", s.name, err))
			r.out.Warn(results.Warning{Code: results.WarnSuiteFailed, Suite: s.name, Text: fmt.Sprintf("The %s suite failed: %v.", s.name, err)})
		}
	}
	r.out.Warn(advise()...)
	if len(r.out.Figures) == 0 {
		return nil, failures
	}
	return r.out, failures
}
