package experiment

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// The files that a run leaves in its directory.
const (
	JournalFile = "journal.jsonl"
	ResultsFile = "results.json"
	CSVFile     = "results.csv"
)

// Options say where an experiment runs.
type Options struct {
	// Dir is made if need be, and holds the journal and the results. With none, an experiment can only be checked.
	Dir  string
	Host results.Host
	// Inventory has the names of the hosts that nodes run on, if they do not run here.
	Inventory []string
}

// Progress tells of a measurement that is about to begin.
type Progress struct {
	// Done counts those that have been made, earlier runs' included.
	Done, Total int
	// Next describes it.
	Next string
	// Left is about how long all that remain will take.
	Left time.Duration
}

// A Session is an experiment that is ready to run.
type Session struct {
	*Experiment
	options Options
	journal *journal
	// todo is in the order of running.
	todo  []measurement
	total int
}

// A measurement is one repeat of one point.
type measurement struct {
	section       *section
	point, repeat int
	seconds       float64 // estimated
}

func (m measurement) key() entryKey {
	return entryKey{m.section.suite.Name, m.section.points[m.point].String(), m.repeat}
}

func (m measurement) String() string {
	if len(m.section.swept) == 0 {
		return m.section.name
	}
	return m.section.name + " at " + m.section.points[m.point].describe(m.section.swept)
}

// Prepare refuses an impossible point, a run that would take too long, and a directory that holds other
// results. It writes nothing.
func (e *Experiment) Prepare(ctx context.Context, o Options) (*Session, error) {
	for i, s := range e.sections {
		if err := s.prepare(ctx); err != nil {
			return nil, fmt.Errorf("run %d (%s): %w", i+1, s.suite.Name, err)
		}
	}
	j, err := journalOf(o)
	if err != nil {
		return nil, err
	}
	s := &Session{Experiment: e, options: o, journal: j}
	s.schedule()
	if estimate := s.Estimate(); estimate > e.maxTime {
		return nil, fmt.Errorf("it would take about %s, most of it in %q, and the limit is %s: sweep less, or raise the limit with a first line like max_time = \"3d\"",
			units.Roughly(estimate), s.longestSection().name, units.Roughly(e.maxTime))
	}
	return s, nil
}

func journalOf(o Options) (*journal, error) {
	if o.Dir == "" {
		return &journal{}, nil
	}
	if info, err := os.Stat(o.Dir); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("--out is %s, and must be a directory", o.Dir)
	}
	j, err := readJournal(filepath.Join(o.Dir, JournalFile), journalHeader{journalFormat, o.Host, o.Inventory})
	if _, absent := os.Stat(filepath.Join(o.Dir, ResultsFile)); err == nil && absent == nil && j.whole == 0 {
		return nil, fmt.Errorf("%s has a %s and no journal to make it from again: move it away, or choose another --out", o.Dir, ResultsFile)
	}
	return j, err
}

func (s *section) prepare(ctx context.Context) error {
	var points []Point
	var skipped error
	s.trials = nil
	for _, p := range s.points {
		trial, err := s.suite.Prepare(ctx, p)
		switch {
		case errors.Is(err, ErrSkip):
			skipped = err
		case err != nil && len(s.swept) > 0:
			return fmt.Errorf("at %s: %w", p.describe(s.swept), err)
		case err != nil:
			return err
		default:
			points, s.trials = append(points, p), append(s.trials, trial)
		}
	}
	if s.points = points; len(points) == 0 {
		return fmt.Errorf("it has no point to measure: %w", skipped)
	}
	return nil
}

// schedule takes one repeat of every point in a round, and runs every other round backwards, so that a drift
// of the host favours no point. A point that two sections share is measured once.
func (s *Session) schedule() {
	seen, setUp := map[entryKey]bool{}, map[entryKey]bool{}
	for repeat := range s.mostRepeats() {
		var round []measurement
		for _, section := range s.sections {
			for i := 0; i < len(section.points) && repeat < section.repeats; i++ {
				round = append(round, measurement{section, i, repeat, section.trials[i].Seconds})
			}
		}
		if repeat%2 == 1 {
			slices.Reverse(round)
		}
		for _, m := range round {
			key := m.key()
			if seen[key] {
				continue
			}
			seen[key] = true
			s.total++
			if s.journal.has(key) {
				continue
			}
			if key.Repeat = 0; !setUp[key] {
				setUp[key] = true
				m.seconds += m.section.trials[m.point].SetupSeconds
			}
			s.todo = append(s.todo, m)
		}
	}
}

func (e *Experiment) mostRepeats() (most int) {
	for _, s := range e.sections {
		most = max(most, s.repeats)
	}
	return most
}

// Counts returns the measurements that are still to be made, and those of the whole experiment.
func (s *Session) Counts() (left, total int) { return len(s.todo), s.total }

// Estimate returns about how long Measure will take.
func (s *Session) Estimate() time.Duration {
	var seconds float64
	for _, m := range s.todo {
		seconds += m.seconds
	}
	return duration(seconds)
}

func duration(seconds float64) time.Duration {
	return time.Duration(min(seconds*float64(time.Second), math.MaxInt64/2))
}

func (s *Session) longestSection() (longest *section) {
	seconds := map[*section]float64{}
	for _, m := range s.todo {
		if seconds[m.section] += m.seconds; seconds[m.section] > seconds[longest] {
			longest = m.section
		}
	}
	return longest
}

// Measure makes what the journal lacks. A measurement that fails is noted there and does not stop the others,
// so an error means an interruption, or a journal that cannot be written.
func (s *Session) Measure(ctx context.Context, progress func(Progress)) error {
	if err := os.MkdirAll(s.options.Dir, 0o777); err != nil {
		return fmt.Errorf("--out: %w", err)
	}
	if err := atomicfile.Check(filepath.Join(s.options.Dir, ResultsFile)); err != nil {
		return err
	}
	// Each suite's estimate is corrected by how long its measurements have taken so far.
	left, estimated, taken := map[string]float64{}, map[string]float64{}, map[string]float64{}
	for _, m := range s.todo {
		left[m.section.suite.Name] += m.seconds
	}
	for i, m := range s.todo {
		var seconds float64
		for suite := range left {
			seconds += left[suite] * (taken[suite] + 1) / (estimated[suite] + 1)
		}
		progress(Progress{
			Done: s.total - len(s.todo) + i, Total: s.total, Left: duration(seconds),
			Next: fmt.Sprintf("%v, repeat %d of %d", m, m.repeat+1, m.section.repeats),
		})
		began := time.Now()
		outcome, err := m.section.trials[m.point].Run(ctx, m.repeat)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		e := entry{entryKey: m.key(), Outcome: m.section.suite.storable(outcome)}
		if err != nil {
			e.Failure = err.Error()
		}
		if err := s.journal.add(e); err != nil {
			return err
		}
		suite := m.section.suite.Name
		left[suite] -= m.seconds
		estimated[suite] += m.seconds
		taken[suite] += time.Since(began).Seconds()
	}
	return nil
}

// Note keeps advice on this host, and a description of the inventory's, for every later result of this directory.
func (s *Session) Note(advice []results.Warning, hosts []results.Host) error {
	return s.journal.add(entry{Outcome: Outcome{Warnings: advice}, Hosts: hosts})
}
