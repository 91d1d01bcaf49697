// Package selfprofile turns a running node's last steps into its measured speedup, and into a profile.
package selfprofile

import (
	"cmp"
	"math"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

const remembered = 500

// A Step is what a node did in one step that it took part in.
type Step struct {
	// Window is the time from the start of proving to the send time. Leaves were built in the time
	// Proving, which in proof format 2 leaves out the close.
	Window, Proving time.Duration
	Leaves          uint64
	// Sent is the weight of its message, or 0 if it missed the step.
	Sent uint64
	// Verified are the messages whose proofs took the time Verifying.
	Verified  core.Tally
	Verifying time.Duration
}

// A Node is what stays the same from step to step.
type Node struct {
	Genesis core.Genesis
	Host    results.Host
	Setup   results.Setup
	Tuned   bool
	// Cap is the weight that its operator holds it to, or 0.
	Cap uint64
	// BestThreads is the number that it found fastest, or 0 if it did not measure that.
	BestThreads int
	// Devices are those that it proves on, instead of its threads if DevicesOnly is set, and the GPUs that
	// stand idle or are out of service. With none, the idle ones are those of Given.
	Devices     []results.Device
	DevicesOnly bool
	// Given is the profile that the node was started with, if any. It has what a node cannot measure.
	Given *results.Profile
}

// A Log holds the last steps. A copy is a snapshot: Add leaves the steps that it holds alone.
type Log struct{ steps []Step }

// Add takes the next step.
func (l *Log) Add(s Step) {
	s.Window = max(s.Window, 0)
	l.steps = append(l.steps[max(0, len(l.steps)-remembered+1):], s)
}

// A summary is the figures of a Log. Rates are in calls a second, and times in seconds.
type summary struct {
	// rate.Sent has what each step sent, over its window. In format 2 a step that reached its cap counts as filled.
	rate           results.Rate
	window, weight float64 // means
	missed         int
	// margin is what the windows had room for over what was made of them, and capped is that over what was sent.
	margin, capped float64
}

func (n Node) isDeadline() bool { return n.Genesis.ProofFormat == dpow.Format2 }

func (l Log) summary(n Node) (s summary, known bool) {
	paths := n.Genesis.Paths
	rateOf := func(step Step) float64 { return budget.Calls(step.Leaves, paths) / step.Proving.Seconds() }
	for _, step := range l.steps {
		if step.Leaves > 0 && step.Proving > 0 {
			s.rate.Samples = append(s.rate.Samples, rateOf(step))
			s.rate.Seconds += step.Proving.Seconds()
		}
	}
	if len(s.rate.Samples) == 0 {
		return s, false
	}
	s.rate.Median = stat.Median(s.rate.Samples)
	var windows, room, made, sent float64
	for _, step := range l.steps {
		window := step.Window.Seconds()
		stepRoom, stepSent := s.rate.Median*window, 0.0
		if step.Sent == 0 {
			s.missed++
		} else {
			stepSent = budget.Calls(step.Sent, paths)
		}
		stepMade := stepSent
		// A proof that runs until its deadline follows the rate of its own step, so only the close is lost.
		if n.isDeadline() && step.Sent > 0 && step.Leaves > 0 && step.Proving > 0 {
			stepRoom = max(rateOf(step)*window, stepSent)
			if step.Sent >= min(cmp.Or(n.Cap, math.MaxUint64), n.Genesis.MaxWeight) {
				stepMade = stepRoom
			}
		}
		windows, room, made, sent = windows+window, room+stepRoom, made+stepMade, sent+stepSent
		s.weight += float64(step.Sent) / float64(len(l.steps))
		if window > 0 {
			s.rate.Sent = append(s.rate.Sent, stepMade/window)
		}
	}
	if sent == 0 || windows == 0 {
		return s, false
	}
	// Fallbacks, proofs given up and missed steps all count in the margin.
	s.window, s.margin, s.capped = windows/float64(len(l.steps)), max(1, room/made), made/sent
	s.rate.Safe = s.rate.Median / s.margin
	return s, true
}

// Speedup returns what an adversary with this node's hardware gains on it, or nil before the node has sent.
func (l Log) Speedup(n Node) *results.Speedup {
	s, known := l.summary(n)
	if !known {
		return nil
	}
	return new(n.speedup(s))
}

func (n Node) speedup(s summary) results.Speedup {
	settings := n.settings()
	f := results.Speedup{
		Skipping: 1 / settings.WorkThreshold, Time: (2*settings.StepSeconds - s.window) / s.window, Margin: s.margin,
		Backend: 1, Hardware: settings.HardwareFactor, Idle: n.idleHardware(s.rate.Median) * s.capped,
	}
	if n.Given != nil {
		f.Backend = n.Given.Speedup.Backend
	}
	return budget.WithTotal(f)
}

// idleHardware returns the rate of all of the host's cores and GPUs over the node's.
func (n Node) idleHardware(rate float64) float64 {
	onDevices, _ := budget.DeviceRates(n.Devices)
	onThreads := max(0, rate-onDevices)
	if n.DevicesOnly {
		onThreads = 0
	}
	return 1 + (onThreads*(n.idleCores()-1)+n.idleGPUs())/rate
}

// idleGPUs returns their calls a second.
func (n Node) idleGPUs() float64 {
	devices := n.Devices
	if devices == nil && n.Given != nil {
		devices = n.Given.Devices
	}
	_, idle := budget.DeviceRates(devices)
	return idle
}

// idleCores compares the node's threads with the best that were measured, or else with the cores.
func (n Node) idleCores() float64 {
	threads := float64(max(1, min(n.Setup.Threads, cmp.Or(n.Host.MaxProcs, n.Setup.Threads))))
	switch {
	case n.BestThreads > 0 && n.Host.MaxProcs == 0:
		return max(1, float64(n.BestThreads)/threads)
	case n.Given != nil && n.Given.Speedup.Idle != 0 && len(n.Given.Devices) == 0:
		return max(1, n.Given.Speedup.Idle*float64(n.Given.Threads)/threads)
	}
	return budget.IdleFactor(n.Host, int(threads))
}

// settings are the genesis's. The rest are given or the defaults, and never 0 for lack of a figure: a plan starts from them.
func (n Node) settings() results.Settings {
	g, s := n.Genesis, results.DefaultSettings()
	if n.Given != nil {
		s = n.Given.Settings
	}
	s.Hash, s.StepSeconds, s.BlockBytes, s.MaxWeight = g.Hash, g.Step.Seconds(), g.BlockSize, g.MaxWeight
	retryBits := math.Log2(2 * float64(g.MaxWeight))
	if n.isDeadline() {
		s.ProofFormat, retryBits = dpow.Format2, 12
	}
	if paths, err := s.ProofFormat.SoundPaths(s.WorkThreshold, s.Security, s.MaxWeight); err != nil || paths != g.Paths {
		// This is just under the greatest t that the genesis's k is sound for.
		s.WorkThreshold = math.Exp2(-(float64(s.Security) + retryBits) / (float64(g.Paths) - 0.01))
	}
	return s
}
