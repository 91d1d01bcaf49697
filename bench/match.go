package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/scratch"
	"github.com/sievebench/sievebench/results"
)

// The limits on the runs of one build in a comparison.
const (
	MinRuns = 3
	MaxRuns = 100
)

// Match sets two sievebench programs against each other. They take turns at each suite, each run in a
// process of its own, so that the host's drift falls on both alike and the runs show their own spread.
type Match struct {
	Options
	// Old and New are the programs' paths. Either may be of any release.
	Old, New string
	// Runs is how often each program runs each suite.
	Runs int
	// Threshold is the smallest change that counts.
	Threshold float64
}

// turns says how often a suite must run. The cheat suite has no figure that can be better or worse,
// and the simulator is seeded.
func (m Match) turns(suite string) int {
	switch suite {
	case "cheat":
		return 0
	case "consensus":
		return 1
	}
	return m.Runs
}

// Play returns the comparison, and New's last run of each suite as one. If a suite fails in New,
// Play goes on, and returns them with the error. Otherwise an error comes with no run.
func (m Match) Play(ctx context.Context) (results.Comparison, *results.Run, error) {
	var none results.Comparison
	chosen, err := m.chosen()
	if err != nil {
		return none, nil, err
	}
	if len(m.Devices) > 0 {
		return none, nil, errors.New("a match uses the processor alone: run each build with its devices, and compare the results")
	}
	if m.Runs < MinRuns || m.Runs > MaxRuns {
		return none, nil, fmt.Errorf("%d runs of each build is out of range: use %d to %d", m.Runs, MinRuns, MaxRuns)
	}
	dir, err := scratch.Dir("sievebench-match-")
	if err != nil {
		return none, nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	var players [2]*player
	for i, path := range []string{m.Old, m.New} {
		program, err := findProgram(ctx, path, dir)
		if err != nil {
			return none, nil, err
		}
		players[i] = &player{run: program.bench, last: map[string]*results.Run{}}
	}
	return m.play(ctx, chosen, players)
}

// A player is one build, with what it has found.
type player struct {
	// run returns an error with a run if a check failed.
	run      func(ctx context.Context, args []string) (*results.Run, error)
	runs     []*results.Run
	last     map[string]*results.Run
	failures []string
}

func (m Match) play(ctx context.Context, chosen []suite, players [2]*player) (results.Comparison, *results.Run, error) {
	flags := []string{"--hash=" + string(cmp.Or(m.Hash, hashers.SHA256)), "--label=" + m.Label, fmt.Sprint("--quick=", m.Quick)}
	var played []string
	for i, s := range chosen {
		turns := 2 * m.turns(s.name)
		for turn := range turns {
			if m.Progress != nil {
				m.Progress(s.name, (float64(i)+float64(turn)/float64(turns))/float64(len(chosen)))
			}
			// Old, new, new, old: a steady drift favours neither.
			p := players[(turn+1)/2%2]
			run, err := p.run(ctx, append([]string{s.name}, flags...))
			if ctx.Err() != nil {
				return results.Comparison{}, nil, ctx.Err()
			}
			if run != nil {
				p.runs, p.last[s.name] = append(p.runs, run), run
			}
			if err != nil && !slices.Contains(p.failures, err.Error()) {
				p.failures = append(p.failures, err.Error())
			}
		}
		if turns > 0 {
			played = append(played, s.name)
		}
	}
	if len(played) == 0 {
		return results.Comparison{}, nil, errors.New("the cheat suite has no figure that can be better or worse: name another")
	}
	older, newer := players[0], players[1]
	c, err := results.CompareRuns(older.runs, newer.runs, results.CompareOptions{Threshold: m.Threshold, Interleaved: true})
	if err != nil {
		return c, nil, errors.New(strings.Join(slices.Concat(older.failures, newer.failures, []string{err.Error()}), "; "))
	}
	for _, failure := range older.failures {
		c.Warn(results.Warning{Code: results.WarnSuiteFailed, Text: "A run of the old build failed: " + failure + "."})
	}
	run := newer.merged(played)
	if m.Quick {
		run.Command += " --quick"
	}
	if m.Hash != "" && m.Hash != hashers.SHA256 {
		run.Command += " --hash " + string(m.Hash)
	}
	c.Warn(run.CodedWarnings()...)
	if len(newer.failures) > 0 {
		err = errors.New(strings.Join(newer.failures, "; "))
	}
	return c, run, err
}

// merged joins the last run of each suite, of which there is at least one.
func (p *player) merged(suites []string) *results.Run {
	whole := *p.runs[0]
	whole.Command = "sievebench bench " + strings.Join(suites, " ")
	whole.Figures, whole.Findings, whole.Warnings, whole.WarningDetails = nil, []results.Finding{}, []string{}, nil
	for _, suite := range suites {
		run := p.last[suite]
		if run == nil {
			continue
		}
		whole.Figures, whole.Findings = append(whole.Figures, run.Figures...), append(whole.Findings, run.Findings...)
		whole.Profile = cmp.Or(whole.Profile, run.Profile)
		warnOnce(&whole, run.CodedWarnings())
	}
	return &whole
}

// warnOnce leaves out a warning of a kind that the run has, as each run of a suite warns of load with a share of its own.
func warnOnce(run *results.Run, warnings []results.Warning) {
	for _, w := range warnings {
		if !slices.ContainsFunc(run.WarningDetails, func(has results.Warning) bool {
			return has.Code == w.Code && has.Suite == w.Suite && (w.Code != results.WarnOther || has.Text == w.Text)
		}) {
			run.Warn(w)
		}
	}
}
