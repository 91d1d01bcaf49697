package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, calibrateCommand) }

func calibrateCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calibrate",
		Short: "Find the weight P(n) that this host can prove in every step",
		Long: `Find the weight P(n) that this host can prove in every step, what verification will cost, and how
much faster an adversary effectively is. It takes about 45 seconds, on every core. The figures are for
proof format 2, with a line for format 1. In JSON, format 1 has the top level, and format 2 "deadline".`,
		Example: `  sievebench calibrate --out profile.json
  sievebench calibrate --hash blake3 --step 30s --nodes 200 --bandwidth 100Mbit
  sievebench calibrate --link link.json --nodes 8 --out profile.json
  sievebench calibrate --check profile.json`,
		Args: arguments(0, 0),
	}
	o := calibrate.DefaultOptions()
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.Var(hashFlag(&o.Hash), "hash", "hash function: sha256 or blake3")
	addSettingsFlags(flags, &o.Settings)
	links := addLinkFlag(flags)
	addAdversaryFlag(flags, &o.AdversaryRate)
	flags.StringVar(&o.Backend, "backend", "", "hash backend (default: the fastest, by measurement)")
	flags.IntVar(&o.Threads, "threads", 0, "number of threads (default: the best, by measurement)")
	addDeviceFlag(cmd, &o.Devices)
	flags.DurationVar(&o.Duration, "duration", o.Duration, "how long to measure the sustained rate; the whole run takes about twice that")
	flags.StringVar(&o.Label, "label", "", "a name for this host in the profile")
	out := flags.String("out", "", "file to save the profile in")
	saved := flags.String("check", "", "tell whether the profile in this `file` still holds on this host")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("check") {
			return checkProfile(c, cmd, *saved)
		}
		linkWarnings, err := applyLinks(&o.Settings, *links, flags)
		if err == nil && o.Backend != "" {
			_, err = chooseBackend(cmd, o.Backend, &o.Hash)
		}
		if err == nil && flags.Changed("out") {
			err = atomicfile.Check(*out)
		}
		if err != nil {
			return err
		}
		var finish func()
		o.Progress, finish = c.progress()
		profile, err := calibrate.Run(cmd.Context(), o)
		finish()
		if err != nil {
			return c.noWeight(err)
		}
		profile.Warn(aboutLinks(linkWarnings)...)
		profile.Command = commandLine(cmd)
		if err := saveAndShow(c, *out, profile, c.showProfile); err != nil {
			return err
		}
		c.showNext(afterCalibrating(profile, *out))
		return nil
	}
	return cmd
}

// saveAndShow shows the answer even if it cannot be saved. An empty path saves nothing.
func saveAndShow[Document *results.Profile | *results.Plan | *results.Run](c *console, path string, d Document, show func(Document) error) (err error) {
	if path != "" {
		err = results.Write(path, d)
	}
	if c.json {
		return errors.Join(err, printJSON(c, d))
	}
	return errors.Join(err, show(d))
}

// noWeight reports that no weight fits, or no plan meets its goal, as the answer that it is. It passes other errors on.
func (c *console) noWeight(err error) error {
	if !errors.Is(err, calibrate.ErrNoWeight) && !errors.Is(err, calibrate.ErrGoalMissed) {
		return err
	}
	if !c.json {
		return failedCheck{err}
	}
	return errors.Join(failedCheck{err}, printJSON(c, struct {
		Weight   uint64   `json:"weight"`
		Warnings []string `json:"warnings"`
	}{0, []string{err.Error()}}))
}

func describeRate(rate results.Rate) string {
	counted, proofs := stat.Counted(rate.Samples, rate.Median), fmt.Sprintf("%d proofs", len(rate.Samples))
	if len(counted) < len(rate.Samples) {
		proofs = fmt.Sprintf("the last %d of %s", len(counted), proofs)
	}
	return fmt.Sprintf("median %s (%s to %s in %s over %s)", units.Rate(rate.Median),
		units.SI(slices.Min(counted), ""), units.SI(slices.Max(counted), ""), proofs, units.Seconds(rate.Seconds))
}

