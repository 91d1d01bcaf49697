package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, compareCommand) }

func compareCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare OLD NEW",
		Short: "Compare two result files, and fail on a regression",
		Long: `Compare two result files. A figure has regressed if its median is worse by more than the threshold,
and its samples differ significantly (Mann-Whitney, p < 0.05). Then the exit code is 1.`,
		Example: "  sievebench compare old.json new.json --threshold 10%",
		Args:    arguments(2, 2),
	}
	threshold := 0.05
	flag := ratioFlag(&threshold)
	flag.format = units.Percent
	cmd.Flags().Var(flag, "threshold", "the smallest change that counts, like 5% or 0.05")
	c.addJSONFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, paths []string) error {
		if threshold >= 1 {
			return fmt.Errorf("no rate can fall by a --threshold of %s: use less than 100%%, written like 5%% or 0.05", units.Percent(threshold))
		}
		before, beforeErr := results.ReadRun(paths[0])
		after, afterErr := results.ReadRun(paths[1])
		if err := errors.Join(beforeErr, afterErr); err != nil {
			return err
		}
		comparison, err := results.Compare(before, after, threshold)
		if err != nil {
			return fmt.Errorf("%s and %s: %w", paths[0], paths[1], err)
		}
		if n := len(comparison.Regressions); n > 0 {
			err = failedCheck{errors.New(units.Plural(n, "regression"))}
		}
		if c.json {
			return errors.Join(err, printJSON(c, comparison))
		}
		return errors.Join(err, c.showComparison(comparison))
	}
	return cmd
}

func (c *console) showComparison(comparison results.Comparison) (err error) {
	var rows [][]string
	count := map[results.Verdict]int{}
	for _, change := range comparison.Changes {
		if count[change.Verdict]++; change.Verdict != results.Unchanged {
			rows = append(rows, []string{change.Name, change.Unit.Format(change.Old), change.Unit.Format(change.New),
				fmt.Sprintf("%+.1f%%", 100*change.Change), fmt.Sprintf("%.3f", change.P), string(change.Verdict)})
		}
	}
	fmt.Fprintf(c.out, "Of %s, %d regressed, %d improved, %d moved without significance, and %d stayed within %s.\n",
		units.Plural(len(comparison.Changes), "figure"), count[results.Regressed], count[results.Improved], count[results.Unclear], count[results.Unchanged], units.Percent(comparison.Threshold))
	if len(rows) > 0 {
		err = c.table([]string{"Figure", "Old", "New", "Change", "p", "Verdict"}, rows)
	}
	c.warnings(comparison.Warnings)
	return err
}
