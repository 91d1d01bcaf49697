package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

func secondsFlag(target *float64) parsedFlag[float64] {
	parse := func(text string) (float64, error) {
		d, err := time.ParseDuration(text)
		if err != nil || d < 0 {
			return 0, errors.New("want a duration of 0 or more, like 10s or 500ms")
		}
		return d.Seconds(), nil
	}
	return parsedFlag[float64]{target, "duration", parse, func(s float64) string { return budget.Duration(s).String() }}
}

// addSettingsFlags adds the flags that describe a network, with what s holds as their defaults.
func addSettingsFlags(flags *pflag.FlagSet, s *results.Settings) {
	flags.Var(secondsFlag(&s.StepSeconds), "step", "length of a step")
	flags.IntVar(&s.Nodes, "nodes", s.Nodes, "number of nodes in the network, up to 100000")
	flags.Var(bandwidthFlag(&s.Bandwidth), "bandwidth", "each node's bandwidth, like 100Mbit")
	flags.Var(secondsFlag(&s.DelaySeconds), "delay", "network delay from any node to any other")
	flags.Var(secondsFlag(&s.RoundTripSeconds), "rtt", "round trip of one link (default: 50ms, or twice --delay if that is less)")
	flags.Var(shapeFlag(&s.Shape), "shape", "which nodes are linked: open (they find their own peers), mesh, star, line or two-sites")
	flags.Var(secondsFlag(&s.SkewSeconds), "skew", "how far a node's clock may be off")
	flags.IntVar(&s.BlockBytes, "block-size", s.BlockBytes, "size of the largest block, in bytes")
	flags.Var(ratioFlag(&s.WorkThreshold), "work-threshold", "t: the share of the work that a prover cannot avoid")
	flags.IntVar(&s.Security, "security", s.Security, "p: a cheat succeeds with a chance under 2^-p")
	flags.Var(weightFlag(&s.MaxWeight), "max-weight", "w_max: the greatest weight of a message")
	flags.Var(ratioFlag(&s.HardwareFactor), "hardware-factor", "the advantage of an adversary's GPUs or ASICs, at equal cost")
}

func addLinkFlag(flags *pflag.FlagSet) *[]string {
	return flags.StringArray("link", nil, "take bandwidth, round trip, delay and skew from this `file` of sievebench link, or a directory of them; if several, the worst of each")
}

// applyLinks sets what the links measured, unless a flag gave it, and validates the settings.
func applyLinks(s *results.Settings, paths []string, flags *pflag.FlagSet) (warnings []string, err error) {
	const maxLinks = 1000
	paths = withFilesOfDirectories(paths)
	if len(paths) > maxLinks {
		return nil, fmt.Errorf("--link names %d files, and may name %d", len(paths), maxLinks)
	}
	if err := s.Validate(); err != nil {
		return nil, byFlag(err)
	}
	links := make([]*results.Link, len(paths))
	for i, path := range paths {
		if links[i], err = results.ReadLink(path); err != nil {
			return nil, err
		}
		warnings = append(warnings, links[i].Warnings...)
	}
	measured := budget.WithLinks(*s, links)
	take := func(flag string, setting *float64, mark *bool, value float64) {
		if flags.Changed(flag) {
			*mark = false
		} else if len(links) > 0 {
			*setting, *mark = value, true
		}
	}
	take("bandwidth", &s.Bandwidth, &s.FromLinks.Bandwidth, measured.Bandwidth)
	take("rtt", &s.RoundTripSeconds, &s.FromLinks.RoundTrip, measured.RoundTripSeconds)
	take("delay", &s.DelaySeconds, &s.FromLinks.Delay, measured.DelaySeconds)
	take("skew", &s.SkewSeconds, &s.FromLinks.Skew, measured.SkewSeconds)
	if err := s.Validate(); err != nil {
		return nil, fmt.Errorf("by the links' files, %w: set the clocks right, and measure again", byFlag(err))
	}
	slices.Sort(warnings)
	return slices.Compact(warnings), nil
}

// withFilesOfDirectories puts its JSON files in place of each directory that has any.
func withFilesOfDirectories(paths []string) (files []string) {
	for _, path := range paths {
		names, _ := fs.Glob(os.DirFS(path), "*.json") // a file has none
		if len(names) == 0 {
			files = append(files, path)
		}
		for _, name := range names {
			files = append(files, filepath.Join(path, name))
		}
	}
	return files
}

func addAdversaryFlag(flags *pflag.FlagSet, rate *float64) {
	flags.Var(rateFlag(rate), "adversary-rate", "hash calls a second of one of an adversary's devices, like 2.2e10 (default: a published rate of a GPU)")
}

// byFlag rewords an error about settings, which names their keys in a file.
func byFlag(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(strings.NewReplacer(
		"step_seconds", "--step (in seconds)", "nodes is", "--nodes is", "bandwidth_bits_per_second", "--bandwidth (in bit/s)",
		"delay_seconds", "--delay (in seconds)", "rtt_seconds", "--rtt (in seconds)", "skew_seconds", "--skew (in seconds)", "block_bytes", "--block-size",
		"max_weight", "--max-weight", "hardware_factor", "--hardware-factor", "the work threshold", "--work-threshold",
		"security ", "--security ", "the greatest weight", "--max-weight",
	).Replace(err.Error()))
}

// zeroOf returns what sets a flag to the value that it shows as nothing.
func zeroOf(f *pflag.Flag) string {
	if f.Value.Type() == "shape" {
		return results.Open.String()
	}
	return "0"
}

// commandLine returns a command that repeats this one. It leaves out flags that hold paths or names,
// or that only choose the output, so that it can be published.
func commandLine(cmd *cobra.Command, args ...string) string {
	words := append([]string{cmd.CommandPath()}, args...)
	cmd.Flags().Visit(func(f *pflag.Flag) {
		switch value := f.Value.String(); {
		case f.Name == "out" || f.Name == "label" || f.Name == "json" || f.Name == "format":
		case isPathFlag(f):
			words = append(words, "--"+f.Name, "FILE")
		case isListFlag(f):
			words = append(words, "--"+f.Name, strings.Trim(value, "[]"))
		case f.NoOptDefVal != "":
			words = append(words, strings.TrimSuffix("--"+f.Name+"="+value, "=true"))
		case value == "":
			words = append(words, "--"+f.Name, zeroOf(f))
		default:
			words = append(words, "--"+f.Name, value)
		}
	})
	return strings.Join(words, " ")
}
