package bench

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/internal/fleet"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/results/report"
)

// ErrIncomplete is wrapped by the error of an experiment in which a measurement failed, or a host was lost.
var ErrIncomplete = errors.New("the experiment is incomplete")

// ExperimentOptions say what to run, and where. docs/experiments.md describes the files.
type ExperimentOptions struct {
	// File is the experiment, in TOML. Dir gets its journal, results and report.
	File, Dir string
	// Inventory, unless empty, is Ansible's. Real networks then run on its hosts, and this program must be sievebench.
	Inventory string
	// Label names this host in the result, and Command is recorded there.
	Label, Command string
	// Progress, if given, hears of each measurement before it begins: how many are done, and about how long the rest will take.
	Progress func(next string, done, total int, left time.Duration)
}

// An Experiment is a file of sweeps that has been found possible.
type Experiment struct {
	options ExperimentOptions
	lab     *lab
	session *experiment.Session
}

// OpenExperiment checks every point, which may take a short calibration, and finds what an earlier run in the
// same directory has measured. It writes nothing there, and touches no host. Close the experiment afterwards.
func OpenExperiment(ctx context.Context, o ExperimentOptions) (_ *Experiment, err error) {
	if err := calibrate.CheckLabel(o.Label); err != nil {
		return nil, err
	}
	e := &Experiment{options: o, lab: newLab()}
	file, err := experiment.Read(o.File, e.lab.suites())
	if err != nil {
		return nil, err
	}
	where := experiment.Options{Dir: o.Dir, Host: calibrate.ThisHost(o.Label)}
	if o.Inventory != "" {
		hosts, err := fleet.Open(ctx, o.Inventory)
		if err != nil {
			return nil, err
		}
		e.lab.testbed, where.Inventory = fleet.NewTestbed(hosts), hosts.Names()
	}
	if e.session, err = file.Prepare(ctx, where); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", o.File, err), e.Close())
	}
	return e, nil
}

// Close releases the devices, and ends the connections to an inventory's hosts.
func (e *Experiment) Close() error { return e.lab.close() }

// Work returns how many measurements are left, of how many, and about how long they will take.
func (e *Experiment) Work() (left, total int, estimate time.Duration) {
	left, total = e.session.Counts()
	return left, total, e.session.Estimate()
}

// Run measures what is left, and writes results.json, results.csv and report/. An error that wraps [ErrUnsafe] or
// [ErrIncomplete] comes with the results, if there are any. After an interruption, the next run resumes.
func (e *Experiment) Run(ctx context.Context) (*results.Run, error) {
	advise := calibrate.WatchHost()
	err := e.session.Measure(ctx, func(p experiment.Progress) {
		if e.options.Progress != nil {
			e.options.Progress(p.Next, p.Done, p.Total, p.Left)
		}
	})
	if err != nil {
		return nil, err
	}
	if left, _ := e.session.Counts(); left > 0 {
		if err := e.session.Note(advise(), e.lab.describedHosts()); err != nil {
			return nil, err
		}
	}
	found, trouble := e.session.Results(e.options.Command)
	if lost := e.lab.lostHosts(); len(lost) > 0 {
		found.Warn(lost...)
		trouble = errors.Join(trouble, errors.New(lost[0].Text))
	}
	if errors.Is(trouble, experiment.ErrViolation) {
		trouble = fmt.Errorf("%w: %w", ErrUnsafe, trouble)
	} else if trouble != nil {
		trouble = fmt.Errorf("%w: %w", ErrIncomplete, trouble)
	}
	if len(found.Figures) == 0 {
		return nil, trouble
	}
	err = found.Write()
	if err == nil {
		err = report.Write(ctx, filepath.Join(e.options.Dir, "report"), []results.File{{Run: found.Run}})
	}
	return found.Run, errors.Join(trouble, err)
}
