package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, experimentCommand) }

func experimentCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "experiment FILE --out DIR",
		Short: "Sweep parameters from a file, and write the results, a table and a report",
		Long: `Run the sweeps of a TOML file, and write results.json, results.csv and report/. A list is swept, and
several lists give every combination:

  [[run]]
  suite = "verify"
  paths = [64, 343, 2048]
  weight = [1e6, 1e9]

  [[run]]
  suite = "network"
  nodes = [4, 8]
  step = "1s"
  load = 200

The suites are backends, threads, weights, verify, cheat, sieve, consensus, network and plan. An unknown
key is refused with the list of its suite's. After an interruption, the same command resumes.`,
		Example: `  sievebench experiment sweep.toml --out sweep
  sievebench experiment sweep.toml --dry-run                        # check it, and estimate its time
  sievebench experiment sweep.toml --out sweep --inventory hosts    # a node on each host, with Ansible`,
		Args:        arguments(1, 1),
		Annotations: map[string]string{cleansUp: itsHosts},
	}
	var o bench.ExperimentOptions
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&o.Dir, "out", "", "`directory` for the results, and for the journal that a run resumes from")
	flags.StringVar(&o.Inventory, "inventory", "", "Ansible's inventory `file`: real networks then run one node on each of its hosts")
	flags.StringVar(&o.Label, "label", "", "a name for this host in the results")
	dryRun := flags.Bool("dry-run", false, "check the file and estimate its time, and run nothing")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := requireFlags(cmd, "out"); err != nil && !*dryRun {
			return err
		}
		o.File, o.Command, o.Progress = args[0], commandLine(cmd, "FILE"), c.showMeasurement
		e, err := bench.OpenExperiment(cmd.Context(), o)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, e.Close()) }()
		if *dryRun {
			return c.showWork(e)
		}
		fmt.Fprintln(c.err, describeWork(e))
		run, err := e.Run(cmd.Context())
		if cmd.Context().Err() != nil {
			fmt.Fprintln(c.err, "What was measured is kept. Run the same command to resume.")
		}
		if errors.Is(err, bench.ErrUnsafe) || errors.Is(err, bench.ErrIncomplete) {
			err = failedCheck{err}
		}
		if run == nil {
			return err
		}
		return errors.Join(err, c.showExperiment(run, o.Dir))
	}
	return cmd
}

func describeWork(e *bench.Experiment) string {
	switch left, total, estimate := e.Work(); left {
	case 0:
		return fmt.Sprintf("The journal has all of the %s. To measure afresh, choose another --out.", units.Plural(total, "measurement"))
	case total:
		return fmt.Sprintf("%s, in about %s.", units.Plural(total, "measurement"), units.Roughly(estimate))
	default:
		return fmt.Sprintf("Resuming: %d of %d measurements are left, about %s.", left, total, units.Roughly(estimate))
	}
}

func (c *console) showWork(e *bench.Experiment) error {
	if !c.json {
		fmt.Fprintln(c.out, describeWork(e))
		return nil
	}
	left, total, estimate := e.Work()
	return printJSON(c, struct {
		Measurements int     `json:"measurements"`
		Left         int     `json:"left"`
		Seconds      float64 `json:"estimated_seconds"`
	}{total, left, estimate.Seconds()})
}

// showMeasurement prints lines and not a bar, since a long experiment is often followed in a log.
func (c *console) showMeasurement(next string, done, total int, left time.Duration) {
	fmt.Fprintf(c.err, "%*d of %d, %s left: %s\n", len(fmt.Sprint(total)), done+1, total, units.Roughly(left), safetext.Terminal(next))
}

func (c *console) showExperiment(run *results.Run, dir string) error {
	if c.json {
		return printJSON(c, run)
	}
	for _, section := range run.Experiment.Sections {
		c.paragraph("", section.Question)
		c.paragraph("  ", section.Answer)
		fmt.Fprintln(c.out)
	}
	c.warnings(run.Warnings)
	c.paragraph("", fmt.Sprintf("The results are in %s, %s and %s.", filepath.Join(dir, "results.json"), filepath.Join(dir, "results.csv"), filepath.Join(dir, "report", "index.html")))
	return nil
}
