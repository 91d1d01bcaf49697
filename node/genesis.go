package node

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store"
	"github.com/sievebench/sievebench/results"
)

const (
	defaultLeastWeight = 1 << 16
	maxGenesisFileSize = 64 << 10
)

// NewGenesis makes a genesis with a fresh random value, from the parameters of a profile or a plan.
// A step of 0 means theirs. Another step keeps their reserve, and so changes only the window.
// Without parameters it takes defaults, which reserve 40% of the step and at most a second.
// The proof format is that of the parameters, and without them 1.
func NewGenesis(p *results.Parameters, step time.Duration, start time.Time) (core.Genesis, error) {
	settings := results.DefaultSettings()
	if p != nil {
		settings = p.Settings
	}
	if step == 0 {
		step = budget.Duration(settings.StepSeconds)
	}
	g := core.Genesis{
		Start: start.UTC().Truncate(time.Millisecond), Hash: settings.Hash, Step: step,
		MaxWeight: settings.MaxWeight, BlockSize: settings.BlockBytes, ProofFormat: settings.ProofFormat,
	}
	rand.Read(g.Random[:])
	if p == nil {
		g.Paths, _ = dpow.SoundPaths(settings.WorkThreshold, settings.Security, settings.MaxWeight) // the defaults are valid
		g.MinWeight, g.SendAt = defaultLeastWeight, step-min(step/5*2, time.Second)
		return g, g.Validate()
	}
	// Rounding the send time up keeps a profile's whole weight within the window.
	g.Paths, g.SendAt = p.Paths, step-budget.Duration(p.StepSeconds-p.SendAtSeconds())+time.Microsecond
	window := g.SendAt.Seconds() - p.Reserve.Protocol
	if window <= 0 {
		return g, fmt.Errorf("a step of %v leaves no window to prove in, since these parameters reserve %v of it: use a longer step, or calibrate for this one",
			step, budget.Duration(p.Reserve.Total()).Round(time.Millisecond))
	}
	g.MinWeight = max(uint64(p.Paths), uint64(float64(p.LeastWeight)*min(1, window/p.WindowSeconds)))
	return g, g.Validate()
}

// ReadGenesis reads a genesis file, in any Unicode encoding. An error names the file and the cause.
func ReadGenesis(path string) (g core.Genesis, err error) {
	text, err := textfile.Read(path, maxGenesisFileSize)
	switch {
	case err != nil:
	case len(bytes.TrimSpace(text)) == 0:
		err = errors.New("the file is empty")
	default:
		err = json.Unmarshal(text, &g)
		if syntax, is := errors.AsType[*json.SyntaxError](err); is {
			err = fmt.Errorf("line %d is not valid JSON: %w", textfile.Line(text, syntax.Offset), err)
		}
	}
	if err != nil {
		return g, fmt.Errorf("%s: %w", path, err)
	}
	return g, nil
}

// ReadTip returns the chain that a stopped node has committed, which can be the Base of a new genesis.
func ReadTip(dataDir string) (core.Tip, error) { return store.ReadTip(dataDir) }
