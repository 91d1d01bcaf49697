// Package devnet runs a network of real nodes in one process, on loopback, and measures it. The nodes
// share this host's power. They make real proofs, gossip over TCP and keep their chains on disk.
package devnet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/sievebench/sievebench/internal/scratch"
	"github.com/sievebench/sievebench/internal/shaper"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/results"
)

// When the host slows, all nodes lose weight together, which looks like a partition. The usual
// patience would then hold their commits for longer than most runs last.
const patienceSteps = 4

const (
	// connectingDelays is how often two nodes cross their link before they relay.
	connectingDelays = 16
	longestLead      = 30 * time.Second
)

var errLateStart = errors.New("the nodes did not start by step 0: use fewer nodes, or stop other load")

// Progress sums up one step, over the correct nodes.
type Progress struct {
	Step uint64
	// Sent counts the nodes that sent a message, and Weight is their total.
	Sent   int
	Weight uint64
	// Filtered is the most messages that any node filtered out.
	Filtered int
	// Height is the least of any node. Committed counts the transactions so far.
	Height    uint64
	Committed int
}

// Run takes Steps steps and about a second more, and leaves no files. An error means that the network
// could not be run. What went wrong within it, disagreement included, is in the Summary.
func Run(ctx context.Context, c Config) (Summary, error) {
	if err := c.validate(); err != nil {
		return Summary{}, err
	}
	d, err := design(ctx, c)
	if err != nil {
		return Summary{}, err
	}
	return runAfter(ctx, c, d, c.lead())
}

// Check says why Run would refuse, or else about how long it would take. With a Profile it measures nothing.
func Check(ctx context.Context, c Config) (time.Duration, error) {
	if err := c.validate(); err != nil {
		return 0, err
	}
	l, err := design(ctx, c)
	return c.lead() + time.Duration(c.Steps)*l.genesis.Step, err
}

// lead is the time to start the nodes. They must have found each other by the first send time.
func (c Config) lead() time.Duration {
	lead := 500*time.Millisecond + time.Duration(c.sharers())*40*time.Millisecond + connectingDelays*c.Delay
	if c.Hosts != nil {
		lead += c.Hosts.Lead
	}
	return lead
}

// runAfter puts step 0 a lead ahead. If the nodes take longer to start, it begins again with twice the lead.
func runAfter(ctx context.Context, c Config, l layout, lead time.Duration) (Summary, error) {
	l.genesis.Start = time.Now().Add(lead).UTC().Truncate(time.Millisecond)
	run, longest := runHere, longestLead
	if c.Hosts != nil {
		run, longest = runOnHosts, 3*c.lead()
	}
	s, err := run(ctx, c, l)
	if errors.Is(err, errLateStart) && lead < longest {
		return runAfter(ctx, c, l, 2*lead)
	}
	return s, err
}

func runHere(ctx context.Context, c Config, l layout) (Summary, error) {
	r := newRun(c, l)
	if err := r.executeInScratch(ctx); err != nil {
		return Summary{}, err
	}
	return r.summary(), nil
}

// A run is the state of one network.
type run struct {
	Config
	layout
	// job is set in a process that runs one node of a network on many hosts.
	job     *job
	nodes   []*node.Node // the correct ones first, and nil if elsewhere
	links   *shapedLinks // nil unless they are shaped
	ledger  *ledger
	hoarder *hoarder

	mutex   sync.Mutex
	reports [][]node.Report // by step, and then by correct node
	stops   []error         // why nodes stopped on their own
}

func newRun(c Config, l layout) *run {
	r := &run{Config: c, layout: l, nodes: make([]*node.Node, c.sharers()), ledger: newLedger(c, l.genesis), reports: make([][]node.Report, c.Steps)}
	for step := range r.reports {
		r.reports[step] = make([]node.Report, c.Nodes)
	}
	if c.Byzantine {
		r.hoarder = newHoarder(l, c.Nodes)
	}
	return r
}

func (r *run) executeInScratch(ctx context.Context) error {
	dir, err := scratch.Dir("sievebench-devnet-")
	if err != nil {
		return err
	}
	return errors.Join(r.execute(ctx, dir), os.RemoveAll(dir))
}

func (r *run) execute(ctx context.Context, dir string) error {
	if r.shaped() {
		r.links = &shapedLinks{shaper.New(cmp.Or(r.Bandwidth, maxBandwidth), r.Delay), make([]shaper.Port, r.sharers())}
		defer r.links.Close()
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	for i := range r.sharers() {
		if r.job != nil && r.job.Index != i {
			continue
		}
		config, err := r.nodeConfig(i, dir)
		if err != nil {
			return err
		}
		n, err := node.Start(ctx, config)
		if err != nil {
			return err
		}
		r.nodes[i] = n
		tasks.Go(func() {
			if err := n.Wait(); !r.noteStop(i, err) {
				stop(fmt.Errorf("node %d: %w", i+1, err))
			}
		})
		if time.Now().After(r.genesis.Start) {
			return errLateStart
		}
	}
	if r.Byzantine && r.nodes[r.Nodes] != nil {
		tasks.Go(func() {
			if err := r.hoarder.run(ctx, r.nodes[r.Nodes], uint64(r.Steps)); err != nil {
				stop(fmt.Errorf("the Byzantine node: %w", err))
			}
		})
	}
	r.drive(ctx)
	return context.Cause(ctx)
}

func (r *run) nodeConfig(i int, dir string) (c node.Config, err error) {
	c = node.Config{
		Genesis: r.genesis, DataDir: filepath.Join(dir, fmt.Sprint(i)),
		Profile: r.profile, Weight: r.shares[i].Limit, Threads: r.shares[i].Threads,
		NoDiscovery: r.shape() != results.Open, Patience: patienceSteps * r.genesis.Step,
		OnStep: func(report node.Report) {
			r.mutex.Lock()
			defer r.mutex.Unlock()
			if report.Step < uint64(r.Steps) {
				r.reports[report.Step][i] = report
			}
		},
	}
	if i == r.Nodes { // its power goes to the hoard
		c.Weight, c.OnStep = r.genesis.MinWeight, r.hoarder.observe
	}
	if r.Log != nil {
		c.Log = r.Log.With("node", i+1)
	}
	if j := r.job; j != nil {
		c.Listen, c.Announce, c.Peers, c.PeerKey = []string{j.Listen}, []string{j.Announce}, j.Peers, &j.peerKey
		return c, nil
	}
	c.Peers, err = r.peersOf(i)
	return c, err
}

// drive submits transactions and watches the chains, as a client would, until the last step has ended.
func (r *run) drive(ctx context.Context) {
	const pollInterval = 10 * time.Millisecond
	correct, g := r.nodes[:r.Nodes], r.genesis
	ticker := time.NewTicker(pollInterval)
	defer ticker.Stop()
	for shown := uint64(0); shown < uint64(r.Steps); {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		step, _ := g.StepAt(time.Now())
		r.ledger.submitDue(correct, g.Step)
		r.ledger.poll(correct)
		for ; shown < min(step, uint64(r.Steps)); shown++ {
			if r.Progress != nil {
				r.Progress(r.progress(shown))
			}
		}
	}
}

func (r *run) progress(step uint64) Progress {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	p := Progress{Step: step, Height: r.ledger.height(), Committed: r.ledger.committed}
	for _, report := range r.reports[step] {
		if report.Weight > 0 {
			p.Sent, p.Weight = p.Sent+1, p.Weight+report.Weight
		}
		p.Filtered = max(p.Filtered, report.Filtered.Messages)
	}
	return p
}
