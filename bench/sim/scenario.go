package sim

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/textfile"
)

const (
	scenarioFormat = "sievebench-scenario/1"
	// MaxScenarioBytes bounds a file for [Replay].
	MaxScenarioBytes = 1 << 20

	maxScenarioSteps, maxMoves, maxCount, maxRogues = 1000, 64, 16, 32
	leastSearched, mostSearched                     = 4, 16
	maxFaultyBytes                                  = 2 << 20
)

// A scenario is a whole execution: a network, and what the adversary does in it. Whatever its
// values, the execution keeps to the model, if the share and the bandwidth do.
type scenario struct {
	Format      string      `json:"format"`
	Seed        uint64      `json:"seed"`
	Steps       int         `json:"steps"`
	Share       float64     `json:"share"`
	ProofFormat dpow.Format `json:"proof_format"`
	// Weights are those of the correct nodes, each from 1 to 16.
	Weights   []uint64 `json:"weights"`
	Shape     string   `json:"shape"`
	Bandwidth float64  `json:"bandwidth,omitempty"`
	Patience  int      `json:"patience,omitempty"`
	Retain    int      `json:"retain,omitempty"`
	// TightBudget shrinks the relay's budgets to the least that its contract allows for these weights.
	TightBudget bool `json:"tight_budget,omitempty"`
	Skewed      bool `json:"skewed,omitempty"`
	SlowSurveys bool `json:"slow_surveys,omitempty"`
	// The adversary has so many names at each node, of which the node has dialled the first.
	Names   int    `json:"names"`
	Dialled int    `json:"dialled,omitempty"`
	Moves   []move `json:"moves"`
}

// A move is one thing that the adversary does, from a step on. moves.go has the kinds, and the fields that each reads.
type move struct {
	Kind string `json:"kind"`
	Way  string `json:"way"`
	// It acts in Step, and again after Every steps, until Until.
	Step  int `json:"step"`
	Until int `json:"until,omitempty"`
	Every int `json:"every,omitempty"`
	// Nodes has a bit for each node that it is aimed at. Node is the one that it imitates, or moves.
	Nodes uint16 `json:"nodes,omitempty"`
	Node  int    `json:"node,omitempty"`
	// Count is of messages, of names or of steps.
	Count int `json:"count,omitempty"`
	// At is a time in the step, in thousandths.
	At int `json:"at,omitempty"`

	// Work is in hundredths of what the adversary may do in a step. It may use what it has left unused in the last Back steps.
	Work int `json:"work,omitempty"`
	Back int `json:"back,omitempty"`
	// Stamp is added to the step. Bytes pads each message.
	Stamp  int    `json:"stamp,omitempty"`
	Bytes  int    `json:"bytes,omitempty"`
	Coffer string `json:"coffer,omitempty"`
	Vote   string `json:"vote,omitempty"`
	// Lucky gives a message the best ticket, since safety must not rest on luck. Twins shows each node another copy.
	Lucky bool `json:"lucky,omitempty"`
	Twins bool `json:"twins,omitempty"`
}

func (m *move) actsIn(step uint64) bool {
	since := int(step) - m.Step
	return since >= 0 && int(step) <= max(m.Step, m.Until) && since%max(m.Every, 1) == 0
}

func (m *move) aimsAt(n *node) bool { return m.Nodes>>n.index&1 == 1 }

func within(value, least, most int) bool { return value >= least && value <= most }

func (s *scenario) validate() error {
	switch {
	case s.Format != scenarioFormat:
		return fmt.Errorf("its format is %.40q, and this release reads %q", s.Format, scenarioFormat)
	case !within(len(s.Weights), 2, mostSearched) || slices.ContainsFunc(s.Weights, func(w uint64) bool { return w < 1 || w > mostUnits }):
		return fmt.Errorf("it must have 2 to %d weights, each from 1 to %d", mostSearched, mostUnits)
	case shapes[s.Shape] == nil:
		return fmt.Errorf("shape is %.40q, and must be mesh, hubs or sites", s.Shape)
	case !within(s.Steps, 1, maxScenarioSteps) || len(s.Moves) > maxMoves:
		return fmt.Errorf("it must have 1 to %d steps, and up to %d moves", maxScenarioSteps, maxMoves)
	case !within(s.Names, 1, maxRogues) || !within(s.Dialled, 0, s.Names):
		return fmt.Errorf("it must have 1 to %d names, and no more than those dialled", maxRogues)
	}
	for i := range s.Moves {
		if err := s.Moves[i].validate(); err != nil {
			return fmt.Errorf("move %d: %w", i+1, err)
		}
	}
	c := s.config()
	c.Adversary = "none"
	return c.Validate()
}

