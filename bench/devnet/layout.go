package devnet

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

const (
	calibration = 1500 * time.Millisecond
	// Loopback has no wire. Its delay is the wait for a core, and its bandwidth what a core can
	// encrypt, decrypt and hash. Both are allowances, not measurements.
	loopbackDelayShare, leastLoopbackDelay, mostLoopbackDelay = 0.15, 0.05, 0.3
	loopbackBitsPerCore                                       = 1.5e9
	loopbackRoundTrip                                         = 1e-3
	// What a transaction costs a node's processor, from gossip to disk. However many there are, a share of the window is proved.
	secondsPerTx, secondsPerTxByte, leastFreeShare = 100e-6, 80e-9, 1.0 / 8
	// A load that takes less of the window gets by beside provers that never pause.
	lightLoadShare = 0.1
)

// A layout is a network sized for its hosts.
type layout struct {
	profile   *results.Profile
	backend   *hashers.Backend
	genesis   core.Genesis
	shares    []share // by node
	weight    uint64  // of the mean node
	window    float64 // seconds
	predicted Prediction
	// verifySeconds is the time for one proof.
	verifySeconds float64
	// unmeasured is the product of the speedup's factors that a run cannot see: skipping, backend and hardware.
	unmeasured float64
}

// A share is the power of one node.
type share struct {
	// Weight is what it should reach in a step. Limit is the most that it may, or 0 if it proves until its send time.
	Weight, Limit uint64
	Threads       int
}

func design(ctx context.Context, c Config) (l layout, err error) {
	if l.profile, err = c.hostProfile(ctx); err != nil {
		return l, err
	}
	if l.backend, err = hashers.Lookup(l.profile.Backend); err != nil {
		return l, fmt.Errorf("the profile: %w", err)
	}
	hosts, threads := c.powers(l.profile)
	p, err := parameters(c, l.profile.Settings, hosts)
	if err != nil {
		return l, err
	}
	if l.genesis, err = node.NewGenesis(p, c.Step, time.Now()); err != nil { // the run sets the start
		return l, err
	}
	g := &l.genesis
	g.ProofFormat = p.ProofFormat
	if err := c.checkAgainst(*g); err != nil {
		return l, err
	}
	l.window = g.SendAt.Seconds() - p.Reserve.Protocol

	// This is the calibration's model, for the network that really runs.
	var weights, rate, fastestRate, calls float64
	slowestVerifier := math.Inf(1)
	for i, h := range hosts {
		s, counted := c.shareOf(h, *g, l.window)
		if s.Weight < uint64(g.Paths) {
			return l, fmt.Errorf("%w: a window of %s is too short for %s on this host", calibrate.ErrNoWeight, units.Seconds(l.window), units.Plural(len(hosts), "node"))
		}
		s.Threads = threads[i]
		l.shares = append(l.shares, s)
		g.MinWeight = min(g.MinWeight, budget.LeastWeight(s.Weight, g.Paths))
		weights, calls = weights+float64(s.Weight), calls+budget.Calls(counted, g.Paths)
		rate, fastestRate = rate+h.MedianRate, fastestRate+h.MedianRate*h.BackendFactor
		slowestVerifier = min(slowestVerifier, h.VerifyRate)
	}
	step, nodes := g.Step.Seconds(), float64(len(hosts))
	l.weight = uint64(weights / nodes)
	_, verifyCalls := g.ProofFormat.ExpectedCost(l.weight, g.Paths)
	l.verifySeconds = verifyCalls / slowestVerifier
	l.unmeasured = fastestRate / rate * p.HardwareFactor / p.WorkThreshold
	l.predicted = Prediction{
		VerificationOverhead: nodes * l.verifySeconds / step,
		Speedup:              l.unmeasured * rate * (2*step - l.window) / calls,
	}
	return l, nil
}

func (c Config) hostProfile(ctx context.Context) (*results.Profile, error) {
	if c.Profile == nil {
		o := calibrate.DefaultOptions()
		if o.Duration = calibration; c.Parameters != nil {
			o.Hash = c.Parameters.Hash
		}
		return calibrate.Estimate(ctx, o)
	}
	if changes, _ := c.Profile.Host.Changes(calibrate.ThisHost("")); len(changes) > 0 {
		return nil, fmt.Errorf("the profile was measured on another host (%s): run sievebench calibrate here, or give no profile", strings.Join(changes, "; "))
	}
	return c.Profile, nil
}

// powers returns the rates and the threads of each node: those of its own host, or an equal part of this one's.
func (c Config) powers(here *results.Profile) (hosts []budget.Host, threads []int) {
	if c.Hosts != nil {
		for _, h := range c.Hosts.All {
			hosts, threads = append(hosts, budget.HostOf(h.Profile)), append(threads, h.Profile.Threads)
		}
		return hosts, threads
	}
	n, part := c.sharers(), budget.HostOf(here)
	part.MedianRate, part.SafeRate = part.MedianRate/float64(n), part.SafeRate/float64(n)
	return slices.Repeat([]budget.Host{part}, n), slices.Repeat([]int{(here.Threads + n - 1) / n}, n)
}

func (c Config) checkAgainst(g core.Genesis) error {
	switch txs := c.load(g.Step) * g.Step.Seconds() * float64(c.Steps); {
	case c.txSize() > g.MaxTxSize():
		return fmt.Errorf("a transaction of %d bytes does not fit a block of %d: use at most %d", c.txSize(), g.BlockSize, g.MaxTxSize())
	case txs > maxTxs:
		return fmt.Errorf("that load makes %s transactions, and a run takes at most %s: use fewer steps", units.Number(txs), units.Count(maxTxs))
	case c.Weight != 0 && c.Weight < uint64(g.Paths):
		return fmt.Errorf("a weight of %d is under the %d leaves that a proof opens", c.Weight, g.Paths)
	}
	return nil
}

