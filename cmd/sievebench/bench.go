package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, benchCommand) }

func benchCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench [SUITE...]",
		Short: "Run the benchmark suites",
		Long: `Run benchmark suites, by default all of them, which takes about 7 minutes:

  backends    every hash backend, bare and in a whole proof, beside its limit
  threads     whole proofs from one thread to twice the cores
  weights     time and memory as the weight grows
  verify      time and proof size against k and w, single and batched
  cheat       a cheating prover against the verifier
  sieve       Online-Sieve and Bootstrap-Sieve against nodes and history
  consensus   the simulator's latency under each adversary
  network     real nodes on loopback, beside the planner's prediction

With --device, whole proofs on those devices are timed too, beside the processor alone.
With --against, another sievebench and this one take turns at each suite, and are judged as by
compare, with the other as the old one. That takes twice --runs times as long.`,
		Example: `  sievebench bench --quick --out results.json
  sievebench bench backends threads --format go > new.txt
  sievebench bench backends --quick --against ./sievebench-old
  sievebench bench --from results.json --format csv`,
		ValidArgs:   bench.Suites(),
		Annotations: map[string]string{cleansUp: "a devnet's files"},
	}
	o := bench.Options{Hash: hashers.SHA256}
	flags := cmd.Flags()
	flags.BoolVar(&o.Quick, "quick", false, "take fewer and smaller samples: about a minute for every suite")
	flags.Var(hashFlag(&o.Hash), "hash", "hash function of the suites that use only one")
	addDeviceFlag(cmd, &o.Devices)
	flags.StringVar(&o.Label, "label", "", "a name for this host in the results")
	out := flags.String("out", "", "file to save the results in, as JSON whatever the --format")
	format := flags.String("format", "table", "what to print: table, json, csv, or go for benchstat")
	from := flags.String("from", "", "print the result `file` given, and run nothing")
	against := flags.String("against", "", "take turns with this other sievebench `binary`, and fail on a regression from it")
	runs := flags.Int("runs", 5, fmt.Sprintf("with --against, how often each build runs each suite: %d to %d", bench.MinRuns, bench.MaxRuns))
	threshold := addThresholdFlag(cmd)
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, suites []string) error {
		show, err := c.runPrinter(*format, flags.Changed("format"))
		if err != nil {
			return err
		}
		if !flags.Changed("against") && (flags.Changed("runs") || flags.Changed("threshold")) {
			return errors.New("--runs and --threshold go only with --against")
		}
		if flags.Changed("from") {
			if len(suites) > 0 || slices.ContainsFunc([]string{"quick", "hash", "device", "label", "out", "against"}, flags.Changed) {
				return errors.New("--from only prints a saved run, so only --format or --json can go with it")
			}
			run, err := results.ReadRun(*from)
			if err != nil {
				return err
			}
			return show(run)
		}
		o.Suites = suites
		if flags.Changed("against") {
			return c.benchAgainst(cmd, bench.Match{Options: o, Old: *against, Runs: *runs, Threshold: *threshold}, *format, *out)
		}
		var finish func()
		o.Progress, finish = c.progress()
		run, err := bench.Run(cmd.Context(), o)
		finish()
		if run == nil {
			return err
		}
		if err != nil {
			err = failedCheck{err}
		}
		run.Command = commandLine(cmd, suites...)
		if run.Profile != nil {
			run.Profile.Command = run.Command
		}
		return errors.Join(err, saveAndShow(c, *out, run, show))
	}
	return cmd
}

// benchAgainst plays this build against m.Old. It saves this build's last run of each suite.
func (c *console) benchAgainst(cmd *cobra.Command, m bench.Match, format, out string) (err error) {
	if c.json = c.json || format == "json"; !c.json && format != "table" {
		return fmt.Errorf("--against prints a comparison, which has no --format %s: use table or json", format)
	}
	if err := checkThreshold(m.Threshold); err != nil {
		return err
	}
	if m.New, err = os.Executable(); err != nil {
		return err
	}
	var finish func()
	m.Progress, finish = c.progress()
	comparison, run, err := m.Play(cmd.Context())
	finish()
	if run == nil {
		return err
	}
	if err != nil {
		err = failedCheck{err}
	}
	if out != "" {
		err = errors.Join(err, results.Write(out, run))
	}
	return errors.Join(err, c.giveVerdict(comparison))
}

func (c *console) runPrinter(format string, given bool) (func(*results.Run) error, error) {
	switch {
	case c.json && given && format != "json":
		return nil, fmt.Errorf("--json and --format %s cannot go together", format)
	case c.json || format == "json":
		return func(run *results.Run) error { return printJSON(c, run) }, nil
	case format == "table":
		return c.showRun, nil
	case format == "csv":
		return func(run *results.Run) error { c.logWarnings(run.Warnings); return run.WriteCSV(c.out) }, nil
	case format == "go":
		return func(run *results.Run) error { c.logWarnings(run.Warnings); return run.WriteGo(c.out) }, nil
	}
	return nil, fmt.Errorf("unknown --format %q: use table, json, csv or go", format)
}

// logWarnings is for output formats that have no place for warnings.
func (c *console) logWarnings(warnings []string) { newConsole(c.err, c.err).warnings(warnings) }

func (c *console) showRun(run *results.Run) (err error) {
	c.paragraph("Host  ", run.Host.String())
	var rows [][]string
	for i, f := range run.Figures {
		subject, interval := f.Series, string(f.Basis)
		if f.Axis != "" {
			subject += ", " + f.Axis + " " + units.Number(f.X)
		}
		if f.Confidence > 0 {
			interval = f.Unit.Format(f.Low) + " to " + f.Unit.Format(f.High)
		}
		rows = append(rows, []string{f.Metric, subject, f.Unit.Format(f.Median), interval, strings.Join(f.Warnings, "; ")})
		if i+1 == len(run.Figures) || run.Figures[i+1].Suite != f.Suite {
			fmt.Fprintln(c.out)
			c.paragraph("", f.Suite)
			slices.SortStableFunc(rows, func(a, b []string) int { return strings.Compare(a[0], b[0]) })
			err, rows = errors.Join(err, c.table([]string{"Metric", "Of", "Median", "95% interval", ""}, rows)), nil
		}
	}
	fmt.Fprintln(c.out, "\nFindings")
	for _, finding := range run.Findings {
		c.paragraph("  - ", finding.Text)
	}
	c.warnings(run.Warnings)
	return err
}
