package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/dagfile"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, simCommand) }

const simHelp = `Run all that a node decides in virtual time, against an adversary, with ideal proofs of work. Every step
is checked for antique messages (TTRB1), lost correct messages (TTRB2), conflicting commits, and the
node's other contracts. After faults, every node must commit again. If a check fails, the
steps that led to it are shown, and the exit code is 1. The same flags always give the same execution.

Adversaries:
  none         no Byzantine work
  silent       takes part, falls silent for as long, and answers no request
  time-travel  hoards work, and releases it in one step
  split        shows different votes and proposals to different nodes
  fork         builds a private history for nodes that join
  backdate     adds weight to old steps, with work that spans steps
  grind        spends its work on lottery tickets
  flood        sends many light messages, copies, and names that resolve to nothing
  stall        answers slowly, emptily or endlessly, under many names
  boundary     times its messages around the cut-off
  search       draws its moves from all that a faulty participant can do, and builds on those that get furthest

A search runs --seeds executions of 4 to --nodes nodes, and stops at the first violation. It shrinks that
to a short scenario, which --scenario saves and --replay runs again.

A run has at most 1,000 nodes and 100,000 steps, and fewer steps the more nodes it has.`

func simCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sim",
		Short: "Simulate the protocol under attack",
		Long:  simHelp,
		Example: `  sievebench sim --adversary split --seeds 10
  sievebench sim --adversary time-travel --no-sieve   # what Sieve prevents
  sievebench sim --faults pause,outage,partition --steps 100 --transcript
  sievebench sim --adversary search --seeds 1000 --scenario found.json
  sievebench sim --replay found.json`,
		Args: arguments(0, 0),
	}
	config := sim.Config{Share: 0.33, Churn: 0.1, ProofFormat: dpow.Format2}
	flags := cmd.Flags()
	flags.StringVar(&config.Adversary, "adversary", "none", "one of "+strings.Join(sim.Adversaries(), ", ")+" or search")
	flags.Var(ratioFlag(&config.Share), "share", "bound on the adversary's share of all work, up to 0.99")
	flags.IntVar(&config.Nodes, "nodes", 10, "number of correct nodes; the most, for a search (16)")
	flags.IntVar(&config.Steps, "steps", 1000, "number of steps (100 for a search)")
	flags.Uint64Var(&config.Seed, "seed", 1, "the first seed")
	seeds := flags.Int("seeds", 1, "number of consecutive seeds to run and sum up, or the executions of a search (200)")
	flags.Var(ratioFlag(&config.Churn), "churn", "chance that a node leaves at each step; 0 with --faults unless given")
	flags.StringSliceVar(&config.Faults, "faults", nil, "break the model now and then, by any of "+strings.Join(sim.Faults(), ","))
	flags.IntVar(&config.Patience, "patience", 0, "`steps` for which a node holds its commits (default: 30 with --faults, and otherwise 0, as in the paper)")
	whole := flags.Bool("transcript", false, "tell what every node did in every step")
	flags.BoolVar(&config.NoSieve, "no-sieve", false, "deliver every message, antique or not")
	profiles := flags.StringArray("profile", nil, "`file` with a host's weight; repeat it for more hosts, which the nodes take in turn")
	tracePath := flags.String("trace", "", "`file` for the messages sent, in the form that filter reads")
	flags.Var(bandwidthFlag(&config.Bandwidth), "bandwidth", "of each node's link, for messages of a real size (default: no limit)")
	flags.IntVar(&config.Retain, "retain", 0, "`steps` for which nodes keep messages (default: for ever)")
	flags.Var(proofFormatFlag(&config.ProofFormat), "proof-format", "the network's proof format, 1 or 2")
	scenarioPath := flags.String("scenario", "", "`file` for the scenario of the violation that a search finds")
	replayPath := flags.String("replay", "", "run the scenario in this `file`, and tell every step of it")
	c.addJSONFlag(cmd)
	show := c.addSimOutputs(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if flags.Changed("replay") {
			report, result, err := replay(cmd, *replayPath)
			if err != nil {
				return err
			}
			return errors.Join(report.verdict(), show(report, result))
		}
		if err := prepareSearch(cmd, &config, seeds, *scenarioPath); err != nil {
			return err
		}
		if config.Weights, err = profileWeights(*profiles); err != nil {
			return err
		}
		if len(config.Faults) > 0 && !flags.Changed("patience") {
			config.Patience = machine.DefaultPatience
		}
		// Weight that comes back just before a partition is not usual yet, and both sides may then commit.
		if len(config.Faults) > 0 && !flags.Changed("churn") {
			config.Churn = 0
		}
		if *whole && *seeds > 1 {
			return errors.New("a transcript holds one execution: run one seed")
		}
		var trace traceBuffer
		if flags.Changed("trace") {
			if err := atomicfile.Check(*tracePath); err != nil {
				return err
			}
			config.Trace = &trace
		}
		update, finish := c.progress()
		result, err := sim.Sweep(cmd.Context(), config, *seeds, func(done int) { update("Simulating", float64(done)/float64(*seeds)) })
		finish()
		if err == nil && config.Trace != nil {
			err = atomicfile.Write(*tracePath, trace.text.Bytes())
		}
		if err != nil {
			return err
		}
		report := newSimReport(config, *seeds, result)
		switch {
		case result.Scenario != nil:
			report.Transcript, err = tellScenario(cmd.Context(), result, *scenarioPath)
		case *whole || report.Violations > 0:
			report.Transcript, err = transcript(cmd.Context(), config, result.Listed, *whole)
		}
		if err != nil {
			return err
		}
		return errors.Join(report.verdict(), show(report, result))
	}
	return cmd
}

func profileWeights(paths []string) ([]uint64, error) {
	var weights []uint64
	var first *results.Profile
	for _, path := range paths {
		p, err := results.ReadProfile(path)
		if err != nil {
			return nil, err
		}
		if first = cmp.Or(first, p); p.Hash != first.Hash || p.StepSeconds != first.StepSeconds {
			return nil, fmt.Errorf("%s and %s are for different hash functions or steps, so their weights do not compare: calibrate them alike", paths[0], path)
		}
		weights = append(weights, p.Weight)
	}
	return weights, nil
}

// A traceBuffer holds no more than filter can read.
type traceBuffer struct{ text bytes.Buffer }

func (t *traceBuffer) Write(p []byte) (int, error) {
	if t.text.Len()+len(p) > dagfile.MaxBytes {
		return 0, fmt.Errorf("it would be larger than %d MiB: use fewer nodes or steps", dagfile.MaxBytes>>20)
	}
	return t.text.Write(p)
}
