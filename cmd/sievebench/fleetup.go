package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func fleetUpCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up --inventory FILE --plan FILE",
		Short: "Turn a plan into a running network",
		Long: `Make the plan's genesis, start a node on each host, and wait until all have committed a transaction. A node
runs under systemd, which takes root or sudo, or as a plain process where there is none. If hosts have the
plan's network already, those that do not run it join or resume it. A node proves on the devices that
fleet calibrate --device gave its host.`,
		Example: "  sievebench fleet up --inventory hosts --plan plan.json",
		Args:    arguments(0, 0),
	}
	withFleet := addInventoryFlag(c, cmd)
	var o fleet.UpOptions
	flags := cmd.Flags()
	planFile := flags.String("plan", "", "`file` from sievebench plan --out")
	out := flags.String("out", "", "`directory` to save genesis.json in, for other nodes to join with")
	flags.Var(spanFlag(&o.StartIn), "start-in", "time from the genesis to step 0 (default: 5s, and 0.6s for each host)")
	noWait := flags.Bool("no-wait", false, "return once the nodes have started, and commit no transaction")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := requireFlags(cmd, "inventory", "plan"); err != nil {
			return err
		}
		if o.Plan, err = results.ReadPlan(*planFile); err != nil {
			return err
		}
		o.Wait = !*noWait
		return withFleet(func(f *fleet.Fleet) error {
			if *out != "" {
				if err := makeOutputDirs(*out); err != nil {
					return err
				}
			}
			network, err := f.Up(cmd.Context(), o)
			if err != nil {
				return err
			}
			if *out != "" && network.Genesis != nil {
				err = c.saveFleetGenesis(filepath.Join(*out, "genesis.json"), network.Genesis)
			}
			return errors.Join(err, c.showNetwork(network, planMisfits(cmp.Or(o.Plan.Deadline, o.Plan), f.Names())))
		})
	}
	return cmd
}

func (c *console) saveFleetGenesis(path string, text []byte) error {
	settle, err := c.keepIfIrreplaceable(path, nil)
	if err != nil {
		return err
	}
	defer settle()
	return atomicfile.Write(path, text)
}

// planMisfits tells where the hosts are not those that the plan's figures hold for.
func planMisfits(plan *results.Plan, hosts []string) []string {
	warnings := []string{}
	if len(hosts) > plan.Nodes {
		warnings = append(warnings, fmt.Sprintf("The plan is for %s, and the inventory has %d hosts, so its reserve may be too short.", units.Plural(plan.Nodes, "node"), len(hosts)))
	}
	if len(hosts) < plan.Nodes {
		warnings = append(warnings, fmt.Sprintf("The plan is for %s, and the inventory has only %d, so its shares and its cost of an attack hold only once the others have joined.", units.Plural(plan.Nodes, "node"), len(hosts)))
	}
	for _, h := range plan.Hosts {
		if h.Cap > 0 && (h.Count > 1 || !slices.Contains(hosts, h.Name)) {
			warnings = append(warnings, fmt.Sprintf("The plan caps hosts like %s at a weight of %s, and only a host of that name gets the cap: plan from each host's own profile.", h.Name, units.Count(h.Cap)))
		}
	}
	return warnings
}

func (c *console) showNetwork(n fleet.Network, warnings []string) (err error) {
	if c.json {
		return errors.Join(c.hostsFailed(n.Failures), printJSON(c, struct {
			fleet.Network
			Warnings []string `json:"warnings"`
		}{n, warnings}))
	}
	var rows [][]string
	for _, m := range n.Members {
		state := "started"
		if m.Height > 0 {
			state = fmt.Sprint("committed a transaction at height ", m.Height)
		}
		rows = append(rows, []string{m.Host, state, m.Addr})
	}
	if len(rows) > 0 {
		err = c.table([]string{"Host", "Node", "Address"}, rows)
	}
	c.warnings(warnings)
	return errors.Join(err, c.hostsFailed(n.Failures))
}

func fleetStatusCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status --inventory FILE",
		Short:   "Show how every host's node is doing",
		Long:    "Show how every host's node is doing. The exit code is 0 only if all are active, and of one network.",
		Example: "  sievebench fleet status --inventory hosts",
		Args:    arguments(0, 0),
	}
	withFleet := addInventoryFlag(c, cmd)
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return withFleet(func(f *fleet.Fleet) error {
			f.Progress = nil
			all, err := f.Status(cmd.Context())
			if err != nil {
				return err
			}
			return c.showFleetStatus(all)
		})
	}
	return cmd
}

func (c *console) showFleetStatus(all []fleet.NodeStatus) (err error) {
	var rows [][]string
	active, networks := 0, map[string]bool{}
	for _, n := range all {
		var s struct {
			Network, State, Cause       string
			Step, Height, Weight, Peers uint64
		}
		if json.Unmarshal(n.Status, &s) != nil {
			rows = append(rows, []string{n.Host, "no answer", "", "", "", "", n.Failure})
			continue
		}
		networks[s.Network] = true
		if s.State == "active" {
			active++
		}
		rows = append(rows, []string{n.Host, s.State, units.Count(s.Step), units.Count(s.Height), units.Count(s.Weight), units.Count(s.Peers), s.Cause})
	}
	if len(networks) > 1 {
		err = failedCheck{fmt.Errorf("the nodes belong to %d different networks", len(networks))}
	} else if active < len(all) {
		err = failedCheck{fmt.Errorf("%d of %d nodes are active", active, len(all))}
	}
	if c.json {
		return errors.Join(err, printJSON(c, map[string][]fleet.NodeStatus{"nodes": all}))
	}
	return errors.Join(err, c.table([]string{"Host", "State", "Step", "Height", "Weight", "Peers", ""}, rows))
}
