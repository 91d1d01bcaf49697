package main

import (
	"fmt"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/buildinfo"
)

func init() { commands = append(commands, versionCommand) }

func versionCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Name this build",
		Example: "  sievebench version --json",
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			if c.json {
				return printJSON(c, struct {
					Version     string `json:"version"`
					Go          string `json:"go"`
					OS          string `json:"os"`
					Arch        string `json:"arch"`
					ProofFormat int    `json:"proof_format"`
				}{buildinfo.Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH, dpow.FormatVersion})
			}
			fmt.Fprintf(c.out, "sievebench %s (%s, %s/%s), proof format %d\n", buildinfo.Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH, dpow.FormatVersion)
			return nil
		},
	}
	c.addJSONFlag(cmd)
	return cmd
}
