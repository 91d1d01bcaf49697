package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench"
	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, devnetCommand) }

func devnetCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "devnet",
		Short: "Run a network of real nodes on this host, and measure it",
		Long: `Calibrate, share this host's power among real nodes on loopback, submit transactions, and compare
what the network does with what the calibration predicts. It leaves no files but --out.`,
		Example: `  sievebench devnet
  sievebench devnet --byzantine
  sievebench devnet --nodes 8 --bandwidth 50Mbit --delay 10ms --shape two-sites
  sievebench devnet --load 2000 --tx-size 250 --block-size 1048576
  sievebench devnet --nodes 16 --step 3s --steps 40 --profile profile.json --json`,
		Args:        arguments(0, 0),
		Annotations: map[string]string{cleansUp: "its nodes' data"},
	}
	var config devnet.Config
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.IntVar(&config.Nodes, "nodes", 4, "number of correct nodes, up to 64")
	flags.IntVar(&config.Steps, "steps", 20, "number of steps, 8 or more")
	flags.DurationVar(&config.Step, "step", 0, "length of a step (default: that of a plan, or 1s for every six nodes, or what the links need)")
	profile := flags.String("profile", "", "`file` with this host's profile, to skip calibrating, or with a plan, to run its genesis")
	flags.BoolVar(&config.Byzantine, "byzantine", false, "add a node that hoards real proofs and sends them in a later step")
	flags.Var(bandwidthFlag(&config.Bandwidth), "bandwidth", "limit each node's link to this, each way, like 50Mbit")
	flags.DurationVar(&config.Delay, "delay", 0, "delay every link by this, one way, up to 1s")
	flags.Var(shapeFlag(&config.Shape), "shape", "which nodes are linked: mesh, star, line or two-sites (default: mesh if links are shaped, or else open)")
	flags.Var(rateFlag(&config.Load), "load", "transactions a second to offer (default: four a step)")
	flags.IntVar(&config.TxSize, "tx-size", 0, "size of a transaction, in bytes (default: 250, and at most a 32nd of a block)")
	flags.IntVar(&config.BlockSize, "block-size", 0, "size of the largest block, in bytes (default: that of --profile, or 65536)")
	flags.Var(weightFlag(&config.Weight), "weight", "the most that a node proves in a step (default: its share of this host)")
	format := flags.Int("proof-format", 2, "2 proves until the send time, and 1 a weight that is chosen before")
	save := addResultFlag(cmd)
	verbose := flags.Bool("verbose", false, "show the nodes' own logs")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("step") && config.Step <= 0 {
			return errors.New("--step must be above 0")
		}
		if flags.Changed("tx-size") && config.TxSize == 0 || flags.Changed("block-size") && config.BlockSize == 0 {
			return errors.New("--tx-size and --block-size must be above 0")
		}
		if *format != 1 && *format != 2 {
			return errors.New("--proof-format must be 1 or 2")
		}
		config.ProofFormat = dpow.Format(*format)
		if flags.Changed("profile") {
			if err := readDevnetProfile(*profile, &config); err != nil {
				return err
			}
		}
		if config.Progress = c.showDevnetStep; *verbose {
			config.Log, config.Progress = nodeLog(c.err), nil
		}
		summary, err := devnet.Run(cmd.Context(), config)
		if err != nil {
			return c.noWeight(err)
		}
		if !summary.Consistent {
			err = failedCheck{errors.New("safety was violated")}
		} else if summary.Height == 0 {
			err = failedCheck{errors.New("some node committed nothing")}
		}
		run := bench.DevnetRun(commandLine(cmd), summary)
		err = errors.Join(err, save(run))
		if c.json {
			return errors.Join(err, printJSON(c, struct {
				devnet.Summary
				resultKeys
			}{summary, resultKeysOf(run)}))
		}
		return errors.Join(err, c.showDevnet(summary))
	}
	return cmd
}

func readDevnetProfile(path string, config *devnet.Config) error {
	file, err := results.Read(path)
	switch {
	case err != nil:
		return err
	case file.Plan != nil:
		parameters, err := budget.ForFormat(file, config.ProofFormat)
		if err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		config.Parameters = &parameters
	case file.Profile == nil:
		return fmt.Errorf("%s: it is not a profile or a plan: make one with sievebench calibrate --out", path)
	}
	config.Profile = file.Profile
	return nil
}

