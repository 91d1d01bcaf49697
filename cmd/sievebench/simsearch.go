package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/textfile"
)

// prepareSearch gives a search its own defaults.
func prepareSearch(cmd *cobra.Command, c *sim.Config, executions *int, scenarioPath string) error {
	flags := cmd.Flags()
	if c.Adversary != sim.Search {
		if flags.Changed("scenario") {
			return errors.New("--scenario needs --adversary search")
		}
		return nil
	}
	for _, name := range []string{"churn", "patience"} {
		if flags.Changed(name) {
			return fmt.Errorf("a search chooses its own %s: leave out --%[1]s", name)
		}
	}
	for name, setDefault := range map[string]func(){
		"nodes": func() { c.Nodes = 16 }, "steps": func() { c.Steps = 100 }, "seeds": func() { *executions = 200 },
	} {
		if !flags.Changed(name) {
			setDefault()
		}
	}
	c.Churn = 0
	if flags.Changed("scenario") {
		return atomicfile.Check(scenarioPath)
	}
	return nil
}

// tellScenario saves what a search has found, unless path is empty, and returns it with the steps before its violation.
func tellScenario(ctx context.Context, r sim.Result, path string) ([]string, error) {
	if path != "" {
		if err := atomicfile.Write(path, r.Scenario); err != nil {
			return nil, err
		}
	}
	step := r.Listed[0].Step
	told := &excerpt{first: step - min(step, stepsBefore), last: math.MaxUint64}
	_, _, err := sim.Replay(ctx, r.Scenario, told)
	head := fmt.Sprintf("Execution %d has a violation. It shrinks to this scenario, which --replay runs:", r.Executions)
	return slices.Concat([]string{head}, strings.Split(string(r.Scenario), "\n"), told.lines), err
}

func replay(cmd *cobra.Command, path string) (report simReport, result sim.Result, err error) {
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if !slices.Contains([]string{"replay", "json", "out", "transcript"}, f.Name) {
			err = fmt.Errorf("a scenario fixes the whole execution: leave out --%s", f.Name)
		}
	})
	if err != nil {
		return report, result, err
	}
	file, err := textfile.Read(path, sim.MaxScenarioBytes)
	if err != nil {
		return report, result, fmt.Errorf("%s: %w", path, err)
	}
	told := &excerpt{last: math.MaxUint64}
	config, result, err := sim.Replay(cmd.Context(), file, told)
	if err != nil {
		return report, result, fmt.Errorf("%s: %w", path, err)
	}
	report = newSimReport(config, 1, result)
	report.Transcript = told.lines
	return report, result, nil
}
