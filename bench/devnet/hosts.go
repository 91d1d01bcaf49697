package devnet

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// Hosts are machines that run one node each. How a job reaches one is up to the caller.
type Hosts struct {
	// All has the Byzantine node's last.
	All []Host
	// Skew is the most by which two of their clocks differ.
	Skew time.Duration
	// Lead is about how long Launch takes to begin every job.
	Lead time.Duration
	// Launch hands each host's job to [RunJob] there, all at once, and returns what each gave, or why it
	// gave nothing. The jobs end by themselves at the time given.
	Launch func(ctx context.Context, jobs [][]byte, end time.Time) (outputs [][]byte, losses []error, err error)
}

// A Host is a machine, as it measured itself.
type Host struct {
	Name    string
	Profile *results.Profile
	// Listen is the multiaddr for its node, and Announce the one at which the others reach that.
	Listen, Announce string
	// PeerID is that of the key that RunJob is given there.
	PeerID string
}

// A job is one node's part in a run. Both ends are the same build, so it has no version.
type job struct {
	Index, Nodes, Steps int
	Byzantine           bool
	Shape               results.Shape
	Load                float64
	TxSize              int
	Genesis             core.Genesis
	Profile             *results.Profile
	Share               share
	Listen, Announce    string
	Peers               []string

	peerKey [32]byte
}

// A trace is what one node saw.
type trace struct {
	// Late is set if it could not start by step 0, and ran nothing.
	Late    bool
	Reports []node.Report
	// Stop says why it stopped by itself, and Conflict whether that was a conflicting commit.
	Stop     string
	Conflict bool
	Hoard    []hoarded

	Chain                                    []mmr.BlockID
	Submitted, Refused, Committed, UnderLoad int
	BlockSteps, BlockRates, TxSeconds        []float64
	Faults                                   []string
}

// RunJob runs this host's node of a network until its last step, and returns the output that [Hosts.Launch] needs.
func RunJob(ctx context.Context, text []byte, peerKey [32]byte) ([]byte, error) {
	j := job{peerKey: peerKey}
	if err := json.Unmarshal(text, &j); err != nil {
		return nil, fmt.Errorf("it is not a job of this build: %w", err)
	}
	c := Config{Nodes: j.Nodes, Steps: j.Steps, Byzantine: j.Byzantine, Shape: j.Shape, Load: j.Load, TxSize: j.TxSize}
	if err := c.validate(); err != nil {
		return nil, err
	}
	if j.Profile == nil || j.Index < 0 || j.Index >= c.sharers() {
		return nil, errors.New("it is not a job of this build")
	}
	backend, err := hashers.Lookup(j.Profile.Backend)
	if err != nil {
		return nil, err
	}
	r := newRun(c, layout{profile: j.Profile, genesis: j.Genesis, backend: backend, shares: slices.Repeat([]share{j.Share}, c.sharers())})
	r.job = &j
	if err := r.executeInScratch(ctx); errors.Is(err, errLateStart) {
		return json.Marshal(trace{Late: true})
	} else if err != nil {
		return nil, err
	}
	return json.Marshal(r.trace(j.Index))
}

func (r *run) trace(i int) trace {
	if i == r.Nodes {
		return trace{Hoard: r.hoarder.sent}
	}
	l := r.ledger
	t := trace{
		Chain: l.chain, Submitted: l.submitted, Refused: l.refused, Committed: l.committed, UnderLoad: l.underLoad,
		BlockSteps: l.blockSteps, BlockRates: l.blockRates, TxSeconds: l.txSeconds, Faults: l.faults,
	}
	for _, reports := range r.reports {
		t.Reports = append(t.Reports, reports[i])
	}
	for _, err := range r.stops {
		t.Stop, t.Conflict = errors.Unwrap(err).Error(), errors.Is(err, core.ErrConflict)
	}
	return t
}

