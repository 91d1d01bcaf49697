package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/prover"
	"github.com/sievebench/sievebench/results"
)

var deviceGain = kind{"of-processor", results.Ratio, results.Higher}

// devicesSuite times whole proofs on a set of devices, in turn with the processor alone.
func devicesSuite(set *device.Set, ids []string) suite {
	return suite{"devices", func(r *runner, ctx context.Context) error {
		// A device needs longer than a core to reach its rate.
		seconds, series := 5*r.seconds, strings.Join(ids, "+")
		figures, err := r.measure(ctx, []subject{
			{figure: proofRate.of(series), sample: r.rateOver(seconds, proofsOn(ctx, set, r.backend, 0)), parallel: true},
			{figure: proofRate.of(r.backend.Name()), sample: r.rateOver(seconds, wholeProofs(ctx, r.backend, 0)), parallel: true},
		})
		if err != nil {
			return err
		}
		gain := r.recordRatio(deviceGain.of(series), figures[0], figures[1])
		var names []string
		for _, d := range set.Status() {
			names = append(names, fmt.Sprintf("%s is %s, with the driver %s", d.ID, d.Name, d.Driver))
		}
		r.find(fmt.Sprintf("On %s, %s proves at %s, %s the rate of all cores alone (%s).",
			series, r.backend.Hash(), units.Rate(figures[0].Median), units.Factor(gain.Median), strings.Join(names, "; ")))
		return nil
	}}
}

// proofsOn is wholeProofs with devices. It fails once one has, since the processor then does its work.
func proofsOn(ctx context.Context, set *device.Set, b *hashers.Backend, threads int) job {
	pr := prover.New(set.Apply(prover.Options{Backend: b, Threads: threads}))
	return func(calls float64) (float64, error) {
		p := dpow.Params{Hash: b.Hash(), Weight: uint64(min(max(calls/2, defaultPaths), dpow.MaxWeight)), Paths: defaultPaths}
		_, _ = rand.Read(p.Challenge[:]) // it never fails
		_, err := pr.Prove(ctx, p)
		return 2 * float64(p.Weight), errors.Join(err, set.Err())
	}
}

// deviceAdvice tells of GPUs that were asked for in vain, or that a run left idle.
func deviceAdvice(ctx context.Context, set *device.Set, ids []string, hash hashers.Hash) (warnings []results.Warning) {
	if notice := set.Notice(); notice != "" {
		warnings = append(warnings, results.Warning{Code: "no-device", Text: notice})
	}
	if hint := device.IdleHint(device.Idle(ctx, ids, hash, false)); hint != "" {
		warnings = append(warnings, results.Warning{Code: results.WarnIdleHardware, Text: hint})
	}
	return warnings
}

// devices opens a set once for all the points that name it.
func (l *lab) devices(ctx context.Context, ids string, hash hashers.Hash) (set *device.Set, err error) {
	key := ids + " " + string(hash)
	if l.deviceSets[key] == nil {
		if set, err = device.Open(ctx, strings.FieldsFunc(ids, isListSeparator), hash, device.Config{}); err != nil {
			return nil, err
		}
		l.deviceSets[key] = set
	}
	return l.deviceSets[key], nil
}

func isListSeparator(r rune) bool { return r == ',' || r == '+' || r == ' ' }
