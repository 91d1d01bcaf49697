package core

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/units"
)

const (
	genesisFormat1 = "sievebench-genesis/1"
	genesisFormat2 = "sievebench-genesis/2"
)

// fileFormat is the oldest that can hold g, so that every release can join a network of proof format 1.
func (g Genesis) fileFormat() string {
	if g.ProofFormat == dpow.Format2 {
		return genesisFormat2
	}
	return genesisFormat1
}

// MarshalJSON writes the genesis file. It refuses an invalid genesis.
func (g Genesis) MarshalJSON() ([]byte, error) {
	if err := g.Validate(); err != nil {
		return nil, err
	}
	type base struct {
		Block  string `json:"block"`
		Height uint64 `json:"height"`
	}
	file := struct {
		Format      string      `json:"format"`
		ProofFormat dpow.Format `json:"proof_format,omitempty"`
		Random      string      `json:"random"`
		Start       string      `json:"start"`
		Hash        string      `json:"hash"`
		Paths       int         `json:"paths"`
		Step        string      `json:"step"`
		SendAt      string      `json:"send_at"`
		MinWeight   uint64      `json:"min_weight"`
		MaxWeight   uint64      `json:"max_weight"`
		BlockSize   int         `json:"block_size"`
		Base        *base       `json:"base,omitempty"`
	}{
		g.fileFormat(), 0, hex.EncodeToString(g.Random[:]), g.Start.UTC().Format(time.RFC3339Nano), string(g.Hash),
		g.Paths, g.Step.String(), g.SendAt.String(), g.MinWeight, g.MaxWeight, g.BlockSize, nil,
	}
	if file.Format == genesisFormat2 {
		file.ProofFormat = g.ProofFormat
	}
	if g.Base.Height > 0 {
		file.Base = &base{g.Base.ID.String(), g.Base.Height}
	}
	return json.Marshal(file)
}

// UnmarshalJSON reads and validates a genesis file. An error names the key at fault. An
// unknown key is an error, since other nodes might give it a meaning.
func (g *Genesis) UnmarshalJSON(data []byte) error {
	f := openObject(data, "the genesis")
	if _, has := f.fields["format"]; !has && f.err == nil {
		return errors.New(`not a genesis file: it has no "format"`)
	}
	format := f.text("format")
	if f.err == nil && format != genesisFormat1 && format != genesisFormat2 {
		return fmt.Errorf("the format is %.40q, and this release reads a genesis of format %q or %q", format, genesisFormat1, genesisFormat2)
	}
	read := Genesis{
		Random:    f.hash("random"),
		Start:     parsed(f, "start", "a time like 2030-01-02T15:04:05Z", units.ParseTime),
		Hash:      hashers.Hash(f.text("hash")),
		Paths:     int(f.integer("paths", math.MaxInt32)),
		Step:      parsed(f, "step", "a duration like 10s", time.ParseDuration),
		SendAt:    parsed(f, "send_at", "a duration like 9s", time.ParseDuration),
		MinWeight: f.integer("min_weight", maxHeight),
		MaxWeight: f.integer("max_weight", maxHeight),
		BlockSize: int(f.integer("block_size", math.MaxInt32)),
	}
	if format == genesisFormat2 {
		read.ProofFormat = dpow.Format(f.integer("proof_format", math.MaxInt32))
		if read.ProofFormat == 0 {
			f.reject("proof_format", "1 or 2")
		}
	}
	var baseErr error
	if raw, has := f.fields["base"]; has && !isNull(raw) {
		base := openObject(raw, "base")
		read.Base = Tip{base.hash("block"), base.integer("height", maxHeight)}
		baseErr = base.close()
	}
	delete(f.fields, "base")
	for _, err := range []error{f.close(), baseErr, read.Validate()} {
		if err != nil {
			return err
		}
	}
	*g = read
	return nil
}

func isNull(raw json.RawMessage) bool { return bytes.Equal(raw, []byte("null")) }

// An object hands out the fields of a JSON object, and keeps the first error.
type object struct {
	name   string
	fields map[string]json.RawMessage
	err    error
}

func openObject(data []byte, name string) *object {
	o := &object{name: name}
	if json.Unmarshal(data, &o.fields) != nil {
		o.err = fmt.Errorf("%s is not a JSON object", name)
	}
	return o
}

func (o *object) take(key string) json.RawMessage {
	raw, has := o.fields[key]
	if (!has || isNull(raw)) && o.err == nil {
		o.err = fmt.Errorf("%s has no %q", o.name, key)
	}
	delete(o.fields, key)
	return raw
}

func (o *object) reject(key, want string) {
	if o.err == nil {
		o.err = fmt.Errorf("%q in %s must be %s", key, o.name, want)
	}
}

func (o *object) text(key string) (s string) {
	if json.Unmarshal(o.take(key), &s) != nil {
		o.reject(key, "a string")
	}
	return s
}

// integer takes 65536.0 and 1e6 too, as tools that know only floats write them.
func (o *object) integer(key string, limit uint64) uint64 {
	var n float64
	if json.Unmarshal(o.take(key), &n) != nil || n < 0 || n > float64(limit) || n != math.Trunc(n) {
		o.reject(key, "a whole number within its limits")
		return 0
	}
	return uint64(n)
}

func (o *object) hash(key string) [32]byte {
	data, err := hex.DecodeString(o.text(key))
	if err != nil || len(data) != 32 {
		o.reject(key, "64 hexadecimal digits")
		return [32]byte{}
	}
	return [32]byte(data)
}

func parsed[T time.Time | time.Duration](o *object, key, want string, parse func(string) (T, error)) T {
	value, err := parse(o.text(key))
	if err != nil {
		o.reject(key, want)
	}
	return value
}

func (o *object) close() error {
	if o.err == nil && len(o.fields) > 0 {
		return fmt.Errorf("%s has the unknown key %.40q", o.name, slices.Sorted(maps.Keys(o.fields))[0])
	}
	return o.err
}