// shareOf also returns the weight that the speedup is predicted for. A node that proves until its send time loses
// as much of its measured rate to a light load as of its weight, so that leaves the load out.
func (c Config) shareOf(h budget.Host, g core.Genesis, window float64) (s share, counted uint64) {
	most, load := min(g.MaxWeight, cmp.Or(c.Weight, g.MaxWeight)), c.loadSeconds(g)
	within := func(rate, seconds float64) uint64 {
		return budget.Weight(rate, max(seconds, leastFreeShare*window), g.Paths, most)
	}
	if g.ProofFormat != dpow.Format2 {
		weight := within(h.SafeRate, window-load)
		return share{Weight: weight, Limit: weight}, weight
	}
	hashing := window - h.Close.Lost(window)
	weight := within(h.MedianRate, hashing-load)
	if load > lightLoadShare*window {
		return share{Weight: weight, Limit: weight}, weight
	}
	return share{Weight: weight, Limit: min(c.Weight, g.MaxWeight)}, within(h.MedianRate, hashing)
}

// loadSeconds is the time in each step that all cores spend on transactions. A weight that ignored it would
// fall by over a third once the load began, and the nodes would hold their commits as if after a partition.
func (c Config) loadSeconds(g core.Genesis) float64 {
	size := float64(c.txSize())
	txs := min(c.load(g.Step)*g.Step.Seconds(), float64(g.BlockSize)/size)
	return txs * (secondsPerTx + size*secondsPerTxByte) * c.nodesPerCore()
}

// nodesPerCore is at least 1, since much of a node's work is on one thread.
func (c Config) nodesPerCore() float64 {
	if c.Hosts != nil {
		return 1
	}
	return max(1, float64(c.sharers())/float64(runtime.GOMAXPROCS(0)))
}

func parameters(c Config, s results.Settings, hosts []budget.Host) (*results.Parameters, error) {
	if c.Parameters == nil {
		return loopbackParameters(c, s, hosts)
	}
	if c.BlockSize == 0 {
		return c.Parameters, nil
	}
	p, err := budget.WithBlockSize(*c.Parameters, c.BlockSize)
	return &p, err
}

// withLinks returns settings for the nodes and their links, with no allowance for a wait for a core.
func (c Config) withLinks(s results.Settings) results.Settings {
	s.Nodes, s.Shape, s.SkewSeconds = c.sharers(), c.shape(), 0
	s.DelaySeconds = float64(budget.Hops(s.Shape, s.Nodes)) * c.Delay.Seconds()
	s.RoundTripSeconds = max(2*c.Delay.Seconds(), loopbackRoundTrip)
	s.Bandwidth = min(cmp.Or(c.Bandwidth, maxBandwidth), loopbackBitsPerCore/c.nodesPerCore())
	if c.Hosts != nil {
		s.SkewSeconds = c.Hosts.Skew.Seconds()
	}
	return s
}

// describeHosts gives the range of their rates, since the reserve for a flood grows with it.
func (c Config) describeHosts(hosts []budget.Host) string {
	if c.Hosts == nil {
		return "this host"
	}
	byRate := func(a, b budget.Host) int { return cmp.Compare(a.MedianRate, b.MedianRate) }
	return fmt.Sprintf("hosts of %s to %s", units.Rate(slices.MinFunc(hosts, byRate).MedianRate), units.Rate(slices.MaxFunc(hosts, byRate).MedianRate))
}

func loopbackParameters(c Config, s results.Settings, hosts []budget.Host) (*results.Parameters, error) {
	const nodesPerSecond = 6
	s = c.withLinks(s)
	s.BlockBytes, s.ProofFormat = cmp.Or(c.BlockSize, s.BlockBytes), cmp.Or(c.ProofFormat, dpow.Format2)
	size := func(step float64) (*results.Parameters, bool) {
		s := s
		s.StepSeconds = step
		s.DelaySeconds += min(max(loopbackDelayShare*step, leastLoopbackDelay), mostLoopbackDelay)
		outcome, fits := budget.Size(s, hosts)
		return &results.Parameters{Settings: s, Budget: outcome.Budget}, fits
	}
	first := cmp.Or(c.Step.Seconds(), math.Ceil(float64(s.Nodes)/nodesPerSecond))
	if p, fits := size(first); fits && (c.Step != 0 || p.WindowSeconds >= first/2) {
		return p, nil
	}
	for _, step := range budget.RoundSteps() {
		if step <= first || step > maxStep.Seconds() {
			continue
		}
		p, fits := size(step)
		if !fits || p.WindowSeconds < step/2 {
			continue
		}
		if c.Step == 0 {
			return p, nil
		}
		return nil, fmt.Errorf("%w: %s on %s need %s of each step to exchange messages: use fewer nodes, or a step of %v or more",
			calibrate.ErrNoWeight, units.Plural(s.Nodes, "node"), c.describeHosts(hosts), units.Seconds(p.Reserve.Total()), budget.Duration(step))
	}
	return nil, fmt.Errorf("%w: %s on these links need over half of any step up to %v: use fewer nodes, or more bandwidth", calibrate.ErrNoWeight, units.Plural(s.Nodes, "node"), maxStep)
}
