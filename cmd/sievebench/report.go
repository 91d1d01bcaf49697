package main

import (
	"errors"
	"fmt"
	"os"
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
index.html, and a README.md with SVG charts that a code host can render. Result files come from bench,
experiment, devnet and sim. Each question of an experiment gets a section.`,
		Example: "  sievebench report results.json profile.json --out report",
		Args:    arguments(1, report.MaxFiles),
	}
	out := cmd.Flags().String("out", "", "`directory` for the report; an earlier report in it is replaced")
	var o report.Options
	cmd.Flags().BoolVar(&o.PDF, "pdf", false, "also save each chart as a PDF for a paper, and its points as a CSV")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if *out == "" {
			return errors.New("missing --out (see sievebench report --help)")
		}
		files, err := readFiles(paths)
		if err != nil {
			return err
		}
		if err := report.WriteWith(cmd.Context(), *out, files, o); err != nil {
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

// readFiles reads files that are all to be in memory at once, and so bounds their sizes together.
func readFiles(paths []string) (files []results.File, _ error) {
	const mostBytes = 256 << 20
	var total int64
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil { // Read names any fault
			total += min(info.Size(), results.MaxFileSize)
		}
	}
	if total > mostBytes {
		return nil, fmt.Errorf("these %d files have %d MiB, and the limit for all together is %d MiB", len(paths), total>>20, mostBytes>>20)
	}
	for _, path := range paths {
		file, err := results.Read(path)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return files, nil
}