func (m *move) validate() error {
	switch {
	case ways[m.Kind] == nil:
		return fmt.Errorf("kind is %.40q, and must be one of %v", m.Kind, moveKinds)
	case !slices.Contains(ways[m.Kind], m.Way):
		return fmt.Errorf("way is %.40q, and must be one of %v", m.Way, ways[m.Kind])
	case m.Kind == sending && (!slices.Contains(coffers, m.Coffer) || !slices.Contains(votes, m.Vote)):
		return fmt.Errorf("coffer must be one of %v, and vote one of %v", coffers, votes)
	case min(m.Step, m.Until, m.Every, m.Node, m.Count, m.At, m.Work, m.Back, m.Bytes) < 0,
		max(m.Step, m.Until, m.Every, m.Node, m.Count, m.Back) > maxScenarioSteps,
		m.At > 4000 || m.Work > 100*maxScenarioSteps || m.Bytes > maxFaultyBytes || !within(m.Stamp, -maxScenarioSteps, 4):
		return errors.New("a number is out of range")
	}
	return nil
}

func (s *scenario) config() Config {
	return Config{
		Adversary: Search, Share: s.Share, Nodes: len(s.Weights), Steps: s.Steps, Seed: s.Seed,
		Patience: s.Patience, ProofFormat: s.ProofFormat, Bandwidth: s.Bandwidth, Retain: s.Retain,
	}
}

const (
	// A scenario's weights count in units of this much, up to mostUnits.
	scenarioUnit, mostUnits = topWeight / mostUnits, 16
	// fullBytes is above what the relay takes for the size of a correct message of a scenario.
	fullBytes = 16 << 10
)

func (s *scenario) setting() setting {
	set := settingOf(Config{})
	set.shape, set.slowSurveys, set.leastDelay, set.greatestDelay = shapes[s.Shape], s.SlowSurveys, time.Millisecond, 6*time.Millisecond
	if s.Skewed {
		set.skew = 30 * time.Millisecond
	}
	var total uint64
	for _, w := range s.Weights {
		set.weights, total = append(set.weights, w*scenarioUnit), total+w
	}
	if s.TightBudget {
		// Room for all the correct messages, and for as much work again in messages of half the lightest weight.
		set.budget = fullBytes * int64(uint64(len(s.Weights))+2*total/slices.Min(s.Weights))
	}
	return set
}

// play runs a scenario up to the step of its first violation. reached, unless nil, collects what it reaches.
func (s *scenario) play(ctx context.Context, transcript io.Writer, reached *coverage) (Result, error) {
	c := s.config()
	c.Transcript = transcript
	w, err := newWorld(ctx, c, s.setting())
	if err != nil {
		return Result{}, err
	}
	w.referee.stopsEarly, w.referee.coverage = true, reached
	return w.run(newPlayer(s))
}

// encode gives each move a line.
func (s *scenario) encode() []byte {
	head := *s
	head.Moves = []move{}
	text, _ := json.Marshal(head) // numbers and strings cannot fail
	text = bytes.TrimSuffix(text, []byte("]}"))
	for i, m := range s.Moves {
		if i > 0 {
			text = append(text, ',')
		}
		line, _ := json.Marshal(m)
		text = append(append(text, "\n  "...), line...)
	}
	return append(text, "\n]}\n"...)
}

func decodeScenario(data []byte) (*scenario, error) {
	if len(data) > MaxScenarioBytes {
		return nil, fmt.Errorf("it has over %d MiB", MaxScenarioBytes>>20)
	}
	var named struct{ Format string }
	if err := json.Unmarshal(data, &named); err != nil {
		return nil, fmt.Errorf("it is no scenario in JSON: %w", explainJSON(data, err))
	}
	s := &scenario{Format: named.Format}
	if named.Format != scenarioFormat {
		return nil, s.validate()
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(s); err != nil {
		return nil, explainJSON(data, err)
	}
	return s, s.validate()
}

func explainJSON(data []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", textfile.Line(data, syntax.Offset), err)
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("line %d: %s cannot be a JSON %.60s", textfile.Line(data, mismatch.Offset), cmp.Or(mismatch.Field, "the file"), mismatch.Value)
	}
	return errors.New(strings.TrimPrefix(err.Error(), "json: "))
}

// Replay runs a [Result.Scenario] again, up to the step of its first violation, and returns the Config that
// describes it. transcript, unless nil, receives an account of the execution.
func Replay(ctx context.Context, file []byte, transcript io.Writer) (Config, Result, error) {
	s, err := decodeScenario(file)
	if err != nil {
		return Config{}, Result{}, err
	}
	s.ProofFormat = cmp.Or(s.ProofFormat, dpow.Format1)
	r, err := s.play(ctx, transcript, nil)
	return s.config(), r, err
}