func (c *console) showProfile(p *results.Profile) error {
	leading, weight, adversary := p.Parameters, p.Weight, p.Adversary
	if d := p.Deadline; d != nil {
		leading, weight, adversary = d.Parameters, d.Weight, d.Adversary
	}
	fmt.Fprintf(c.out, "Weight P(n) = %s leaves in each %s step\n\n", units.Count(weight), units.Seconds(p.StepSeconds))
	c.paragraph("Backend    ", p.Describe())
	for _, d := range p.Devices {
		c.paragraph("Device     ", describeDevice(d))
	}
	c.paragraph("Rate       ", describeRate(p.Rate))
	if d := p.Deadline; d != nil && len(d.Closes) > 0 {
		mean := budget.MeanClose(d.Closes)
		c.paragraph("Close      ", fmt.Sprintf("took a mean of %s from each of %s that stopped at a deadline of %s",
			units.Seconds(mean.LostSeconds), units.Plural(len(d.Closes), "real proof"), units.Seconds(mean.WindowSeconds)))
	}
	c.paragraph("Host       ", p.Host.String())
	err := c.showBudget(leading, adversary)
	if slower := slowerBackends(p); len(slower) > 0 && p.DeviceIDs() == nil {
		c.paragraph("Others     ", "A slower backend would multiply S by: "+strings.Join(slower, ", ")+".")
	}
	var trials []string
	for _, trial := range p.Trials {
		if trial.Weight == p.Weight {
			trials = append(trials, units.Seconds(trial.Seconds))
		}
	}
	c.paragraph("Format 1   ", fmt.Sprintf("%s Its weight is %s, from a safe rate of %s, and was proved in %s, in a window of %s.",
		describeFormat1(p.Parameters), units.Count(p.Weight), units.Rate(p.Rate.Safe), strings.Join(trials, ", "), units.Seconds(p.WindowSeconds)))
	fmt.Fprintln(c.out)
	c.warnings(p.Warnings)
	return err
}

func describeDevice(d results.Device) string {
	text := fmt.Sprintf("%s (%s), with driver %s", d.Name, d.ID, d.Driver)
	if d.CallsPerSecond > 0 {
		text += ", makes " + units.Rate(d.CallsPerSecond) + " alone"
	}
	if d.Idle {
		text += ", and stood idle"
	}
	return text
}

// slowerBackends gives each with its factor. The backends' race comes first among the candidates, and names each once.
func slowerBackends(p *results.Profile) (slower []string) {
	own := p.Candidates[slices.IndexFunc(p.Candidates, func(r results.Candidate) bool { return r.Backend == p.Backend })]
	for _, rival := range p.Candidates {
		if rival.Backend != p.Backend && rival.Median < own.Median {
			slower = append(slower, strings.TrimPrefix(rival.Backend, string(p.Hash)+"-")+" "+units.Factor(own.Median/rival.Median))
		}
	}
	return slower
}

// afterCalibrating returns the command to run next.
func afterCalibrating(p *results.Profile, saved string) string {
	if !isSavedFile(saved) {
		return p.Command + " --out profile.json   # nothing was saved"
	}
	return fmt.Sprintf("sievebench plan %s --nodes %d --out plan.json", asArgument(saved), max(p.Nodes, calibrate.MinPlanNodes))
}

func checkProfile(c *console, cmd *cobra.Command, path string) error {
	var err error
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if f.Name != "check" && f.Name != "json" {
			err = fmt.Errorf("--check takes its settings from the profile, so --%s cannot go with it", f.Name)
		}
	})
	if err != nil {
		return err
	}
	profile, err := results.ReadProfile(path)
	if err != nil {
		return err
	}
	update, finish := c.progress()
	checkup, err := calibrate.Check(cmd.Context(), profile, update)
	finish()
	if err != nil {
		return err
	}
	if !checkup.OK {
		err = failedCheck{fmt.Errorf("%s does not hold here: %s. Run sievebench calibrate again", path, checkup.Reason)}
	}
	if c.json {
		return errors.Join(err, printJSON(c, checkup))
	}
	if checkup.OK {
		fmt.Fprintln(c.out, "The profile holds on this host.")
	}
	for _, trial := range checkup.Trials {
		fmt.Fprintf(c.out, "A proof of weight %s ran for %s, in a window of %s.\n", units.Count(trial.Weight), units.Seconds(trial.Seconds), units.Seconds(checkup.WindowSeconds))
	}
	for _, change := range checkup.Changes {
		c.paragraph("Changed: ", change)
	}
	c.warnings(checkup.Warnings)
	return err
}
