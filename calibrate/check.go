package calibrate

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// Checkup says whether a saved profile holds on this host.
type Checkup struct {
	OK bool `json:"ok"`
	// Reason says why not.
	Reason string `json:"reason,omitempty"`
	// Changes lists how the host differs from the one that was calibrated.
	Changes        []string          `json:"changes"`
	WindowSeconds  float64           `json:"window_seconds"`
	Trials         []results.Trial   `json:"trials"`
	Warnings       []string          `json:"warnings"`
	WarningDetails []results.Warning `json:"warning_details,omitempty"`
}

// rateChange is the change in rate, as a factor, that a check mentions.
const rateChange = 1.25

// Check proves a profile's weight for real. The profile holds if the hardware is the same and
// the proof fits the window; after one late proof, two more must fit. progress may be nil, and is as in [Options].
func Check(ctx context.Context, p *results.Profile, progress func(stage string, done float64)) (Checkup, error) {
	if progress == nil {
		progress = func(string, float64) {}
	}
	return check(ctx, p, realRig(p.Host.Label), func(done float64) { progress("Proving the saved weight", done) })
}

func check(ctx context.Context, p *results.Profile, r rig, progress func(done float64)) (Checkup, error) {
	hardware, software := p.Host.Changes(r.host)
	c := Checkup{Changes: append([]string{}, append(hardware, software...)...), WindowSeconds: p.WindowSeconds, Trials: []results.Trial{}, Warnings: []string{}}
	at := slices.IndexFunc(r.backends, func(b *hashers.Backend) bool { return b.Name() == p.Backend && b.Hash() == p.Hash })
	switch {
	case at < 0:
		c.Reason = fmt.Sprintf("this build has no %s backend named %s", p.Hash, p.Backend)
	case r.backends[at].Check() != nil:
		c.Reason = fmt.Sprintf("its backend %s cannot run here: %v", p.Backend, r.backends[at].Check())
	case len(hardware) > 0:
		c.Reason = "it was measured on other hardware"
	}
	if c.Reason != "" {
		return c, nil
	}
	set, changes, reason := reopenDevices(ctx, p, r.finder)
	if reason != "" {
		c.Reason = reason
		return c, ctx.Err()
	}
	defer set.Close()
	c.Changes = append(c.Changes, changes...)
	saved := setup{backend: r.backends[at], threads: p.Threads, cpus: p.CPUs, devices: set, progress: progress}
	fastest := math.Inf(1)
	for late, needed := 0, 1; len(c.Trials) < needed && late < 2; {
		seconds, err := r.prove(ctx, saved, p.Weight, p.Paths, giveUpWindows*p.WindowSeconds)
		if err != nil {
			return c, err
		}
		c.Trials, fastest = append(c.Trials, results.Trial{Weight: p.Weight, Seconds: seconds}), min(fastest, seconds)
		if seconds > p.WindowSeconds {
			late, needed = late+1, 3
		}
		c.OK = late < 2
	}
	if !c.OK {
		c.Reason = fmt.Sprintf("its weight no longer fits the window of %s", units.Seconds(p.WindowSeconds))
	}
	rate := budget.Calls(p.Weight, p.Paths) / fastest
	if fastest >= giveUpWindows*p.WindowSeconds { // every proof was stopped
		c.Changes = append(c.Changes, fmt.Sprintf("rate: was %s, now under %s", units.Rate(p.Rate.Median), units.Rate(rate)))
	} else if !c.OK || rate > p.Rate.Median*rateChange || rate < p.Rate.Median/rateChange {
		c.Changes = append(c.Changes, fmt.Sprintf("rate: was %s, now %s", units.Rate(p.Rate.Median), units.Rate(rate)))
	}
	if rate > p.Rate.Median*rateChange {
		c.WarningDetails = append(c.WarningDetails, results.Warning{Code: results.WarnHostFaster, Values: results.Values{"factor": rate / p.Rate.Median},
			Text: "The host is faster than it was, so the profile gives power away. Calibrate again."})
	}
	c.WarningDetails = append(c.WarningDetails, r.advise()...)
	c.Warnings = results.Texts(c.WarningDetails)
	return c, nil
}
