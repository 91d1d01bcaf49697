package main

import (
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench/devnet"
	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/internal/peerkey"
)

// fleetAgentCommand has what the playbooks run on a host. They come with the program, so it may change with them.
func fleetAgentCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{Use: "agent", Short: "What the playbooks run on a host", Hidden: true}
	cmd.AddCommand(describeCommand(c), estimateCommand(c), trialCommand(c))
	return cmd
}

func describeCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{Use: "describe", Short: "Describe this host", Args: arguments(0, 0)}
	address := cmd.Flags().String("address", "", "the address at which other hosts reach this one")
	reachedAt := cmd.Flags().String("reached-at", "", "the address at which Ansible reached it")
	port := cmd.Flags().Int("port", 0, "the node's port")
	cmd.RunE = func(*cobra.Command, []string) error {
		d, err := fleet.Describe(*address, *reachedAt, *port)
		if err != nil {
			return err
		}
		return printJSON(c, d)
	}
	return cmd
}

func estimateCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{Use: "estimate", Short: "Print a short calibration", Args: arguments(0, 0)}
	o := calibrate.DefaultOptions()
	o.Duration = 1500 * time.Millisecond
	cmd.Flags().Var(hashFlag(&o.Hash), "hash", "hash function")
	cmd.Flags().StringVar(&o.Label, "label", "", "this host's name")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		profile, err := calibrate.Estimate(cmd.Context(), o)
		if err != nil {
			return err
		}
		return printJSON(c, profile)
	}
	return cmd
}

func trialCommand(c *console) *cobra.Command {
	return &cobra.Command{
		Use: "trial", Short: "Run one node of an experiment's network, by the job on standard input", Args: arguments(0, 0),
		Annotations: map[string]string{cleansUp: "its node's data"},
		RunE: func(cmd *cobra.Command, _ []string) error {
			const largestJob = 16 << 20
			job, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), largestJob))
			if err != nil {
				return err
			}
			key, err := peerkey.Read(fleet.KeyFile)
			if err != nil {
				return err
			}
			output, err := devnet.RunJob(cmd.Context(), job, key)
			if err == nil {
				_, err = c.out.Write(output)
			}
			return err
		},
	}
}
