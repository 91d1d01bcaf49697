package budget

import (
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/results"
)

// ForFormat returns a profile's or a plan's parameters for a genesis of that proof format.
func ForFormat(file results.File, f dpow.Format) (results.Parameters, error) {
	var fixed results.Parameters
	var deadline *results.Parameters
	switch {
	case file.Profile != nil:
		fixed = file.Profile.Parameters
		if d := file.Profile.Deadline; d != nil {
			deadline = &d.Parameters
		}
	case file.Plan != nil:
		fixed = file.Plan.Parameters
		if d := file.Plan.Deadline; d != nil {
			deadline = &d.Parameters
		}
	default:
		return fixed, errors.New("it is not a profile or a plan: make one with sievebench calibrate --out")
	}
	switch {
	case f != dpow.Format2:
		return fixed, f.Validate()
	case deadline == nil:
		return legacyForDeadline(fixed)
	}
	return *deadline, nil
}

// ReadParameters is [ForFormat] for the file at a path.
func ReadParameters(path string, f dpow.Format) (results.Parameters, error) {
	file, err := results.Read(path)
	if err != nil {
		return results.Parameters{}, err
	}
	p, err := ForFormat(file, f)
	if err != nil {
		return p, fmt.Errorf("%s: %w", path, err)
	}
	return p, nil
}

// SizeDeadline sizes a network of one kind of host in format 2. It returns nil if no weight fits.
func SizeDeadline(s results.Settings, h Host, device results.Adversary) *results.Deadline {
	s.ProofFormat = dpow.Format2
	if s.Validate() != nil {
		return nil
	}
	o, fits := Size(s, []Host{h})
	if !fits {
		return nil
	}
	p := results.Parameters{Settings: s, Budget: o.Budget}
	return &results.Deadline{Weight: o.Weights[0], Parameters: p, Adversary: Attack(p, float64(o.Weights[0]), device)}
}
