package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/typedpath"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, planCommand) }

func planCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan PROFILE...",
		Short: "Choose a network's parameters from its hosts' profiles",
		Long: `Choose the work threshold t and the weights that tolerate the most adversarial hardware, for a network
of nodes like the profiles' hosts. Without --step or a goal, it takes the shortest step that comes within
5% of the best. Any other setting that is not given is the first profile's. Given a profile of each hash
function for every host, it chooses between them.`,
		Example: `  sievebench plan profile.json --nodes 100 --bandwidth 500Mbit
  sievebench plan big.json small.json --count 3,5 --max-latency 1m --out plan.json
  sievebench plan profile.json --target-share 30% --adversary 'RTX 4090' --adversary-count 2
  sievebench genesis --profile plan.json --out genesis.json`,
		Args: arguments(1, calibrate.MaxPlanProfiles),
	}
	var o calibrate.PlanOptions
	flags := cmd.Flags()
	flags.SortFlags = false
	counts := flags.String("count", "", "how many nodes are like each profile's host, like 3,5,2 (default: --nodes, divided equally)")
	flags.Var(secondsFlag(&o.MaxLatencySeconds), "max-latency", "find the best network in which a transaction commits this soon, on average")
	flags.Var(ratioFlag(&o.TargetShare), "target-share", "find the shortest step that tolerates this share of all hardware, like 30%")
	adversary := flags.String("adversary", "", "the adversary's device: one with a published rate, like 'RTX 4090', or the path of a profile")
	flags.Var(ratioFlag(&o.AdversaryCount), "adversary-count", "find how many hosts withstand this many such devices (default 1)")
	addAdversaryFlag(flags, &o.AdversaryRate)
	addSettingsFlags(flags, &results.Settings{})
	flags.Var(weightFlag(&o.LeastWeight), "least-weight", "the lightest message to accept (default: 1/16 of the slowest host's weight)")
	links := addLinkFlag(flags)
	out := flags.String("out", "", "file to save the plan in, for genesis --profile")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		for _, goal := range []string{"count", "max-latency", "target-share", "adversary", "adversary-count"} {
			if f := flags.Lookup(goal); f.Changed && strings.TrimSpace(f.Value.String()) == "" {
				return fmt.Errorf("--%s cannot be empty or 0 (see sievebench plan --help)", goal)
			}
		}
		fleet, err := readFleet(paths, *counts)
		if err != nil {
			return err
		}
		if o.Settings, err = plannedSettings(fleet, flags); err != nil {
			return err
		}
		linkWarnings, err := applyLinks(&o.Settings, *links, flags)
		if err != nil {
			return err
		}
		if !flags.Changed("step") {
			o.StepSeconds = 0
		}
		if !flags.Changed("work-threshold") {
			o.WorkThreshold = 0
		}
		if flags.Changed("adversary") {
			if o.AdversaryName, o.AdversaryProfile, err = findAdversary(*adversary); err != nil {
				return fmt.Errorf("--adversary: %w", err)
			}
			// The recorded command holds no path.
			*adversary = asArgument(cmp.Or(o.AdversaryName, "PROFILE"))
			o.AdversaryCount = cmp.Or(o.AdversaryCount, 1)
		}
		if flags.Changed("out") {
			if err := atomicfile.Check(*out); err != nil {
				return err
			}
		}
		plan, err := calibrate.PlanFleet(cmd.Context(), fleet, o)
		if err != nil {
			return c.noWeight(err)
		}
		*counts = strings.Join(strings.Fields(*counts), "")
		for _, p := range []*results.Plan{plan, plan.Deadline} {
			p.Warn(aboutLinks(linkWarnings)...)
			p.Command = commandLine(cmd, "PROFILE...")
		}
		if err := saveAndShow(c, *out, plan, c.showPlan); err != nil {
			return err
		}
		if isSavedFile(*out) {
			c.showNext("sievebench genesis --profile " + asArgument(*out) + " --out genesis.json   # or give the plan to fleet up")
		}
		return nil
	}
	return cmd
}

// readFleet reads the profiles, each with its count from a list like 3,5,2. An empty list gives no counts.
func readFleet(paths []string, counts string) (fleet []calibrate.Group, err error) {
	fleet = make([]calibrate.Group, len(paths))
	for i, path := range paths {
		if fleet[i].Profile, err = results.ReadProfile(path); err != nil {
			return nil, err
		}
	}
	if counts == "" {
		return fleet, nil
	}
	typed := strings.Split(counts, ",")
	if len(typed) != len(fleet) {
		return nil, fmt.Errorf("--count has %s for %s: give one for each, in order, with no separator within a number", units.Plural(len(typed), "number"), units.Plural(len(fleet), "profile"))
	}
	for i, text := range typed {
		count, err := units.ParseCount(strings.TrimSpace(text))
		if err != nil || count < 1 || count > results.MaxNodes {
			return nil, fmt.Errorf("--count has %.20q, and each must be a whole number from 1 to %d", text, results.MaxNodes)
		}
		fleet[i].Count = int(count)
	}
	return fleet, nil
}

// plannedSettings returns the first profile's settings, with whatever flags were given in their place.
func plannedSettings(fleet []calibrate.Group, flags *pflag.FlagSet) (results.Settings, error) {
	s, err := overridden(fleet[0].Profile.Settings, flags)
	if err != nil {
		return s, err
	}
	counted, kinds := 0, 0
	for _, g := range fleet {
		if g.Profile.Hash == s.Hash {
			counted, kinds = counted+g.Count, kinds+1
		}
	}
	switch {
	case counted > 0 && flags.Changed("nodes") && s.Nodes != counted:
		return s, fmt.Errorf("--count adds up to %d, but --nodes is %d: leave out --nodes", counted, s.Nodes)
	case counted > 0:
		s.Nodes = counted
	case !flags.Changed("nodes"):
		s.Nodes = max(s.Nodes, kinds, calibrate.MinPlanNodes)
	}
	return s, nil
}

// findAdversary takes a text for the path of a profile if there is such a file, or if it looks like a path.
func findAdversary(text string) (name string, profile *results.Profile, err error) {
	if _, err := os.Stat(text); err != nil && !strings.ContainsAny(text, `/\.~$`) {
		device, err := budget.FindDevice(text)
		return device.Device, nil, err
	}
	path, err := typedpath.Resolve("", text)
	if err != nil {
		return "", nil, err
	}
	profile, err = results.ReadProfile(path)
	return "", profile, err
}

// overridden returns the settings with whatever flags were given in their place.
func overridden(s results.Settings, given *pflag.FlagSet) (_ results.Settings, err error) {
	var bound pflag.FlagSet
	addSettingsFlags(&bound, &s)
	given.Visit(func(f *pflag.Flag) {
		if bound.Lookup(f.Name) != nil {
			err = errors.Join(err, bound.Set(f.Name, cmp.Or(f.Value.String(), zeroOf(f))))
		}
	})
	return s, errors.Join(err, byFlag(s.Validate()))
}
