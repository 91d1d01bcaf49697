package main

import (
	"cmp"
	"errors"
	"io"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, nodeCommand) }

func nodeCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node --genesis FILE --data DIR",
		Short: "Run a node",
		Long: `Run a node until it is interrupted. Its weight comes from --weight, from --profile, or else from a short
calibration at start. It sends less when the host slows, and never more. It listens on loopback unless
told otherwise, dials only the peers that it is given, and logs its addresses when it starts.`,
		Example: `  sievebench node --genesis genesis.json --data a --listen /ip4/127.0.0.1/tcp/7400 --api 127.0.0.1:8400
  sievebench node --genesis genesis.json --data b --peer /ip4/127.0.0.1/tcp/7400/p2p/12D3Koo…
  curl --data-binary hello 127.0.0.1:8400/v1/tx
  curl 127.0.0.1:8400/v1/blocks`,
		Args:        arguments(0, 0),
		Annotations: map[string]string{cleansUp: "its store"},
	}
	var config node.Config
	flags := cmd.Flags()
	flags.SortFlags = false
	genesis := flags.String("genesis", "", "the network's genesis `file`")
	flags.StringVar(&config.DataDir, "data", "", "`directory` for the history, the chain and the peer key")
	profile := flags.String("profile", "", "this host's profile `file`, which sets the weight, backend and threads")
	flags.Var(weightFlag(&config.Weight), "weight", "the weight to aim for, in place of the profile's")
	flags.IntVar(&config.Threads, "threads", 0, "threads to prove on (default: as measured, or all with --weight alone)")
	flags.StringArrayVar(&config.Listen, "listen", nil, "`multiaddr` to take peers on; may be repeated (default: a free port on loopback)")
	flags.StringArrayVar(&config.Peers, "peer", nil, "`multiaddr` of a node to stay connected to; may be repeated")
	flags.StringVar(&config.API, "api", "127.0.0.1:0", "`HOST:PORT` of the HTTP API; port 0 is any free one, and \"\" turns it off")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		err := requireFlags(cmd, "genesis", "data")
		switch {
		case err != nil:
			return err
		case config.DataDir == "":
			return errors.New("--data must name a directory")
		case flags.Changed("weight") && config.Weight == 0:
			return errors.New("--weight must be above 0")
		}
		if config.Genesis, err = node.ReadGenesis(*genesis); err != nil {
			return err
		}
		if flags.Changed("profile") {
			if config.Profile, err = results.ReadProfile(*profile); err != nil {
				return err
			}
		}
		config.Log = nodeLog(c.err)
		n, err := node.Start(cmd.Context(), config)
		if err == nil {
			err = cmp.Or(n.Wait(), cmd.Context().Err())
		}
		if errors.Is(err, core.ErrConflict) || errors.Is(err, core.ErrEmptyStep) || errors.Is(err, calibrate.ErrNoWeight) {
			return failedCheck{err}
		}
		return err
	}
	return cmd
}

// nodeLog quotes and escapes values, so that a peer's text stays text.
func nodeLog(w io.Writer) *slog.Logger {
	return slog.New(slog.NewTextHandler(w, nil))
}
