package sim

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/dpow"
)

var (
	executions   = flag.Int("executions", 25, "of the search, for each proof format")
	searchedSeed = flag.Uint64("search-seed", 1, "the seed of the search")
)

func TestTheSearchFindsNoViolationInsideTheModel(t *testing.T) {
	for name, format := range map[string]dpow.Format{"format 1": dpow.Format1, "format 2": dpow.Format2} {
		t.Run(name, func(t *testing.T) {
			r, err := Sweep(t.Context(), Config{Adversary: Search, Share: 0.33, Nodes: mostSearched, Steps: 100, Seed: *searchedSeed, ProofFormat: format}, *executions, nil)
			if err != nil {
				t.Fatal(err)
			}
			if len(r.Listed) > 0 {
				t.Errorf("execution %d breaches %s: %s\n%s", r.Executions, r.Listed[0].Property, r.Listed[0].Detail, r.Scenario)
			}
		})
	}
}

func TestAViolationShrinksToAShortScenarioThatReplays(t *testing.T) {
	c := Config{Adversary: Search, Share: 0.6, Nodes: 6, Steps: 40, Seed: 1}
	found, err := Sweep(t.Context(), c, 100, nil)
	if err != nil || found.Scenario == nil {
		t.Fatalf("past the model the search finds nothing, with error %v", err)
	}
	if again, _ := Sweep(t.Context(), c, 100, nil); !reflect.DeepEqual(found, again) {
		t.Error("the search does not depend on its seed alone")
	}
	config, replayed, err := Replay(t.Context(), found.Scenario, nil)
	if err != nil || !reflect.DeepEqual(replayed.Listed, found.Listed) || bytes.Count(found.Scenario, []byte(`"kind"`)) > 2 || config.Steps > 20 {
		t.Errorf("%s replays as %+v, with error %v", found.Scenario, replayed.Listed, err)
	}
}

func TestEveryScenarioThatASearchMakesCanBeReplayed(t *testing.T) {
	for _, steps := range []int{1, 100, maxScenarioSteps} {
		d := drawer{stream(1, 0), Config{Share: 0.33, Nodes: mostSearched, Steps: steps, ProofFormat: dpow.Format2}}
		for range 100 {
			for s, i := d.scenario(), 0; i < 20; i++ {
				if err := s.validate(); err != nil {
					t.Fatalf("%v:\n%s", err, s.encode())
				}
				met := d.IntN(steps)
				s = d.mutate(&lead{scenario: s, spot: spot{d.IntN(met + 1), met}})
			}
		}
	}
}

func TestTheSearchBuildsOnTheSmallestScenarioThatCameNearestToARareThreshold(t *testing.T) {
	c := &coverage{bySign: map[sign]*lead{}}
	reach := func(s sign, level, nodes, step int) {
		c.playing = &scenario{Weights: make([]uint64, nodes)}
		c.note(s, level, spot{step, step})
	}
	for range 1000 {
		reach(sign{kind: "common"}, 0, 4, 0)
	}
	for step, run := range []struct{ level, nodes int }{{1, 4}, {2, 8}, {2, 6}, {2, 7}, {1, 4}} {
		reach(sign{kind: "rare"}, run.level, run.nodes, step)
	}
	if l := c.rare(drawer{Rand: stream(1, 0)}); len(l.Weights) != 6 || l.about != 2 {
		t.Errorf("it builds on %d nodes, at step %d", len(l.Weights), l.about)
	}
}

// Each of these had a violation when the search found it: in the node of that day, or with a fault put back.
func TestWhatTheSearchHasFoundStaysMended(t *testing.T) {
	paths, err := filepath.Glob("testdata/found/*.json")
	if err != nil || len(paths) == 0 {
		t.Fatalf("there are %d scenarios, with error %v", len(paths), err)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			file, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			var transcript strings.Builder
			if c, r, err := Replay(t.Context(), file, &transcript); err != nil || len(r.Listed) > 0 || r.Steps != c.Steps {
				t.Errorf("the error is %v, after\n%s", err, &transcript)
			}
		})
	}
}

func TestABadScenarioIsRefusedWithItsCause(t *testing.T) {
	const good = `{"format":"sievebench-scenario/1","steps":3,"share":0.33,"weights":[1,2,3],"shape":"mesh","names":1,"moves":[{"kind":"leave","way":"wake","step":1}]}`
	if _, _, err := Replay(t.Context(), []byte(good), nil); err != nil {
		t.Fatal(err)
	}
	for want, change := range map[string][2]string{
		"no scenario in JSON":      {"{", ""},
		`"sievebench-scenario/2"`:  {"/1", "/2"},
		`unknown field "step_`:     {`"step":`, `"step_":`},
		"each from 1 to 16":        {"[1,", "[0,"},
		`shape is "star"`:          {"mesh", "star"},
		"1 to 1000 steps":          {`"steps":3`, `"steps":1001`},
		"1 to 32 names":            {`"names":1`, `"names":0`},
		`move 1: kind is "go"`:     {"leave", "go"},
		`move 1: way is "walk"`:    {"wake", "walk"},
		"move 1: a number is out ": {`"step":1`, `"step":-1`},
		"line 2: steps cannot be":  {`"steps":3`, "\n" + `"steps":"3"`},
		"share is 2":               {"0.33", "2"},
	} {
		if _, _, err := Replay(t.Context(), []byte(strings.Replace(good, change[0], change[1], 1)), nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
