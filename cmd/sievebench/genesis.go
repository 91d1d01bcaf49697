package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, genesisCommand) }

func genesisCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "genesis --out FILE",
		Short: "Define a new network",
		Long: `Define a new network, from a profile, a plan or defaults. Every node needs the same file. Make it
shortly before the start, since whoever has it can do the work of step 0 in advance.`,
		Example: `  sievebench genesis --profile profile.json --start-in 1m --out genesis.json
  sievebench genesis --step 1s --start-in 5s --out genesis.json
  sievebench genesis --profile profile.json --from data --out next.json   # carry a chain on`,
		Args: arguments(0, 0),
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	profile := flags.String("profile", "", "take the parameters from the profile or plan in this `file`")
	step := flags.Duration("step", 0, "length of a step (default: that of --profile, or 10s)")
	startIn := flags.Duration("start-in", 30*time.Second, "time until step 0, by which a node must be running")
	from := flags.String("from", "", "carry on from the chain in this data `directory` of a stopped node")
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
			return errors.New("--start-in cannot be negative: a network whose step 0 has passed with no node has ended")
		}
		var parameters *results.Parameters
		if flags.Changed("profile") {
			read, err := results.ReadParameters(*profile)
			if err != nil {
				return err
			}
			parameters = &read
		}
		g, err := node.NewGenesis(parameters, *step, time.Now().Add(*startIn))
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
	c.paragraph("Proofs   ", fmt.Sprintf("%s with k = %d, and weights from %s to %s", g.Hash, g.Paths, units.Count(g.MinWeight), units.PowerOfTwo(g.MaxWeight)))
	if g.Base.Height > 0 {
		c.paragraph("Base     ", fmt.Sprintf("block %v at height %d", g.Base.ID, g.Base.Height))
	}
	return nil
}
