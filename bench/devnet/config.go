package devnet

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/results"
)

const (
	maxNodes = 64
	// Under minSteps no transaction would commit. Samples are kept in memory, which bounds the other end.
	minSteps, maxSteps = 8, 100_000
	minStep, maxStep   = 100 * time.Millisecond, time.Hour

	minBandwidth, maxBandwidth = 100e3, 100e9
	maxDelay                   = time.Second
	maxLoad                    = 1e6
	maxTracedNames             = 1_000_000 // in the coffers that hosts report
	defaultTxSize              = 250
)

// Config describes a run. Only Nodes and Steps are needed.
type Config struct {
	// Nodes counts the correct nodes: 1 to 64.
	Nodes int
	// Steps is how many to run: 8 to 100,000.
	Steps int
	// Step is by default that of Parameters, or else a second for every six nodes or part of six,
	// and longer if the reserve would take over half of it.
	Step time.Duration
	// Profile has this host's rates, and the hash function and k. Without it the host is measured first, for two seconds.
	Profile *results.Profile
	// Parameters, from a plan, set the genesis. Without them the reserve is sized for the links.
	Parameters *results.Parameters
	// ProofFormat is by default that of Parameters, or else 2.
	ProofFormat dpow.Format
	// Byzantine adds a node with an equal share of the host, which hoards proofs and sends them all in one step.
	// It needs three correct nodes.
	Byzantine bool

	// Bandwidth, in bits a second, limits each node's link each way. Delay is that of every link, one way.
	Bandwidth float64
	Delay     time.Duration
	// Shape says which nodes are linked. With a Bandwidth or a Delay, an open one is a mesh.
	Shape results.Shape

	// Load is the transactions a second that are offered, by default four a step. TxSize is their bytes,
	// by default 250, and at most a 32nd of a block.
	Load   float64
	TxSize int
	// BlockSize is by default that of Parameters or Profile, or else 64 KiB.
	BlockSize int

	// Weight, unless 0, is the most that a node proves in a step.
	Weight uint64
	// Hosts, unless nil, run a node each, and this process none. Bandwidth and Delay then shape nothing: they
	// say what the links are. Profile gives only the settings.
	Hosts *Hosts

	// Log gets the nodes' own logs. By default they are discarded.
	Log *slog.Logger
	// Progress, if given, hears of each step as it ends.
	Progress func(Progress)
}

func (c Config) validate() error {
	switch {
	case c.Nodes < 1 || c.Nodes > maxNodes:
		return fmt.Errorf("%d nodes is out of range: use 1 to %d", c.Nodes, maxNodes)
	case c.Steps < minSteps || c.Steps > maxSteps:
		return fmt.Errorf("%d steps is out of range: use %d to %d", c.Steps, minSteps, maxSteps)
	case c.Step != 0 && (c.Step < minStep || c.Step > maxStep):
		return fmt.Errorf("a step of %v is out of range: use %v to %v", c.Step, minStep, maxStep)
	case c.Byzantine && c.Nodes < 3:
		return errors.New("a Byzantine node must have under a third of the power: use 3 nodes or more")
	case c.Hosts != nil && len(c.Hosts.All) != c.sharers():
		return fmt.Errorf("%s need as many hosts, and there are %d", units.Plural(c.sharers(), "node"), len(c.Hosts.All))
	case c.Hosts != nil && c.Steps*c.Nodes*c.Nodes > maxTracedNames:
		return fmt.Errorf("%d steps are too many for %d hosts to report on: use up to %d", c.Steps, c.Nodes, maxTracedNames/c.Nodes/c.Nodes)
	case c.Profile != nil && c.Parameters != nil && c.Profile.Hash != c.Parameters.Hash:
		return fmt.Errorf("the profile is for %s and the parameters are for %s", c.Profile.Hash, c.Parameters.Hash)
	case c.ProofFormat.Validate() != nil:
		return c.ProofFormat.Validate()
	case c.ProofFormat != 0 && c.Parameters != nil && c.ProofFormat.Number() != c.Parameters.ProofFormat.Number():
		return fmt.Errorf("the parameters are for proof format %d, and not %d", c.Parameters.ProofFormat.Number(), c.ProofFormat.Number())
	case c.Bandwidth != 0 && !(c.Bandwidth >= minBandwidth && c.Bandwidth <= maxBandwidth):
		return fmt.Errorf("a bandwidth of %s is out of range: use 100kbit to 100Gbit", units.Bandwidth(c.Bandwidth))
	case c.Delay < 0 || c.Delay > maxDelay:
		return fmt.Errorf("a delay of %v is out of range: use 0 to %v", c.Delay, maxDelay)
	case !(c.Load >= 0 && c.Load <= maxLoad):
		return fmt.Errorf("a load of %v transactions a second is out of range: use up to %s", c.Load, units.Number(maxLoad))
	case c.TxSize != 0 && (c.TxSize < serialBytes || c.TxSize > mmr.MaxTxSize):
		return fmt.Errorf("a transaction of %d bytes is out of range: use %d to %d", c.TxSize, serialBytes, mmr.MaxTxSize)
	}
	s := results.DefaultSettings()
	if s.BlockBytes = cmp.Or(c.BlockSize, s.BlockBytes); s.Validate() != nil {
		return fmt.Errorf("a block of %d bytes is out of range: use 1024 to %d", c.BlockSize, mmr.MaxBlockSize)
	}
	s.Shape = c.Shape
	return s.Validate()
}

// sharers counts the nodes among which the host is divided.
func (c Config) sharers() int {
	if c.Byzantine {
		return c.Nodes + 1
	}
	return c.Nodes
}

func (c Config) shaped() bool { return c.Hosts == nil && (c.Bandwidth > 0 || c.Delay > 0) }

// shape is never open if links are shaped: nodes that found their own peers would go round the shaping.
func (c Config) shape() results.Shape {
	if c.shaped() {
		return cmp.Or(c.Shape, results.Mesh)
	}
	return c.Shape
}

// txSize is by default small enough for the default load to fit, or its latency would be that of a queue.
func (c Config) txSize() int {
	const leastPerBlock = 32
	block := c.BlockSize
	if block == 0 && c.Parameters != nil {
		block = c.Parameters.BlockBytes
	}
	return cmp.Or(c.TxSize, min(defaultTxSize, block/leastPerBlock), defaultTxSize)
}

// load returns the transactions a second that are offered.
func (c Config) load(step time.Duration) float64 {
	const txsPerStep = 4
	return cmp.Or(c.Load, txsPerStep/step.Seconds())
}
