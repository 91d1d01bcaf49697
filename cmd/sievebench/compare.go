package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, compareCommand) }

func compareCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "compare OLD NEW",
		Short: "Compare result files, and fail on a regression",
		Long: `Compare two result files, or two directories of them. A figure has regressed if it is worse by more
than the threshold, and by more than the host's drift could explain. Then the exit code is 1.

Drift is judged from the reference that was timed in turn with each figure, and from the spread
between runs, which three or more runs in a directory show best. To compare two builds on this
host, use bench --against.`,
		Example: `  sievebench compare old.json new.json --threshold 10%
  sievebench compare baselines/ new.json`,
		Args: arguments(2, 2),
	}
	threshold := addThresholdFlag(cmd)
	c.addJSONFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, paths []string) error {
		if err := checkThreshold(*threshold); err != nil {
			return err
		}
		before, beforeErr := readRuns(paths[0])
		after, afterErr := readRuns(paths[1])
		if err := errors.Join(beforeErr, afterErr); err != nil {
			return err
		}
		comparison, err := results.CompareRuns(before, after, results.CompareOptions{Threshold: *threshold})
		if err != nil {
			return fmt.Errorf("%s and %s: %w", paths[0], paths[1], err)
		}
		return c.giveVerdict(comparison)
	}
	return cmd
}

func addThresholdFlag(cmd *cobra.Command) *float64 {
	threshold := 0.05
	flag := ratioFlag(&threshold)
	flag.format = units.Percent
	cmd.Flags().Var(flag, "threshold", "the smallest change that counts, like 5% or 0.05")
	return &threshold
}

func checkThreshold(threshold float64) error {
	if threshold >= 1 {
		return fmt.Errorf("no rate can fall by a --threshold of %s: use less than 100%%, written like 5%% or 0.05", units.Percent(threshold))
	}
	return nil
}

// readRuns reads a result file, or every one in a directory, where profiles and plans are passed over.
func readRuns(path string) (runs []*results.Run, err error) {
	if info, err := os.Stat(path); err != nil || !info.IsDir() {
		run, err := results.ReadRun(path)
		return []*results.Run{run}, err
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e os.DirEntry) bool {
		return e.IsDir() || strings.HasPrefix(e.Name(), ".") || !strings.EqualFold(filepath.Ext(e.Name()), ".json")
	})
	if len(entries) > bench.MaxRuns {
		return nil, fmt.Errorf("%s has %d .json files, and the limit is %d", path, len(entries), bench.MaxRuns)
	}
	var paths []string
	for _, entry := range entries {
		paths = append(paths, filepath.Join(path, entry.Name()))
	}
	files, err := readFiles(paths)
	if err != nil {
		return nil, err
	}
	for _, file := range files {
		if file.Run != nil {
			runs = append(runs, file.Run)
		}
	}
	if len(runs) == 0 {
		return nil, fmt.Errorf("%s has no result file: make one with sievebench bench --out %s", path, filepath.Join(path, "1.json"))
	}
	return runs, nil
}

// giveVerdict prints a comparison, and fails the check if anything regressed.
func (c *console) giveVerdict(comparison results.Comparison) (err error) {
	if n := len(comparison.Regressions); n > 0 {
		err = failedCheck{errors.New(units.Plural(n, "regression"))}
	}
	if c.json {
		return errors.Join(err, printJSON(c, comparison))
	}
	return errors.Join(err, c.showComparison(comparison))
}

func (c *console) showComparison(comparison results.Comparison) (err error) {
	const mostUnclear = 10
	by := map[results.Verdict][]results.Change{}
	for _, change := range comparison.Changes {
		by[change.Verdict] = append(by[change.Verdict], change)
	}
	unclear := by[results.Unclear]
	c.paragraph("", fmt.Sprintf("Of %s, %d regressed, %d improved, and %d stayed within %s. For %d, these runs cannot tell.",
		units.Plural(len(comparison.Changes), "figure"), len(by[results.Regressed]), len(by[results.Improved]), len(by[results.Unchanged]),
		units.Percent(comparison.Threshold), len(unclear)))
	slices.SortStableFunc(unclear, func(a, b results.Change) int { return cmp.Compare(math.Abs(b.Change), math.Abs(a.Change)) })
	var rows [][]string
	for _, change := range slices.Concat(by[results.Regressed], by[results.Improved], unclear[:min(len(unclear), mostUnclear)]) {
		verdict := string(change.Verdict)
		net := fmt.Sprintf("%+.0f%% (%+.0f%% to %+.0f%%)", 100*change.Net, 100*change.NetLow, 100*change.NetHigh)
		if change.NetLow < -0.5 && change.NetHigh > 1 {
			net = "lost in the noise"
		}
		if change.Verdict == results.Unclear {
			verdict = "cannot tell"
		}
		rows = append(rows, []string{change.Name, change.Unit.Format(change.Old), change.Unit.Format(change.New),
			fmt.Sprintf("%+.1f%%", 100*change.Change), fmt.Sprintf("%.3f", change.P), verdict, net})
	}
	if len(rows) > 0 {
		err = c.table([]string{"Figure", "Old", "New", "Change", "p", "Verdict", "Net of the host"}, rows)
	}
	if len(unclear) > mostUnclear {
		c.paragraph("", fmt.Sprintf("%d more that cannot be told moved less, and --json lists them.", len(unclear)-mostUnclear))
	}
	if len(unclear) > 0 {
		c.paragraph("", "A quieter host, or more runs of each build, would tell more.")
	}
	c.warnings(comparison.Warnings)
	return err
}
