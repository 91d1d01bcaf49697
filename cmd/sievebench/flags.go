package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// A parsedFlag is a flag with a syntax of its own.
type parsedFlag[T comparable] struct {
	target *T
	kind   string
	parse  func(string) (T, error)
	format func(T) string
}

func (f parsedFlag[T]) Type() string { return f.kind }

func (f parsedFlag[T]) String() string {
	if *f.target == *new(T) {
		return "" // so that help shows no default
	}
	return f.format(*f.target)
}

func (f parsedFlag[T]) Set(text string) (err error) {
	*f.target, err = f.parse(strings.TrimSpace(text))
	return err
}

// The default of each of these flags is what its target holds already.

func hashFlag(target *hashers.Hash) parsedFlag[hashers.Hash] {
	return parsedFlag[hashers.Hash]{target, "hash", hashers.ParseHash, func(h hashers.Hash) string { return string(h) }}
}

func weightFlag(target *uint64) parsedFlag[uint64] {
	return parsedFlag[uint64]{target, "weight", units.ParseCount, units.PowerOfTwo}
}

func ratioFlag(target *float64) parsedFlag[float64] {
	return parsedFlag[float64]{target, "ratio", units.ParseRatio, func(r float64) string { return fmt.Sprint(r) }}
}

func bandwidthFlag(target *float64) parsedFlag[float64] {
	return parsedFlag[float64]{target, "bandwidth", units.ParseBandwidth, exactBandwidth}
}

func shapeFlag(target *results.Shape) parsedFlag[results.Shape] {
	return parsedFlag[results.Shape]{target, "shape", results.ParseShape, results.Shape.String}
}

func rateFlag(target *float64) parsedFlag[float64] {
	return parsedFlag[float64]{target, "rate", units.ParseRate, func(r float64) string { return fmt.Sprint(r) }}
}

// exactBandwidth does not round, since recorded commands repeat it.
func exactBandwidth(bits float64) string {
	if bits >= 1e9 {
		return strconv.FormatFloat(bits/1e9, 'f', -1, 64) + "Gbit"
	}
	return strconv.FormatFloat(bits/1e6, 'f', -1, 64) + "Mbit"
}

// requireFlags names all the missing flags at once.
func requireFlags(cmd *cobra.Command, names ...string) error {
	var missing []string
	for _, name := range names {
		if !cmd.Flags().Changed(name) {
			missing = append(missing, "--"+name)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("missing %s (see %s --help)", strings.Join(missing, ", "), cmd.CommandPath())
	}
	return nil
}

// chooseBackend returns the named backend, or the fastest. Given a name and no --hash, the name sets the hash function.
func chooseBackend(cmd *cobra.Command, name string, hash *hashers.Hash) (*hashers.Backend, error) {
	if name == "" {
		return hashers.Fastest(*hash)
	}
	backend, err := hashers.Lookup(name)
	if err != nil {
		return nil, err
	}
	if cmd.Flags().Changed("hash") && backend.Hash() != *hash {
		return nil, fmt.Errorf("backend %s computes %s, but --hash is %s", name, backend.Hash(), *hash)
	}
	*hash = backend.Hash()
	return backend, nil
}
