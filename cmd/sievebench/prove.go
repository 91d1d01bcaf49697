package main

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/device"
	"github.com/sievebench/sievebench/internal/safetext"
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
	f := &proofFlags{params: dpow.Params{Hash: hashers.SHA256, Format: dpow.Format1}}
	cmd.Flags().Var(proofFormatFlag(&f.params.Format), "proof-format", "format of the proof: 1, or 2, which can stop at a deadline")
	cmd.Flags().Var(hashFlag(&f.params.Hash), "hash", "hash function: sha256 or blake3")
	cmd.Flags().StringVar(&f.challenge, "challenge", "", "the challenge: 64 hex digits")
	cmd.Flags().Var(weightFlag(&f.params.Weight), "weight", "number of leaves w, up to 2^40")
	cmd.Flags().IntVar(&f.params.Paths, "paths", 0, "number of opened leaves k, up to 65536 and at most w")
	cmd.Flags().StringVar(&f.backend, "backend", "", "hash backend (default: the fastest available)")
	return f
}

func proofFormatFlag(target *dpow.Format) parsedFlag[dpow.Format] {
	parse := func(text string) (dpow.Format, error) {
		if text != "1" && text != "2" {
			return 0, errors.New("want 1 or 2")
		}
		return dpow.Format(text[0] - '0'), nil
	}
	return parsedFlag[dpow.Format]{target, "format", parse, func(f dpow.Format) string { return fmt.Sprint(f.Number()) }}
}

// stopAfter readies the flags for --for, which needs format 2, and makes --weight the greatest weight.
func (f *proofFlags) stopAfter(cmd *cobra.Command, limit time.Duration) error {
	if limit <= 0 {
		return errors.New("--for must be above 0")
	}
	if cmd.Flags().Changed("proof-format") && f.params.Format != dpow.Format2 {
		return errors.New("--for needs proof format 2, since format 1 must know its weight in advance")
	}
	f.params.Format = dpow.Format2
	if !cmd.Flags().Changed("weight") {
		f.params.Weight = dpow.MaxWeight
	}
	return nil
}

func (f *proofFlags) resolve(cmd *cobra.Command) (dpow.Params, *hashers.Backend, error) {
	required := []string{"challenge", "weight", "paths"}
	if cmd.Flags().Changed("for") {
		required = []string{"challenge", "paths"}
	}
	if err := requireFlags(cmd, required...); err != nil {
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
		Use:   "prove --challenge HEX (--weight W | --for DURATION) --paths K --out FILE",
		Short: "Make a proof of work",
		Example: exampleChallenge + `  sievebench prove --challenge $C --weight 1e8 --paths 507 --out proof.bin
  sievebench prove --challenge $C --for 2s --paths 343 --out proof.bin   # format 2; it prints the weight`,
		Args: arguments(0, 0),
	}
	flags := addProofFlags(cmd)
	limit := cmd.Flags().Duration("for", 0, "make the heaviest proof of format 2 that is finished in this time, up to --weight if given")
	threads := cmd.Flags().Int("threads", 0, "number of threads (default: every core)")
	var devices []string
	addDeviceFlag(cmd, &devices)
	out := cmd.Flags().String("out", "", "file for the proof")
	c.addJSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("for") {
			if err := flags.stopAfter(cmd, *limit); err != nil {
				return err
			}
		}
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
		set, err := c.openDevices(cmd.Context(), devices, params.Hash)
		if err != nil {
			return err
		}
		defer set.Close()
		proof, seconds, err := c.prove(cmd.Context(), params, *limit, set.Apply(prover.Options{Backend: backend, Threads: *threads}))
		if err != nil {
			return err
		}
		makers := backend.Name()
		var shares []deviceShare
		if !set.Empty() {
			makers, shares = shareOut(proof, backend, set)
		}
		if err := set.Err(); err != nil {
			fmt.Fprintf(c.err, "Warning: %s. The proof is right, and other hardware finished it.\n", safetext.Terminal(err.Error()))
		}
		if err := atomicfile.Write(*out, proof.Bytes); err != nil {
			return err
		}
		if c.json {
			return printJSON(c, struct {
				Backend     string        `json:"backend"`
				ProofFormat int           `json:"proof_format"`
				Weight      uint64        `json:"weight"`
				Seconds     float64       `json:"seconds"`
				Bytes       int           `json:"bytes"`
				Ticket      string        `json:"ticket"`
				Devices     []deviceShare `json:"devices,omitempty"`
			}{backend.Name(), params.Format.Number(), proof.Weight, seconds, len(proof.Bytes), hex.EncodeToString(proof.Ticket[:]), shares})
		}
		c.paragraph("", fmt.Sprintf("Proved a weight of %s in %s with %s. Wrote %s bytes to %s.",
			units.Count(proof.Weight), units.Seconds(seconds), makers, units.Count(len(proof.Bytes)), *out))
		if *limit > 0 {
			c.paragraph("", fmt.Sprintf("To verify it, pass --proof-format 2 --weight %d.", proof.Weight))
		}
		return nil
	}
	return cmd
}

type deviceShare struct {
	device.Status
	Leaves uint64 `json:"leaves"`
}

// shareOut says who made how much of a proof.
func shareOut(proof prover.Proof, backend *hashers.Backend, set *device.Set) (makers string, shares []deviceShare) {
	var parts []string
	rest := proof.Weight
	for i, status := range set.Status() {
		leaves := min(proof.DeviceLeaves[i], rest) // its last ones may lie beyond the weight
		rest -= leaves
		shares = append(shares, deviceShare{status, leaves})
		parts = append(parts, fmt.Sprintf("%s (%s)", status.ID, units.Percent(float64(leaves)/float64(proof.Weight))))
	}
	if rest > 0 {
		parts = append(parts, fmt.Sprintf("%s (%s)", backend.Name(), units.Percent(float64(rest)/float64(proof.Weight))))
	}
	return strings.Join(parts, " and "), shares
}

// prove shows its progress, and stops within the limit unless that is 0.
func (c *console) prove(ctx context.Context, p dpow.Params, limit time.Duration, options prover.Options) (proof prover.Proof, seconds float64, err error) {
	update, finish := c.progress()
	defer finish()
	start := time.Now()
	options.Progress = func(leaves uint64) {
		done := float64(leaves) / float64(p.Weight)
		if limit > 0 {
			done = max(done, time.Since(start).Seconds()/limit.Seconds())
		}
		update("Proving", done)
	}
	if limit == 0 {
		proof, err = prover.Prove(ctx, p, options)
	} else {
		proof, err = prover.New(options).ProveUntil(ctx, p, prover.Goal{Deadline: start.Add(limit)})
	}
	if errors.Is(err, prover.ErrTooLight) {
		err = failedCheck{fmt.Errorf("%v is too short for a proof with %d paths: give --for more time", limit, p.Paths)}
	}
	return proof, time.Since(start).Seconds(), err
}
