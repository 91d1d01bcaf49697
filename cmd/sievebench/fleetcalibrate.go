package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/internal/link"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// These flags of calibrate name files of one host, or what the fleet sets for each.
var notForAFleet = []string{"out", "label", "link", "check", "json", "help"}

func fleetCalibrateCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "calibrate --inventory FILE --out DIR",
		Short: "Gather every host's profile, and the links between them",
		Long: `Run sievebench calibrate on all hosts at once, with the flags below, and then sievebench link between
pairs of them. The files go to profiles/ and links/ in --out, for sievebench plan. With --device,
each host needs sievebench-opencl on its PATH.`,
		Example: "  sievebench fleet calibrate --inventory hosts --out fleet --hash blake3",
		Args:    arguments(0, 0),
	}
	withFleet := addInventoryFlag(c, cmd)
	flags := cmd.Flags()
	out := flags.String("out", "", "`directory` for the profiles and the links")
	links := fleet.LinkOptions{}
	flags.IntVar(&links.Rounds, "link-rounds", 5, "how often the hosts pair off to measure links; as many as there are hosts measure every pair")
	flags.DurationVar(&links.Duration, "link-duration", link.DefaultOptions().Duration, "how long to measure each way of a link")
	passed := calibrateCommand(c).Flags()
	passed.VisitAll(func(f *pflag.Flag) {
		if !slices.Contains(notForAFleet, f.Name) {
			flags.AddFlag(f)
		}
	})
	flags.Lookup("nodes").DefValue = "as many as the hosts"
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := requireFlags(cmd, "inventory", "out"); err != nil {
			return err
		}
		if links.Rounds < 0 || links.Duration < 50*time.Millisecond || links.Duration > 30*time.Second {
			return errors.New("--link-rounds must be 0 or more, and --link-duration 50ms to 30s")
		}
		return withFleet(func(f *fleet.Fleet) error {
			if err := makeOutputDirs(filepath.Join(*out, "profiles"), filepath.Join(*out, "links")); err != nil {
				return err
			}
			measured, err := f.Calibrate(cmd.Context(), givenFlags(passed), calibrationLimit(passed), links)
			if err != nil {
				return err
			}
			return c.saveCalibration(*out, measured)
		})
	}
	return cmd
}

func makeOutputDirs(dirs ...string) error {
	for _, dir := range dirs {
		if err := os.MkdirAll(dir, 0o777); err != nil {
			return fmt.Errorf("--out: %w", err)
		}
		if err := atomicfile.Check(filepath.Join(dir, "any.json")); err != nil {
			return err
		}
	}
	return nil
}

// givenFlags spells the flags that were set, for another sievebench.
func givenFlags(flags *pflag.FlagSet) (args []string) {
	flags.VisitAll(func(f *pflag.Flag) {
		values := []string{f.Value.String()}
		if list, isList := f.Value.(pflag.SliceValue); isList {
			values = list.GetSlice()
		} else if values[0] == "" && f.Value.Type() != "string" {
			values[0] = zeroOf(f)
		}
		for i := 0; f.Changed && i < len(values); i++ {
			args = append(args, "--"+f.Name+"="+values[i])
		}
	})
	return args
}

// calibrationLimit is when a host is given up: long after the sustained run and the trials should have ended.
func calibrationLimit(flags *pflag.FlagSet) time.Duration {
	duration, _ := time.ParseDuration(flags.Lookup("duration").Value.String()) // the flags wrote both
	step, _ := time.ParseDuration(flags.Lookup("step").Value.String())
	return 5*time.Minute + 5*duration + 20*step
}

// A fleetFiles lists what fleet calibrate wrote.
type fleetFiles struct {
	Profiles []string        `json:"profiles"`
	Links    []string        `json:"links"`
	Failures []fleet.Failure `json:"failures"`
	Warnings []string        `json:"warnings"`
}

func (c *console) saveCalibration(dir string, measured fleet.Calibration) (err error) {
	files := fleetFiles{[]string{}, []string{}, append([]fleet.Failure{}, measured.Failures...), []string{}}
	var hostRows, linkRows [][]string
	for _, host := range slices.Sorted(maps.Keys(measured.Profiles)) {
		p, path := measured.Profiles[host], filepath.Join(dir, "profiles", host+".json")
		files.Profiles, err = append(files.Profiles, path), errors.Join(err, results.Write(path, p))
		hostRows = append(hostRows, []string{host, p.Describe(), units.Rate(p.Rate.Median), units.Count(len(p.Warnings))})
	}
	for _, pair := range slices.Sorted(maps.Keys(measured.Links)) {
		l, path := measured.Links[pair], filepath.Join(dir, "links", pair+".json")
		files.Links, err = append(files.Links, path), errors.Join(err, results.WriteLink(path, l))
		linkRows = append(linkRows, []string{strings.Replace(pair, "+", " to ", 1), units.Bandwidth(l.Bandwidth), units.Seconds(l.RoundTripSeconds)})
	}
	present := withFilesOfDirectories([]string{filepath.Join(dir, "profiles"), filepath.Join(dir, "links")})
	earlier := slices.DeleteFunc(present, func(path string) bool {
		return filepath.Ext(path) != ".json" || slices.Contains(files.Profiles, path) || slices.Contains(files.Links, path)
	})
	if len(earlier) > 0 {
		files.Warnings = append(files.Warnings, "These files are from an earlier run. Delete those that a plan should not count: "+strings.Join(earlier, ", ")+".")
	}
	if c.json {
		return errors.Join(err, c.hostsFailed(files.Failures), printJSON(c, files))
	}
	if len(hostRows) > 0 {
		err = errors.Join(err, c.table([]string{"Host", "Proves with", "Rate", "Warnings"}, hostRows))
		fmt.Fprintln(c.out)
	}
	next := "sievebench plan " + shellWord(filepath.Join(dir, "profiles")) + string(filepath.Separator) + "*.json"
	if len(linkRows) > 0 {
		err = errors.Join(err, c.table([]string{"Link", "Bandwidth", "Round trip"}, linkRows))
		fmt.Fprintln(c.out)
		next += " --link " + shellWord(filepath.Join(dir, "links"))
	}
	c.warnings(files.Warnings)
	err = errors.Join(err, c.hostsFailed(files.Failures))
	if len(hostRows) > 0 {
		fmt.Fprintln(c.out, "Next:", safetext.Terminal(next), "--out plan.json")
	}
	return err
}

// shellWord quotes a path if a shell would split or expand it.
func shellWord(path string) string {
	if !strings.ContainsAny(path, " \t\n\"'`$&|;<>()[]{}*?!#~") {
		return path
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}
