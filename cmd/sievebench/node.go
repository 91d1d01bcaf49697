package main

import (
	"cmp"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
)

func init() { commands = append(commands, nodeCommand) }

func nodeCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node --genesis FILE --data DIR",
		Short: "Run a node",
		Long: `Run a node until it is interrupted. It hashes until the send time of each step, so it needs no
profile. It listens on loopback unless told otherwise, dials the peers that it is given and those that it
learns of from them, and logs its addresses when it starts. sievebench status says how it is doing.

With a genesis of proof format 1 its weight comes from --weight, from --profile, or else from a short
calibration at start.

Each flag is also a variable, like SIEVEBENCH_LOG_FORMAT, and a key of the --config file, like
log-format = "json". A flag beats a variable, which beats the file.`,
		Example: `  sievebench node --genesis genesis.json --data a --listen /ip4/127.0.0.1/tcp/7400 --api 127.0.0.1:8400
  sievebench node --genesis genesis.json --data b --peer /ip4/127.0.0.1/tcp/7400/p2p/12D3Koo…
  sievebench node --config node.toml
  curl --data-binary hello '127.0.0.1:8400/v1/tx?wait=1m'
  curl '127.0.0.1:8400/v1/events?from=1'`,
		Args:        arguments(0, 0),
		Annotations: map[string]string{cleansUp: "its store"},
	}
	var o nodeOptions
	o.addFlags(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		outliveLogReader()
		err := fillFlags(cmd.Flags(), os.Environ())
		o.Log = c.startLog(o.logFormat, o.logLevel)
		for name, meant := range misspeltVariables(cmd.Flags(), os.Environ()) {
			o.Log.Warn("an unknown variable is ignored", "variable", name, "perhaps", meant)
		}
		if err != nil {
			return err
		}
		if err := o.complete(cmd); err != nil {
			return err
		}
		n, err := node.Start(cmd.Context(), o.Config)
		if err == nil {
			if err = n.Wait(); err != nil && cmd.Context().Err() != nil {
				o.Log.Error("the node did not stop cleanly", "error", err) // after a signal, the exit says only that
			}
			err = cmp.Or(err, cmd.Context().Err())
		}
		if errors.Is(err, core.ErrConflict) || errors.Is(err, core.ErrEmptyStep) || errors.Is(err, calibrate.ErrNoWeight) {
			return failedCheck{err}
		}
		return err
	}
	return cmd
}