func runOnHosts(ctx context.Context, c Config, l layout) (Summary, error) {
	jobs, err := jobsOf(c, l)
	if err != nil {
		return Summary{}, err
	}
	outputs, losses, err := c.Hosts.Launch(ctx, jobs, l.genesis.StepStart(uint64(c.Steps)))
	if err != nil {
		return Summary{}, err
	}
	traces := make([]trace, len(jobs))
	for i := range traces {
		if losses[i] == nil && (json.Unmarshal(outputs[i], &traces[i]) != nil || i < c.Nodes && !traces[i].Late && len(traces[i].Reports) != c.Steps) {
			losses[i] = errors.New("its answer cannot be read")
		}
		if traces[i].Late {
			return Summary{}, fmt.Errorf("on %s, whose clock may be ahead: %w", c.Hosts.All[i].Name, errLateStart)
		}
	}
	return mergeTraces(c, l, traces, losses)
}

func jobsOf(c Config, l layout) (jobs [][]byte, err error) {
	for i, h := range c.Hosts.All {
		j := job{
			Index: i, Nodes: c.Nodes, Steps: c.Steps, Byzantine: c.Byzantine, Shape: c.Shape, Load: c.Load, TxSize: c.txSize(),
			Genesis: l.genesis, Profile: h.Profile, Share: l.shares[i], Listen: h.Listen, Announce: h.Announce,
		}
		for _, other := range hostDials(c.Shape, i, c.sharers()) {
			peer := c.Hosts.All[other]
			j.Peers = append(j.Peers, peer.Announce+"/p2p/"+peer.PeerID)
		}
		text, err := json.Marshal(j)
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, text)
	}
	return jobs, nil
}

// mergeTraces sums up the hosts that were not lost as if their nodes had run here.
func mergeTraces(c Config, l layout, traces []trace, losses []error) (Summary, error) {
	var kept []int
	for i := range c.Nodes {
		if losses[i] == nil {
			kept = append(kept, i)
		}
	}
	if len(kept) == 0 {
		return Summary{}, fmt.Errorf("every host was lost; %s: %w", c.Hosts.All[0].Name, losses[0])
	}
	r := newRun(c, l)
	if c.Byzantine {
		r.hoarder.sent = traces[c.Nodes].Hoard
	}
	planned := r.ledger.total
	r.ledger.total, r.ledger.heights, r.Nodes = 0, nil, len(kept)
	for step := range r.reports {
		r.reports[step] = nil
	}
	for _, i := range kept {
		r.ledger.total += (planned + c.Nodes - 1 - i) / c.Nodes
		r.takeTrace(c.Hosts.All[i].Name, traces[i])
	}
	s := r.summary()
	for i, loss := range losses {
		if loss != nil {
			name := c.Hosts.All[i].Name
			s.LostHosts = append(s.LostHosts, name)
			s.warn(WarnHostLost, fmt.Sprintf("Host %s was lost, and the figures are those of the others: %v.", name, loss))
			s.WarningDetails[len(s.WarningDetails)-1].Host = name
		}
	}
	return s, nil
}

// WarnHostLost is the code of the warning that a host could not be reached, or gave no result.
const WarnHostLost results.WarningCode = "host-lost"

func (r *run) takeTrace(host string, t trace) {
	for step, report := range t.Reports {
		r.reports[step] = append(r.reports[step], report)
	}
	l := r.ledger
	if t.Conflict {
		l.fault(fmt.Sprintf("Host %s stopped: %s.", host, t.Stop))
	} else if t.Stop != "" {
		r.stops = append(r.stops, fmt.Errorf("host %s stopped: %s", host, t.Stop))
	}
	for _, fault := range t.Faults {
		l.fault(fault)
	}
	for i := range min(len(l.chain), len(t.Chain)) {
		if l.chain[i] != t.Chain[i] {
			l.fault(fmt.Sprintf("Host %s committed another block at height %d.", host, i+1))
			break
		}
	}
	if len(t.Chain) > len(l.chain) {
		l.chain, l.committed, l.underLoad, l.blockSteps, l.blockRates = t.Chain, t.Committed, t.UnderLoad, t.BlockSteps, t.BlockRates
	}
	l.heights, l.txSeconds = append(l.heights, uint64(len(t.Chain))), append(l.txSeconds, t.TxSeconds...)
	l.submitted, l.refused = l.submitted+t.Submitted, l.refused+t.Refused
}
