// Package sim drives all that a real node decides, its relay included, in virtual time, against
// adversaries and faults, and checks every step against ground truth.
//
// An ideal oracle stands in for hashing. It charges the adversary for each unit of weight
// and each lottery ticket, and keeps it under its share of the work in every interval of
// steps. The same Config always gives the same Result.
package sim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/dpow"
)

// Limits on a run. They keep its memory to a gigabyte or two.
const (
	maxNodes    = 1000
	maxSteps    = 100_000
	maxMessages = 1_000_000
	maxNames    = 30_000_000 // in all coffers
	maxShare    = 0.99
	maxListed   = 1000

	minBandwidth, maxBandwidth = 1e6, 1e12
)

// Config describes one execution.
type Config struct {
	// Adversary is one of [Adversaries], or [Search]. For that, Nodes is the most that an execution has,
	// and the search itself chooses the weights, the churn and the patience.
	Adversary string
	// Share bounds the adversary's part of all work, from 0 to 0.99. The protocol is safe
	// up to 1/3.
	Share float64
	// Nodes is the number of correct nodes, at most 1,000. Steps is at most 100,000, and
	// less for many nodes: a run holds at most 10^6 messages and 3·10^7 names in coffers.
	Nodes, Steps int
	Seed         uint64
	// Weights are dealt to the nodes in turn; only their ratios matter. If there are none,
	// weights are drawn from a sixteenfold range.
	Weights []uint64
	// Churn is the chance that an active node leaves at a step boundary. Two nodes always
	// stay, one of them active.
	Churn float64
	// Patience is the most steps for which a node holds its commits. With 0 it commits as the
	// paper does.
	Patience int
	// Faults, each one of [Faults], break the model now and then, for less than Patience or
	// else 30 steps at a time.
	Faults []string
	// ProofFormat is that of the network.
	ProofFormat dpow.Format
	// Bandwidth, unless 0, limits each node's link each way, in bits a second. Messages then have a real
	// size, of 65 to 80 kB, and half a second to arrive.
	Bandwidth float64
	// Retain, unless 0, is for how many steps nodes keep messages. Newcomers then bring a checkpoint.
	Retain int
	// NoSieve delivers every message that has the right stamp, to show what Sieve prevents.
	NoSieve bool
	// Trace, unless nil, receives every message sent, as a line of JSON.
	Trace io.Writer
	// Transcript, unless nil, receives an account of the execution for people to read. Each
	// line starts with its step.
	Transcript io.Writer
}

// Validate reports the first field that is out of range.
func (c Config) Validate() error {
	nodes, steps := c.Nodes, c.Steps
	switch {
	case !slices.Contains(Adversaries(), c.Adversary) && c.Adversary != Search:
		return fmt.Errorf("there is no adversary %.40q: choose from %v", c.Adversary, append(Adversaries(), Search))
	case !(c.Share >= 0 && c.Share <= maxShare):
		return fmt.Errorf("share is %v, and must be 0 to %v", c.Share, maxShare)
	case !(c.Churn >= 0 && c.Churn <= 1):
		return fmt.Errorf("churn is %v, and must be 0 to 1", c.Churn)
	case c.Patience < 0 || c.Patience > maxSteps:
		return fmt.Errorf("patience is %d, and must be 0 to %d steps", c.Patience, maxSteps)
	case slices.ContainsFunc(c.Faults, func(f string) bool { return !slices.Contains(Faults(), f) }):
		return fmt.Errorf("faults is %.80q: choose from %v", strings.Join(c.Faults, ","), Faults())
	case c.ProofFormat.Validate() != nil:
		return c.ProofFormat.Validate()
	case c.Bandwidth != 0 && !(c.Bandwidth >= minBandwidth && c.Bandwidth <= maxBandwidth):
		return fmt.Errorf("bandwidth is %v bit/s, and must be 1 Mbit/s to 1,000 Gbit/s", c.Bandwidth)
	case c.Retain < 0 || c.Retain > maxSteps:
		return fmt.Errorf("retain is %d, and must be 0 to %d steps", c.Retain, maxSteps)
	case c.Adversary == Search && (nodes < leastSearched || nodes > mostSearched || steps > maxScenarioSteps):
		return fmt.Errorf("a search takes %d to %d nodes, and up to %d steps", leastSearched, mostSearched, maxScenarioSteps)
	case c.Adversary == Search && (len(c.Faults) > 0 || len(c.Weights) > 0 || c.Trace != nil || c.NoSieve):
		return errors.New("a search keeps to the model and chooses its own weights: it takes no faults, profiles, trace or no-sieve")
	case nodes < 1 || nodes > maxNodes:
		return fmt.Errorf("nodes is %d, and must be 1 to %d", nodes, maxNodes)
	case len(c.Weights) > c.Nodes:
		return fmt.Errorf("there are %d weights for %d nodes: raise the number of nodes", len(c.Weights), nodes)
	case slices.ContainsFunc(c.Weights, func(w uint64) bool { return w == 0 || w > dpow.MaxWeight }):
		return fmt.Errorf("each weight must be 1 to %d", uint64(dpow.MaxWeight))
	}
	perStep := nodes + findAdversary(c.Adversary).messages
	if limit := min(maxSteps, maxMessages/perStep, maxNames/(perStep*perStep)); steps < 1 || steps > limit {
		return fmt.Errorf("steps is %d, and with %d nodes and this adversary must be 1 to %d", steps, nodes, limit)
	}
	return nil
}

