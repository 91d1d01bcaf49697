package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/hashers"
)

func init() { commands = append(commands, backendsCommand) }

type backendStatus struct {
	Name      string       `json:"name"`
	Hash      hashers.Hash `json:"hash"`
	Available bool         `json:"available"`
	Reason    string       `json:"reason,omitempty"`
	Kernels   *kernelSet   `json:"kernels,omitempty"`
}

type kernelSet struct {
	Set     string  `json:"set"`
	Other   string  `json:"other"`
	Speedup float64 `json:"speedup,omitempty"`
}

func (k *kernelSet) describe() string {
	switch {
	case k.Speedup == 0:
		return k.Set + " kernels, since the clock is too coarse for a race"
	case k.Speedup < 1:
		return fmt.Sprintf("%s kernels, at %.2f× the speed of %s, whose lead is too small", k.Set, k.Speedup, k.Other)
	}
	return fmt.Sprintf("%s kernels, at %.2f× the speed of %s", k.Set, k.Speedup, k.Other)
}

func backendsCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backends",
		Short: "List the hash backends, and why any cannot run here",
		Long: "List the hash backends. One is available if this processor can run it and it passes its known-answer test.\n" +
			"Where a backend has two sets of kernels, they are raced on this host, and the list says which is used.",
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
				if race, raced := b.SetRace(); raced {
					status.Kernels = &kernelSet{race.Chosen, race.Other, race.Speedup}
				}
				document.Backends = append(document.Backends, status)
				if status.Kernels != nil {
					shown += ": " + status.Kernels.describe()
				}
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
