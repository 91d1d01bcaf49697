package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/deploy"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/internal/safetext"
)

func init() { commands = append(commands, fleetCommand) }

func fleetCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fleet",
		Short: "Calibrate many hosts, and run a network on them, with Ansible",
		Long: `Work on the hosts of an Ansible inventory: those of its group sievebench, or else all. They need Linux,
ssh and Python, and this program is copied to them. A host that fails is named, the others go on, and the
exit code is 1.`,
		Example: `  sievebench fleet calibrate --inventory hosts --out fleet
  sievebench plan fleet/profiles/*.json --link fleet/links --out plan.json
  sievebench fleet up --inventory hosts --plan plan.json
  sievebench fleet status --inventory hosts
  sievebench fleet down --inventory hosts`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("unknown command %.40q: use calibrate, up, status, down or playbooks", args[0])
			}
			return cmd.Help()
		},
	}
	cmd.AddCommand(fleetCalibrateCommand(c), fleetUpCommand(c), fleetStatusCommand(c), fleetDownCommand(c), fleetPlaybooksCommand(c), fleetAgentCommand(c))
	return cmd
}

// addInventoryFlag returns a function that opens the fleet, does some work with it, and closes it.
func addInventoryFlag(c *console, cmd *cobra.Command) (withFleet func(work func(*fleet.Fleet) error) error) {
	cmd.Flags().SortFlags = false
	inventory := cmd.Flags().StringP("inventory", "i", "", "Ansible's inventory `file`")
	cmd.Annotations = map[string]string{cleansUp: itsHosts}
	return func(work func(*fleet.Fleet) error) error {
		if err := requireFlags(cmd, "inventory"); err != nil {
			return err
		}
		f, err := fleet.Open(cmd.Context(), *inventory)
		if err != nil {
			return err
		}
		var shown string
		f.Progress = func(task string) {
			if task != shown {
				shown = task
				fmt.Fprintln(c.err, safetext.Terminal(task)+"…")
			}
		}
		return errors.Join(work(f), f.Close())
	}
}

// hostsFailed names the hosts, and on a terminal gives each one's cause.
func (c *console) hostsFailed(failures []fleet.Failure) error {
	var names []string
	for _, f := range failures {
		if names = append(names, f.Host); !c.json {
			c.paragraph("Failed: ", f.Host+": "+f.Cause+".")
		}
	}
	if len(names) == 0 {
		return nil
	}
	return failedCheck{errors.New("it failed on " + strings.Join(names, ", "))}
}

func fleetDownCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "down --inventory FILE",
		Short:   "Stop every host's node",
		Long:    "Stop every host's node, and any measurement. The chain is kept, and fleet up with the same plan resumes it.",
		Example: "  sievebench fleet down --inventory hosts",
		Args:    arguments(0, 0),
	}
	withFleet := addInventoryFlag(c, cmd)
	deleteData := cmd.Flags().Bool("delete-data", false, "delete the chain and the genesis too, so that another network can start")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withFleet(func(f *fleet.Fleet) error {
			f.Progress = nil
			failures, err := f.Down(cmd.Context(), *deleteData)
			if err != nil {
				return err
			}
			stopped := len(f.Names()) - len(failures)
			if c.json {
				return errors.Join(c.hostsFailed(failures), printJSON(c, struct {
					Stopped  int             `json:"stopped"`
					Failures []fleet.Failure `json:"failures"`
				}{stopped, failures}))
			}
			fmt.Fprintf(c.out, "No node runs on %d of %d hosts.\n", stopped, len(f.Names()))
			return c.hostsFailed(failures)
		})
	}
	return cmd
}

func fleetPlaybooksCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "playbooks --out DIR",
		Short:   "Write out the playbooks, to run or change them yourself",
		Example: "  sievebench fleet playbooks --out deploy\n  ansible-playbook -i hosts deploy/ansible/status.yml",
		Args:    arguments(0, 0),
	}
	out := cmd.Flags().String("out", "", "`directory` for them; no file in it is replaced")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "out"); err != nil {
			return err
		}
		if err := os.CopyFS(*out, deploy.Files); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		dir := filepath.Join(*out, "ansible")
		if c.json {
			return printJSON(c, map[string]string{"playbooks": dir})
		}
		c.paragraph("", "The playbooks are in "+dir+".")
		return nil
	}
	return cmd
}