// Property is a guarantee that the simulator checks.
type Property string

// The first three are the paper's. Only Consistency, Recovery, bans and SilentFork are checked from the
// start of a fault until the nodes have recovered.
const (
	// TTRB1 holds if every delivered message was begun in the step before, and no work counts twice.
	TTRB1 Property = "TTRB1"
	// TTRB2 holds if every correct message of the step before is delivered.
	TTRB2 Property = "TTRB2"
	// Consistency holds if all committed chains are compatible and repeat no transaction.
	// A node that stops rather than commit a conflicting chain breaches it too.
	Consistency Property = "consistency"
	// Steadiness holds if a node that was active, and has not left, sends its full weight at
	// the send time, and never concludes that the model is broken.
	Steadiness Property = "steadiness"
	// Recovery holds if every node commits again after a fault, and no hold outlasts its bound.
	Recovery Property = "recovery"
	// Relay holds if no correct node bans another, or tells its peers that an antique message is fresh.
	Relay Property = "relay"
	// Votes holds if an active node has, at the cut-off, every chain that a correct message votes for.
	Votes Property = "votes"
	// CutOff holds if a cut-off reads only the last four steps.
	CutOff Property = "cut-off"
	// SilentFork holds if no node stays ready while half of the weight has committed against its chain.
	SilentFork Property = "silent fork"
)

// Properties lists all that are checked.
func Properties() []Property {
	return []Property{TTRB1, TTRB2, Consistency, Steadiness, Recovery, Relay, Votes, CutOff, SilentFork}
}

// Violation is a breach of one property by one node in one step.
type Violation struct {
	Seed     uint64   `json:"seed"`
	Step     uint64   `json:"step"`
	Node     int      `json:"node"`
	Property Property `json:"property"`
	Detail   string   `json:"detail"`
}

// Result is what happened in an execution.
type Result struct {
	// Steps were run: fewer than asked only if violations stopped every node.
	Steps int
	// Violations counts the breaches of each property, and Listed has the first 1,000 of each.
	Violations map[Property]int
	Listed     []Violation
	// Latencies has, for each proposal step, the steps until every active correct node had
	// committed a correct block proposed then or later. Unfinished counts the proposal
	// steps still waiting at the end, although the three steps of the best case had passed.
	Latencies  []int
	Unfinished int
	// Recoveries has, for each spell of faults, the steps from its end until every node had
	// committed a new block.
	Recoveries []int
	// Height is that of the longest committed chain.
	Height int
	// Bootstraps counts the deliveries made by Bootstrap-Sieve.
	Bootstraps int
	// Filtered counts the messages that Sieve dropped, once for each node that did.
	Filtered int
	// PeakShare is the adversary's greatest part of the work of any step, and so of any interval.
	PeakShare float64
	// Executions is how many were run. A search stops at its first violation.
	Executions int
	// Scenario is set if a search has found a violation. It is a file for [Replay], as short as the
	// search could make it, and the violations listed are its own.
	Scenario []byte
}

// Run simulates one execution. Violations are part of the result, and not an error.
func Run(ctx context.Context, c Config) (Result, error) {
	if err := c.Validate(); err != nil {
		return Result{}, err
	}
	if c.Adversary == Search {
		return search(ctx, c, 1, nil)
	}
	w, err := newWorld(ctx, c, settingOf(c))
	if err != nil {
		return Result{}, err
	}
	return w.run(findAdversary(c.Adversary).start())
}
