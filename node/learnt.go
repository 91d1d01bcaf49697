package node

import (
	"cmp"
	"maps"
	"sync"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/selfprofile"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// learnt is what a node has measured of itself. The zero value knows nothing yet.
type learnt struct {
	mutex sync.Mutex
	node  selfprofile.Node
	steps selfprofile.Log
	// hashing is the time that the last two proofs of format 2 took before their close, by step.
	hashing map[uint64]time.Duration
	figures speedupFigures
}

// speedupFigures are worked out once a step.
type speedupFigures struct {
	// measured is nil until the node has sent a message. excess is empty unless that is far above allowed.
	measured *results.Speedup
	allowed  float64
	excess   string
}

// begin comes before the first step, once it is settled how the node proves.
func (l *learnt) begin(c Config, s setup) {
	var label string
	if c.Profile != nil {
		label = c.Profile.Host.Label
	}
	node := selfprofile.Node{
		Genesis: c.Genesis, Host: calibrate.ThisHost(label), Tuned: c.Tune, Cap: c.Weight, BestThreads: s.bestThreads, Given: c.Profile, DevicesOnly: s.options.DevicesOnly,
		Setup: results.Setup{Backend: s.options.Backend.Name(), Threads: s.threads(), CPUs: s.options.CPUs},
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.node, l.hashing, l.figures.allowed = node, map[uint64]time.Duration{}, selfprofile.Allowed(node)
}

func (l *learnt) hashed(step uint64, took time.Duration) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	maps.DeleteFunc(l.hashing, func(earlier uint64, _ time.Duration) bool { return earlier+1 != step })
	l.hashing[step] = took
}

func (l *learnt) observe(r Report, devices []results.Device) {
	if r.ProofStart.IsZero() {
		return
	}
	var verified core.Tally
	for _, t := range []core.Tally{r.Delivered, r.Filtered, r.Late} {
		verified.Messages, verified.Weight = verified.Messages+t.Messages, verified.Weight+t.Weight
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.node.Devices = devices
	g := l.node.Genesis
	l.steps.Add(selfprofile.Step{
		Window: g.StepStart(r.Step).Add(g.SendAt).Sub(r.ProofStart), Proving: cmp.Or(l.hashing[r.Step], r.Proving), Leaves: r.Leaves, Sent: r.Weight,
		Verified: verified, Verifying: r.Verifying,
	})
	l.figures.measured = l.steps.Speedup(l.node)
	_, l.figures.excess = l.steps.Excess(l.node)
}

func (l *learnt) snapshot() (selfprofile.Log, selfprofile.Node) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.steps, l.node
}

// profile fails only with [selfprofile.ErrTooEarly].
func (l *learnt) profile() (*results.Profile, error) {
	steps, node := l.snapshot()
	return steps.Profile(node)
}

func (l *learnt) speedup() speedupFigures {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.figures
}
