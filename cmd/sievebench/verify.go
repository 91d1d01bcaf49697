package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/verifier"
)

func init() { commands = append(commands, verifyCommand) }

func verifyCommand(c *console) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify --challenge HEX --weight W --paths K FILE",
		Short: "Check a proof of work",
		Long: `Check a proof of work. The exit code is 0 if it is valid, and 1 if it is refused.
It is 2 for a file that can be no proof: one under 49 bytes, or larger than the format allows.`,
		Example: exampleChallenge + `  sievebench verify --challenge $C --weight 1e8 --paths 507 proof.bin
  sievebench verify --challenge $C --weight 123456789 --paths 343 --proof-format 2 proof.bin`,
		Args: arguments(1, 1),
	}
	flags := addProofFlags(cmd)
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		params, backend, err := flags.resolve(cmd)
		if err != nil {
			return err
		}
		proof, err := readProof(args[0])
		if err != nil {
			return err
		}
		ticket, refusal := verifyWithHint(verifier.New(backend), params, proof)
		verdict := struct {
			Valid  bool   `json:"valid"`
			Reason string `json:"reason,omitempty"`
			Ticket string `json:"ticket,omitempty"`
		}{Valid: true, Ticket: hex.EncodeToString(ticket[:])}
		if refusal != nil {
			verdict.Valid, verdict.Reason, verdict.Ticket = false, refusal.Error(), ""
			refusal = failedCheck{fmt.Errorf("%s: %w", args[0], refusal)}
		}
		if c.json {
			return errors.Join(refusal, printJSON(c, verdict))
		}
		if verdict.Valid {
			fmt.Fprintf(c.out, "A valid proof of weight %s. Its ticket is %s.\n", units.Count(params.Weight), verdict.Ticket)
		}
		return refusal
	}
	return cmd
}

// verifyWithHint adds to a refusal that the proof is valid in the other format, if it is.
func verifyWithHint(v *verifier.Verifier, p dpow.Params, proof []byte) (hashers.Node, error) {
	ticket, refusal := v.Verify(p, proof)
	if refusal == nil {
		return ticket, nil
	}
	asked := p.Format
	p.Format = dpow.Format1 + dpow.Format2 - asked
	if _, err := v.Verify(p, proof); err == nil {
		refusal = fmt.Errorf("%w in format %d, but a valid one in format %d: pass --proof-format %[3]d", verifier.ErrInvalid, asked, p.Format)
	}
	return ticket, refusal
}

func readProof(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	limit := dpow.Format2.MaxProofSize(dpow.MaxWeight, dpow.MaxPaths)
	proof, err := io.ReadAll(io.LimitReader(f, int64(limit)+1))
	switch err = errors.Join(err, f.Close()); {
	case err != nil:
		return nil, err
	case len(proof) == 0:
		return nil, fmt.Errorf("%s: the file is empty", path)
	case len(proof) < dpow.MinProofSize:
		return nil, fmt.Errorf("%s: the file is cut off: it has %d bytes, and the smallest proof has %d", path, len(proof), dpow.MinProofSize)
	case len(proof) > limit:
		return nil, fmt.Errorf("%s: the file is larger than any proof, whose limit is %s bytes", path, units.Count(limit))
	}
	return proof, nil
}
