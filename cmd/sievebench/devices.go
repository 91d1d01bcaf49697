package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/units"
)

func init() { commands = append(commands, devicesCommand) }

// addDeviceFlag adds --device, which may repeat.
func addDeviceFlag(cmd *cobra.Command, ids *[]string) {
	cmd.Flags().StringSliceVar(ids, "device", nil, "prove on this `ID`, which may repeat: cpu (the default), opencl:N, or all for the CPU and every GPU")
}

// openDevices readies the chosen devices, and warns if there are fewer than were asked for.
func (c *console) openDevices(ctx context.Context, ids []string, hash hashers.Hash) (*device.Set, error) {
	update, finish := c.progress()
	if len(ids) > 0 {
		update("Preparing the devices", 0)
	}
	set, err := device.Open(ctx, ids, hash, device.Config{})
	finish()
	if err == nil && set.Notice() != "" {
		fmt.Fprintln(c.err, "Warning:", safetext.Terminal(set.Notice()))
	}
	return set, err
}

// A deviceRow has a measurement only with --measure.
type deviceRow struct {
	device.Listed
	Measured *device.Status `json:"measured,omitempty"`
}

func devicesCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "devices",
		Short: "List the OpenCL devices, and why any cannot be used",
		Long: `List the OpenCL devices, such as GPUs, or say which part is missing: the helper program sievebench-opencl,
the loader, a driver or a permission. With --measure, each device is also tested, tuned and timed.`,
		Example: "  sievebench devices\n  sievebench devices --measure --hash blake3 --json",
		Args:    arguments(0, 0),
	}
	hash := hashers.SHA256
	measure := cmd.Flags().Bool("measure", false, "test each device against the processor, tune it afresh, and give its rate")
	cmd.Flags().Var(hashFlag(&hash), "hash", "hash function to measure: sha256 or blake3")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		listing := device.List(cmd.Context())
		rows := []deviceRow{}
		update, finish := c.progress()
		for i, listed := range listing.Devices {
			row := deviceRow{Listed: listed}
			if *measure && listed.Available {
				update("Tuning "+listed.ID, float64(i)/float64(len(listing.Devices)))
				row.measure(cmd.Context(), hash)
			}
			rows = append(rows, row)
		}
		finish()
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		if c.json {
			return printJSON(c, struct {
				Devices []deviceRow `json:"devices"`
				Missing string      `json:"missing,omitempty"`
				Reason  string      `json:"reason,omitempty"`
			}{rows, string(listing.Missing), listing.Reason})
		}
		if len(rows) == 0 {
			c.paragraph("", fmt.Sprintf("No device is found, for want of the %s: %s.", listing.Missing, listing.Reason))
			return nil
		}
		return c.printDevices(rows)
	}
	return cmd
}

func (row *deviceRow) measure(ctx context.Context, hash hashers.Hash) {
	set, err := device.Open(ctx, []string{row.ID}, hash, device.Config{Retune: true})
	if err != nil {
		row.Available, row.Reason = false, err.Error()
		return
	}
	defer set.Close()
	row.Measured = &set.Status()[0]
}

func (c *console) printDevices(rows []deviceRow) error {
	var cells [][]string
	for _, row := range rows {
		kind, available := "other", "yes"
		if row.GPU {
			kind = "GPU"
		}
		if m := row.Measured; m != nil {
			available = fmt.Sprintf("yes: %s, at width %d, groups of %d, height %d and launches of %s",
				units.Rate(m.CallsPerSecond), m.Tuning.Width, m.Tuning.Group, m.Tuning.Height, units.Seconds(m.LaunchSeconds))
		} else if !row.Available {
			available = "no: " + row.Reason
		}
		cells = append(cells, []string{row.ID, row.Name, kind, row.Driver, available})
	}
	return c.table([]string{"ID", "Name", "Kind", "Driver", "Available"}, cells)
}