func (c *console) showDevnetStep(p devnet.Progress) {
	line := fmt.Sprintf("step %3d  height %3d  transactions %3d  messages %d  weight %s", p.Step, p.Height, p.Committed, p.Sent, units.Count(p.Weight))
	if p.Filtered > 0 {
		line += fmt.Sprintf("  filtered %d", p.Filtered)
	}
	fmt.Fprintln(c.err, line)
}

func describeLinks(s devnet.Summary) string {
	text := "the shape is " + s.Shape.String()
	if s.Bandwidth > 0 {
		text += ", at " + units.Bandwidth(s.Bandwidth) + " a node"
	}
	if s.DelaySeconds > 0 {
		text += ", with a delay of " + units.Seconds(s.DelaySeconds) + " a link"
	}
	return text
}

func (c *console) showDevnet(s devnet.Summary) error {
	agreement := "all nodes agree"
	if !s.Consistent {
		agreement = "SAFETY VIOLATED"
	}
	fmt.Fprintf(c.out, "\n%s, %s of %s, %s with k = %d in proof format %d\n\n", units.Plural(s.Nodes, "node"), units.Plural(s.Steps, "step"), units.Seconds(s.StepSeconds), s.Hash, s.Paths, s.ProofFormat)
	c.paragraph("Agreement  ", fmt.Sprintf("%s, at height %d, with %d of %d transactions committed", agreement, s.Height, s.Committed, s.Submitted))
	c.paragraph("Throughput ", fmt.Sprintf("%s transactions a second of %s each, with %s offered and %s refused in all; blocks of %s hold %s a second",
		units.Number(s.TxPerSecond), units.Bytes(float64(s.TxBytes)), units.Number(s.Load), units.Count(s.Refused), units.Bytes(float64(s.BlockBytes)), units.Number(s.TxCapacity)))
	c.paragraph("Steps      ", fmt.Sprintf("%d missed, %d in doubt, %s lost", s.MissedSteps, s.DoubtfulSteps, units.Plural(s.LostMessages, "message")))
	c.paragraph("Weight     ", fmt.Sprintf("mean %s a message, of an expected %s", units.Count(uint64(s.MeanWeight)), units.Count(s.Weight)))
	c.paragraph("Bytes      ", fmt.Sprintf("%s a message; in each step a node received %s and stored %s", units.Bytes(s.MessageBytes), units.Bytes(s.GossipBytes), units.Bytes(s.DiskBytes)))
	c.paragraph("Relay      ", fmt.Sprintf("%.2f copies of each message, %s late, in a reserve of %s; %s", s.Copies, units.Count(s.LateMessages), units.Seconds(s.ReserveSeconds), describeLinks(s)))
	if h := s.Hoard; h != nil {
		c.paragraph("Byzantine  ", fmt.Sprintf("%s sent, with up to %s of a step's weight: %d filtered out by every node, %d delivered",
			units.Plural(h.Sent, "hoarded proof"), units.Percent(h.PeakShare), h.Filtered, h.Delivered))
	}
	fmt.Fprintln(c.out)
	row := func(name string, samples []float64, format func(float64) string, predicted string) []string {
		if len(samples) == 0 {
			return []string{name, "none", "", "0", predicted}
		}
		return []string{name, format(stat.Median(samples)), format(slices.Min(samples)) + " to " + format(slices.Max(samples)), fmt.Sprint(len(samples)), predicted}
	}
	err := c.table([]string{"", "Median", "Range", "Samples", "Predicted"}, [][]string{
		row("Block latency, in steps", s.Samples.BlockSteps, units.Number, ""),
		row("Transaction latency, in steps", s.Samples.TxSteps, units.Number, ""),
		row("Transaction latency", s.Samples.TxSeconds, units.Seconds, ""),
		row("Reserve used", s.Samples.Reserve, units.Seconds, units.Seconds(s.Predicted.Reserve)),
		row("Verification overhead", s.Samples.VerificationOverhead, units.Percent, units.Percent(s.Predicted.VerificationOverhead)),
		row("Byzantine speedup", s.Samples.Speedup, units.Factor, units.Factor(s.Predicted.Speedup)),
	})
	fmt.Fprintln(c.out)
	c.paragraph("", "The speedup is the measured hash rate over step + reserve, divided by the work that was sent, times 1/t. That last factor is a bound, and is not measured. "+
		"The predicted reserve has no flood, no skew and no wait for one of this host's cores.")
	c.warnings(s.Warnings)
	return err
}
