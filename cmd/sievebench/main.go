// Command sievebench measures and tunes hardware for Sieve-MMR, and runs its nodes.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/buildinfo"
)

const (
	exitCheckFailed = 1
	exitBadInput    = 2
	exitInterrupted = 130
)

// A failedCheck is an answer and not a mistake: an invalid proof, a regression, no weight that fits.
// Any other error is bad usage or input.
type failedCheck struct{ error }

func (f failedCheck) Unwrap() error { return f.error }

// commands is filled by the file of each command.
var commands []func(*console) *cobra.Command

// After Ctrl-C a command is soon abandoned, since it may be blocked on a pipe, and it replaces its
// files atomically. One with the annotation cleansUp is given longer, and longer still if that is its hosts.
const (
	cleansUp         = "cleans up"
	abandonAfter     = 500 * time.Millisecond
	cleanUpWithin    = 10 * time.Second
	itsHosts         = "its hosts"
	cleanHostsWithin = 70 * time.Second
)

// signalEcho is how long a repeated signal counts as the first: timeout(1) sends one twice, to the process and to its group.
const signalEcho = 200 * time.Millisecond

func main() {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	ctx, stop := signal.NotifyContext(context.Background(), signals...)
	context.AfterFunc(ctx, func() { time.AfterFunc(signalEcho, stop) }) // a second Ctrl-C kills
	os.Exit(run(ctx, os.Args[1:], os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	c := newConsole(stdout, stderr)
	root := newRoot(c)
	root.SetArgs(args)
	command, _, _ := root.Find(args) // Execute reports a bad name
	grace := abandonAfter
	if command != nil && command.Annotations[cleansUp] == itsHosts {
		grace = cleanHostsWithin
	} else if command != nil && command.Annotations[cleansUp] != "" {
		grace = cleanUpWithin
	}
	done := make(chan error, 1)
	go func() { done <- root.ExecuteContext(ctx) }()
	var err error
	select {
	case err = <-done:
		err = errors.Join(err, c.out.err)
	case <-ctx.Done():
		select {
		case err = <-done:
		case <-time.After(grace):
			err = ctx.Err()
		}
	}
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		c.lastWords(slog.LevelInfo, "interrupted")
		return exitInterrupted
	}
	c.lastWords(slog.LevelError, err.Error())
	if _, failed := errors.AsType[failedCheck](err); failed {
		return exitCheckFailed
	}
	return exitBadInput
}

func newRoot(c *console) *cobra.Command {
	root := &cobra.Command{
		Use:   "sievebench",
		Short: "Benchmark and tune hardware for Sieve-MMR, a proof-of-work consensus protocol",
		Example: `  sievebench calibrate --out profile.json   # the weight that this host can prove in a step
  sievebench devnet                         # a local network of real nodes`,
		SilenceUsage:  true,
		SilenceErrors: true,
		Version:       buildinfo.Name(),
	}
	root.SetOut(c.out)
	root.SetErr(c.err)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok && unknown.GetSpecifiedShortnames() == "" {
			if meant := nearestFlag(cmd.Flags(), unknown.GetSpecifiedName()); meant != "" {
				return fmt.Errorf("%w: did you mean --%s?", err, meant)
			}
		}
		return fmt.Errorf("%w (see %s --help)", err, cmd.CommandPath())
	})
	for _, command := range commands {
		root.AddCommand(command(c))
	}
	acceptTypedValues(c, root)
	return root
}

// arguments checks how many arguments a command has; most may be -1 for no limit.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		for _, arg := range args {
			if name := strings.TrimLeft(arg, "–—"); name != arg && cmd.Flags().Lookup(name) != nil {
				return fmt.Errorf("%q starts with a typographic dash: type --%s", arg, name)
			}
		}
		if len(args) < least {
			return fmt.Errorf("an argument is missing; usage: %s", cmd.UseLine())
		}
		if most >= 0 && len(args) > most {
			return fmt.Errorf("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}
