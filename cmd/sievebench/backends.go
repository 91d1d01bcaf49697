package main

import (
	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/hashers"
)

func init() { commands = append(commands, backendsCommand) }

type backendStatus struct {
	Name      string       `json:"name"`
	Hash      hashers.Hash `json:"hash"`
	Available bool         `json:"available"`
	Reason    string       `json:"reason,omitempty"`
}

func backendsCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "backends",
		Short:   "List the hash backends, and why any cannot run here",
		Long:    "List the hash backends. One is available if this processor can run it and it passes its known-answer test.",
		Example: "  sievebench backends\n  sievebench backends --json",
		Args:    arguments(0, 0),
		RunE: func(*cobra.Command, []string) error {
			var document struct {
				Backends []backendStatus `json:"backends"`
			}
			var rows [][]string
			for _, b := range hashers.Backends() {
				status, shown := backendStatus{Name: b.Name(), Hash: b.Hash(), Available: true}, "yes"
				if err := b.Check(); err != nil {
					status.Available, status.Reason, shown = false, err.Error(), "no: "+err.Error()
				}
				document.Backends = append(document.Backends, status)
				rows = append(rows, []string{b.Name(), string(b.Hash()), shown})
			}
			if c.json {
				return printJSON(c, document)
			}
			return c.table([]string{"Backend", "Hash", "Available"}, rows)
		},
	}
	c.addJSONFlag(cmd)
	return cmd
}
