package main

import (
	"errors"
	"fmt"
	"math/big"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/internal/dagfile"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/sieve"
)

func init() { commands = append(commands, filterCommand) }

func filterCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "filter --step S FILE",
		Short: "Run Bootstrap-Sieve on a file of messages",
		Long: fmt.Sprintf(`Run Bootstrap-Sieve as a node that joins at step S, and list which messages of step S-1 it keeps.

FILE has one message a line, in any order:

  {"id": "a", "step": 1, "weight": 5, "coffer": ["b"]}

The limits are %d MiB, %s messages, %s messages a step, %d bytes an ID,
and a total weight under 2^64 in each step.`,
			dagfile.MaxBytes>>20, units.Count(dagfile.MaxMessages), units.Count(dagfile.MaxPerStep), dagfile.MaxIDBytes),
		Example: "  sievebench sim --adversary time-travel --steps 20 --trace dag.jsonl\n  sievebench filter --step 7 dag.jsonl",
		Args:    arguments(1, 1),
	}
	rho := sieve.Rho{Num: 1, Den: 3}
	var step uint64
	cmd.Flags().Var(parsedFlag[uint64]{&step, "step", units.ParseCount, units.Count[uint64]}, "step", "the step to deliver for, from 1")
	cmd.Flags().Var(parsedFlag[sieve.Rho]{&rho, "ratio", parseRho, func(r sieve.Rho) string { return fmt.Sprint(r.Num, "/", r.Den) }},
		"rho", "bound on the Byzantine share of work, at most 1/2")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := requireFlags(cmd, "step"); err != nil {
			return err
		}
		if step == 0 {
			return errors.New("--step must be at least 1: step 0 delivers nothing")
		}
		text, err := textfile.Read(args[0], dagfile.MaxBytes)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		dag, err := dagfile.Parse(cmd.Context(), text)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		verdict, err := dag.Filter(cmd.Context(), rho, step)
		if err != nil {
			return err
		}
		if c.json {
			return printJSON(c, verdict)
		}
		fmt.Fprintf(c.out, "Step %d: %d kept, %d dropped.\n", step-1, len(verdict.Kept), len(verdict.Dropped))
		for _, id := range verdict.Kept {
			fmt.Fprintln(c.out, "  kept    ", safetext.Terminal(id))
		}
		for _, id := range verdict.Dropped {
			fmt.Fprintln(c.out, "  dropped ", safetext.Terminal(id))
		}
		c.warnings(verdict.Warnings)
		return nil
	}
	return cmd
}

// parseRho reads what units.ParseRatio does, but exactly: a float would move the threshold.
func parseRho(text string) (sieve.Rho, error) {
	if _, err := units.ParseRatio(text); err != nil {
		return sieve.Rho{}, err
	}
	top, bottom, isFraction := strings.Cut(strings.Replace(text, "%", "/100", 1), "/")
	if !isFraction {
		bottom = "1"
	}
	exact, topOK := new(big.Rat).SetString(top)
	divisor, bottomOK := new(big.Rat).SetString(bottom)
	if !topOK || !bottomOK || !exact.Quo(exact, divisor).Num().IsUint64() || !exact.Denom().IsUint64() {
		return sieve.Rho{}, errors.New("too many digits: write a fraction like 1/3")
	}
	rho := sieve.Rho{Num: exact.Num().Uint64(), Den: exact.Denom().Uint64()}
	return rho, rho.Validate()
}
