package main

import (
	"encoding/hex"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/prover"
)

func init() { commands = append(commands, proveCommand) }

const exampleChallenge = "  C=95aff8abb34872c4a418a00b821564de8fec96779f498213eb2b8939df0e67fc\n"

// proofFlags say what a proof proves, for prove and verify alike.
type proofFlags struct {
	params             dpow.Params
	challenge, backend string
}

func addProofFlags(cmd *cobra.Command) *proofFlags {
	f := &proofFlags{params: dpow.Params{Hash: hashers.SHA256}}
	cmd.Flags().Var(hashFlag(&f.params.Hash), "hash", "hash function: sha256 or blake3")
	cmd.Flags().StringVar(&f.challenge, "challenge", "", "the challenge: 64 hex digits")
	cmd.Flags().Var(weightFlag(&f.params.Weight), "weight", "number of leaves w, up to 2^40")
	cmd.Flags().IntVar(&f.params.Paths, "paths", 0, "number of opened leaves k, up to 65536 and at most w")
	cmd.Flags().StringVar(&f.backend, "backend", "", "hash backend (default: the fastest available)")
	return f
}

func (f *proofFlags) resolve(cmd *cobra.Command) (dpow.Params, *hashers.Backend, error) {
	if err := requireFlags(cmd, "challenge", "weight", "paths"); err != nil {
		return f.params, nil, err
	}
	challenge, err := hex.DecodeString(strings.TrimPrefix(strings.TrimSpace(f.challenge), "0x"))
	if err != nil || len(challenge) != len(f.params.Challenge) {
		return f.params, nil, fmt.Errorf("--challenge must be 64 hex digits (32 bytes), not %.80q", f.challenge)
	}
	f.params.Challenge = [32]byte(challenge)
	if err := f.params.Validate(); err != nil {
		return f.params, nil, err
	}
	backend, err := chooseBackend(cmd, f.backend, &f.params.Hash)
	return f.params, backend, err
}

func proveCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "prove --challenge HEX --weight W --paths K --out FILE",
		Short:   "Make a proof of work",
		Example: exampleChallenge + "  sievebench prove --challenge $C --weight 1e8 --paths 507 --out proof.bin",
		Args:    arguments(0, 0),
	}
	flags := addProofFlags(cmd)
	threads := cmd.Flags().Int("threads", 0, "number of threads (default: every core)")
	out := cmd.Flags().String("out", "", "file for the proof")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		params, backend, err := flags.resolve(cmd)
		if err != nil {
			return err
		}
		if err := requireFlags(cmd, "out"); err != nil {
			return err
		}
		if err := atomicfile.Check(*out); err != nil {
			return err
		}
		update, finish := c.progress()
		start := time.Now()
		proof, err := prover.Prove(cmd.Context(), params, prover.Options{Backend: backend, Threads: *threads, Progress: func(leaves uint64) {
			update("Proving", float64(leaves)/float64(params.Weight))
		}})
		seconds := time.Since(start).Seconds()
		finish()
		if err != nil {
			return err
		}
		if err := atomicfile.Write(*out, proof.Bytes); err != nil {
			return err
		}
		if c.json {
			return printJSON(c, struct {
				Backend string  `json:"backend"`
				Seconds float64 `json:"seconds"`
				Bytes   int     `json:"bytes"`
				Ticket  string  `json:"ticket"`
			}{backend.Name(), seconds, len(proof.Bytes), hex.EncodeToString(proof.Ticket[:])})
		}
		c.paragraph("", fmt.Sprintf("Proved a weight of %s in %s with %s. Wrote %s bytes to %s.",
			units.Count(params.Weight), units.Seconds(seconds), backend.Name(), units.Count(len(proof.Bytes)), *out))
		return nil
	}
	return cmd
}
