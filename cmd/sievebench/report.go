package main

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/results/report"
)

func init() { commands = append(commands, reportCommand) }

func reportCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report FILE... --out DIR",
		Short: "Turn result files, profiles and plans into a report with charts",
		Long: `Turn up to 500 result files, profiles and plans, from one host or many, into a self-contained
index.html, and a README.md with SVG charts that a code host can render.`,
		Example: "  sievebench report results.json profile.json --out report",
		Args:    arguments(1, report.MaxFiles),
	}
	out := cmd.Flags().String("out", "", "`directory` for the report; an earlier report in it is replaced")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		if *out == "" {
			return errors.New("missing --out (see sievebench report --help)")
		}
		files := make([]results.File, len(paths))
		for i, path := range paths {
			if files[i], err = results.Read(path); err != nil {
				return err
			}
		}
		if err := report.Write(cmd.Context(), *out, files); err != nil {
			return err
		}
		pages := struct {
			HTML     string `json:"html"`
			Markdown string `json:"markdown"`
		}{filepath.Join(*out, "index.html"), filepath.Join(*out, "README.md")}
		if c.json {
			return printJSON(c, pages)
		}
		c.paragraph("", "Wrote "+pages.HTML+" and "+pages.Markdown+".")
		return nil
	}
	return cmd
}
