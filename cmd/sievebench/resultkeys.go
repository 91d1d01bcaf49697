package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/sievebench/sievebench/bench"
	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/results"
)

// resultKeys make a result file of a command's JSON, beside its own keys and its warnings.
type resultKeys struct {
	Format   string            `json:"format"`
	Created  time.Time         `json:"created,omitzero"`
	Command  string            `json:"command"`
	Host     results.Host      `json:"host"`
	Figures  []results.Figure  `json:"figures"`
	Findings []results.Finding `json:"findings"`
}

func resultKeysOf(run *results.Run) resultKeys {
	return resultKeys{run.Format, run.Created, run.Command, run.Host, run.Figures, run.Findings}
}

func addResultFlag(cmd *cobra.Command) (save func(*results.Run) error) {
	out := cmd.Flags().String("out", "", "`file` to save the results in, for report and compare")
	return func(run *results.Run) error {
		if *out == "" {
			return nil
		}
		return results.Write(*out, run)
	}
}

// addSimOutputs returns a function that saves and prints what the simulator found.
func (c *console) addSimOutputs(cmd *cobra.Command) (show func(simReport, sim.Result) error) {
	save := addResultFlag(cmd)
	return func(report simReport, result sim.Result) error {
		run := bench.SimulationRun(commandLine(cmd), result)
		err := save(run)
		if !c.json {
			return errors.Join(err, report.print(c))
		}
		keys := resultKeysOf(run)
		keys.Created = time.Time{} // the same flags print the same bytes
		return errors.Join(err, printJSON(c, struct {
			simReport
			resultKeys
		}{report, keys}))
	}
}
