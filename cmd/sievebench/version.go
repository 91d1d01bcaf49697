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
					Version      string `json:"version"`
					Go           string `json:"go"`
					OS           string `json:"os"`
					Arch         string `json:"arch"`
					ProofFormat  int    `json:"proof_format"`
					ProofFormats []int  `json:"proof_formats"`
				}{buildinfo.Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH, dpow.FormatVersion, []int{dpow.Format1.Number(), dpow.Format2.Number()}})
			}
			fmt.Fprintf(c.out, "sievebench %s (%s, %s/%s), proof format %d and %d\n", buildinfo.Name(), runtime.Version(), runtime.GOOS, runtime.GOARCH, dpow.Format1.Number(), dpow.Format2.Number())
			return nil
		},
	}
	c.addJSONFlag(cmd)
	return cmd
}
