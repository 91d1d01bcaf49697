package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

const leastBlockSize = 1 << 10

func init() { commands = append(commands, genesisCommand) }

func genesisCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "genesis --out FILE",
		Short: "Define a new network",
		Long: `Define a new network, from a profile, a plan or defaults. Every node needs the same file. Make it
shortly before the start, since whoever has it can do the work of step 0 in advance.`,
		Example: `  sievebench genesis --profile profile.json --start-in 1m --out genesis.json
  sievebench genesis --step 1s --start-in 5s --out genesis.json
  sievebench genesis --profile profile.json --from data --out next.json   # keep a chain under new parameters`,
		Args: arguments(0, 0),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	profile := flags.String("profile", "", "take the parameters from the profile or plan in this `file`")
	step := flags.Duration("step", 0, "length of a step (default: that of --profile, or 10s)")
	startIn := flags.Duration("start-in", 30*time.Second, "time until step 0, by which a node must be running")
	blockSize := flags.Int("block-size", 0, "`bytes` in the largest block, up to 4194304, for which the reserve grows (default: that of --profile, or 65536)")
	from := flags.String("from", "", "carry on from the chain in this data `directory` of a stopped node")
	format := dpow.Format2
	flags.Var(proofFormatFlag(&format), "proof-format", "2 proves until the send time; 1 names its weight in advance, and is all that older releases can join")
	out := flags.String("out", "", "`file` to save the genesis in")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "out"); err != nil {
			return err
		}
		if flags.Changed("step") && *step <= 0 {
			return errors.New("--step must be above 0")
		}
		if *startIn < 0 {
			return errors.New("--start-in cannot be negative: some node must be running by step 0")
		}
		var parameters *results.Parameters
		if flags.Changed("profile") {
			read, err := budget.ReadParameters(*profile, format)
			if err != nil {
				return err
			}
			parameters = &read
		}
		if flags.Changed("block-size") && (*blockSize < leastBlockSize || *blockSize > mmr.MaxBlockSize) {
			return fmt.Errorf("--block-size is %d, and must be %d to %d bytes", *blockSize, leastBlockSize, mmr.MaxBlockSize)
		}
		g, err := c.newGenesis(parameters, *step, *blockSize, time.Now().Add(*startIn))
		g.ProofFormat = format
		if err == nil && parameters == nil {
			defaults := results.DefaultSettings()
			g.Paths, err = format.SoundPaths(defaults.WorkThreshold, defaults.Security, g.MaxWeight)
		}
		if err == nil && flags.Changed("from") {
			g.Base, err = node.ReadTip(*from)
			if err == nil && g.Base.Height == 0 {
				err = fmt.Errorf("%s has no committed block to carry on from: leave out --from, and give the nodes empty data directories", *from)
			}
		}
		if err != nil {
			return err
		}
		return c.saveGenesis(*out, g)
	}
	return cmd
}

// newGenesis takes the time that larger blocks need from the window. A step or a block size of 0 is the usual one.
func (c *console) newGenesis(p *results.Parameters, step time.Duration, blockSize int, start time.Time) (core.Genesis, error) {
	if p != nil && blockSize != 0 {
		resized := *p
		// The blocks may fit only in the step that was asked for.
		if longer := step.Seconds() - p.StepSeconds; longer > 0 && step.Seconds() <= results.MaxStepSeconds {
			resized.StepSeconds, resized.WindowSeconds = step.Seconds(), p.WindowSeconds+longer
		}
		resized, err := budget.WithBlockSize(resized, blockSize)
		if err != nil {
			return core.Genesis{}, err
		}
		p = &resized
	}
	g, err := node.NewGenesis(p, step, start)
	if err != nil || p != nil || blockSize == 0 {
		return g, err
	}
	defaults := results.DefaultSettings()
	wanted := g.Step - g.SendAt + budget.Duration(budget.BlockSeconds(defaults, blockSize)).Round(time.Millisecond)
	reserve := min(wanted, g.Step/10*7)
	if reserve < wanted {
		fmt.Fprintf(c.err, "Warning: %d nodes at %s would need a reserve of %v for these blocks, and this step gives %v.\n"+
			"That suits only a smaller or faster network: to be sure, use sievebench plan --block-size.\n",
			defaults.Nodes, exactBandwidth(defaults.Bandwidth), wanted, reserve)
	}
	g.BlockSize, g.SendAt = blockSize, g.Step-reserve
	return g, g.Validate()
}

func (c *console) saveGenesis(path string, g core.Genesis) error {
	text, err := json.MarshalIndent(g, "", "  ")
	if err == nil {
		err = atomicfile.Write(path, append(text, '\n'))
	}
	if err != nil {
		return err
	}
	if c.json {
		return printJSON(c, g)
	}
	c.paragraph("Network  ", g.ID().String())
	c.paragraph("Starts   ", fmt.Sprintf("%s, in %v", g.Start.Format(time.RFC3339), max(0, time.Until(g.Start)).Round(time.Second)))
	c.paragraph("Steps    ", fmt.Sprintf("%v, with messages sent after %v", g.Step, g.SendAt.Round(time.Millisecond)))
	c.paragraph("Proofs   ", fmt.Sprintf("%s with k = %d, and weights from %s to %s, in format %d", g.Hash, g.Paths, units.Count(g.MinWeight), units.PowerOfTwo(g.MaxWeight), g.ProofFormat.Number()))
	c.paragraph("Blocks   ", fmt.Sprintf("up to %s bytes, in every other step", units.Count(uint64(g.BlockSize))))
	if g.Base.Height > 0 {
		c.paragraph("Base     ", fmt.Sprintf("block %v at height %d", g.Base.ID, g.Base.Height))
	}
	if g.ProofFormat == dpow.Format2 {
		c.paragraph("Releases ", "A node from before proof format 2 cannot read this file. For a network with such nodes, pass --proof-format 1.")
	}
	return nil
}
