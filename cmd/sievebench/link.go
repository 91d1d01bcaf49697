package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/link"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

func init() { commands = append(commands, linkCommand) }

func linkCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "link {MULTIADDR | --listen MULTIADDR}",
		Short: "Measure the network between two hosts",
		Long: `Measure the round trip, the bandwidth each way, the clocks' offset and a step's burst between two hosts,
for calibrate --link and plan --link. One host listens, and the other dials the address that it prints.
The test fills the link for about ten seconds. Whoever can reach the listener can run it, so stop it afterwards.`,
		Example: `  sievebench link --listen /ip4/0.0.0.0/tcp/7401             # on one host
  sievebench link /ip4/192.0.2.1/tcp/7401 --out link.json    # on the other`,
		Args: arguments(0, 1),
	}
	o := link.DefaultOptions()
	flags := cmd.Flags()
	flags.SortFlags = false
	listen := flags.String("listen", "", "serve the test at this `multiaddr`, until Ctrl-C")
	flags.DurationVar(&o.Duration, "duration", o.Duration, "how long to measure each way's bandwidth, and at least 30 round trips")
	flags.IntVar(&o.BurstBytes, "burst", o.BurstBytes, "size of the burst, in bytes")
	out := flags.String("out", "", "`file` to save the link in")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if flags.Changed("listen") {
			if len(args) > 0 || slices.ContainsFunc([]string{"duration", "burst", "out"}, flags.Changed) {
				return errors.New("--listen only serves the test: give the address, --duration, --burst and --out on the other host")
			}
			return c.serveLink(cmd.Context(), *listen)
		}
		if len(args) == 0 {
			return errors.New("give --listen on one host, and on the other the address that it prints (see sievebench link --help)")
		}
		target, err := link.ParseAddress(args[0])
		if err != nil {
			return err
		}
		var finish func()
		o.Progress, finish = c.progress()
		l, err := link.Measure(cmd.Context(), target, o)
		finish()
		if err != nil {
			return err
		}
		if l.Command = commandLine(cmd, "MULTIADDR"); *out != "" {
			err = results.WriteLink(*out, l)
		}
		if c.json {
			return errors.Join(err, printJSON(c, l))
		}
		c.showLink(l)
		return err
	}
	return cmd
}

func (c *console) serveLink(ctx context.Context, address string) error {
	listener, addrs, err := link.Listen(ctx, address)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	if c.json { // on one line, so that a script can read it while this runs on
		_ = json.NewEncoder(c.out).Encode(struct { // c.out keeps its error
			Address   string   `json:"address"`
			Addresses []string `json:"addresses"`
		}{addrs[0], addrs})
	} else {
		for _, addr := range addrs {
			fmt.Fprintln(c.out, addr)
		}
	}
	fmt.Fprintf(c.err, "On the other host, run: sievebench link %s --out link.json\nThen stop this with Ctrl-C.\n", addrs[0])
	return link.Serve(ctx, listener)
}

func (c *console) showLink(l *results.Link) {
	side := "ahead"
	if l.ClockOffsetSeconds < 0 {
		side = "behind"
	}
	c.paragraph("Bandwidth   ", fmt.Sprintf("%s (up %s, down %s)", units.Bandwidth(l.Bandwidth), units.Bandwidth(l.Upload), units.Bandwidth(l.Download)))
	c.paragraph("Round trip  ", fmt.Sprintf("%s (%s to %s in %d)", units.Seconds(l.RoundTripSeconds),
		units.Seconds(slices.Min(l.RoundTripSamples)), units.Seconds(slices.Max(l.RoundTripSamples)), len(l.RoundTripSamples)))
	c.paragraph("Clock       ", fmt.Sprintf("this host is %s %s, give or take %s", units.Seconds(math.Abs(l.ClockOffsetSeconds)), side, units.Seconds(l.ClockErrorSeconds)))
	c.paragraph("Burst       ", fmt.Sprintf("%s on a cold connection took %s, where the model has %s",
		units.Bytes(float64(l.BurstBytes)), units.Seconds(l.BurstSeconds), units.Seconds(budget.BurstSeconds(l))))
	c.warnings(l.Warnings)
}
