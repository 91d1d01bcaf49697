package main

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/montanaflynn/stats"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/internal/units"
)

type simReport struct {
	Adversary   string               `json:"adversary"`
	Share       float64              `json:"share"`
	PeakShare   float64              `json:"peak_share"`
	Nodes       int                  `json:"nodes"`
	Seed        uint64               `json:"seed"`
	Seeds       int                  `json:"seeds"`
	Steps       int                  `json:"steps"`
	Violations  int                  `json:"violations"`
	ByProperty  map[sim.Property]int `json:"violations_by_property"`
	Latency     simLatency           `json:"latency_steps"`
	Churn       float64              `json:"churn"`
	Patience    int                  `json:"patience_steps"`
	Faults      []string             `json:"faults"`
	Recovery    simLatency           `json:"recovery_steps"`
	Height      int                  `json:"height"`
	Bootstraps  int                  `json:"bootstraps"`
	Filtered    int                  `json:"filtered"`
	Listed      []sim.Violation      `json:"violation_list"`
	Transcript  []string             `json:"transcript,omitempty"`
	ProofFormat int                  `json:"proof_format"`
	Bandwidth   float64              `json:"bandwidth,omitempty"`
	Retain      int                  `json:"retain_steps,omitempty"`
	Executions  int                  `json:"executions"`
	Scenario    json.RawMessage      `json:"scenario,omitempty"`
	Warnings    []string             `json:"warnings"`
}

// The figures of a simLatency are null if nothing was committed.
type simLatency struct {
	Min        *float64 `json:"min"`
	Mean       *float64 `json:"mean"`
	Max        *float64 `json:"max"`
	Samples    int      `json:"samples"`
	Unfinished int      `json:"unfinished"`
}

func newSimLatency(steps []int, unfinished int) simLatency {
	figure := func(of func(stats.Float64Data) (float64, error)) *float64 {
		if value, err := of(stats.LoadRawData(steps)); err == nil {
			return &value
		}
		return nil
	}
	return simLatency{figure(stats.Min), figure(stats.Mean), figure(stats.Max), len(steps), unfinished}
}

func newSimReport(c sim.Config, seeds int, r sim.Result) simReport {
	report := simReport{
		Adversary: c.Adversary, Share: c.Share, PeakShare: r.PeakShare, Nodes: c.Nodes, Seed: c.Seed, Seeds: seeds, Steps: r.Steps,
		ByProperty: map[sim.Property]int{},
		Latency:    newSimLatency(r.Latencies, r.Unfinished), Recovery: newSimLatency(r.Recoveries, r.Violations[sim.Recovery]),
		Churn: c.Churn, Patience: c.Patience, Faults: append([]string{}, c.Faults...),
		Height: r.Height, Bootstraps: r.Bootstraps, Filtered: r.Filtered,
		Listed: append([]sim.Violation{}, r.Listed...), Warnings: []string{},
		ProofFormat: c.ProofFormat.Number(), Bandwidth: c.Bandwidth, Retain: c.Retain, Executions: r.Executions, Scenario: r.Scenario,
	}
	for _, p := range sim.Properties() {
		report.ByProperty[p] = r.Violations[p]
		report.Violations += r.Violations[p]
	}
	warn := func(text string) { report.Warnings = append(report.Warnings, text) }
	if c.Share > 1.0/3 && r.PeakShare > 0 {
		warn("the protocol promises nothing at a share above 1/3")
	}
	if len(c.Faults) > 0 && (r.PeakShare > 0 || c.Churn > 0 || c.Patience == 0) {
		warn("faults break the model: with an adversary, churn or no patience as well, a partition can fork")
	}
	if len(c.Faults) > 0 && len(r.Recoveries)+r.Violations[sim.Recovery] == 0 {
		warn("the run was too short for a fault: use 50 steps or more, and a patience of 5 or more")
	}
	if c.Bandwidth > 0 && r.Violations[sim.TTRB2] > 0 {
		warn("the model wants every correct message to arrive within half a second: this bandwidth may be too low for that")
	}
	if r.Steps < c.Steps*seeds && c.Adversary != sim.Search {
		warn("a run ended early, since no correct node could go on")
	}
	if len(r.Listed) < report.Violations {
		warn(fmt.Sprintf("only %d violations are listed: the first ones of each property", len(r.Listed)))
	}
	return report
}

func (r simReport) verdict() error {
	if r.Violations == 0 {
		return nil
	}
	return failedCheck{fmt.Errorf("safety was violated: %s", units.Plural(r.Violations, "violation"))}
}

func (r simReport) print(c *console) error {
	for _, v := range r.Listed {
		fmt.Fprintf(c.out, "seed %d, step %d: %s: node %d %s\n", v.Seed, v.Step, v.Property, v.Node, v.Detail)
	}
	if len(r.Transcript) > 0 {
		fmt.Fprintf(c.out, "\n%s\n\n", strings.Join(r.Transcript, "\n"))
	}
	latency := "no correct block was committed"
	if l := r.Latency; l.Samples > 0 {
		latency = fmt.Sprintf("mean %.2f steps, least %v, greatest %v (%s, %s unfinished)",
			*l.Mean, *l.Min, *l.Max, units.Plural(l.Samples, "proposal step"), units.Count(l.Unfinished))
	}
	var counts []string
	for _, p := range sim.Properties() {
		counts = append(counts, fmt.Sprintf("%s %d", p, r.ByProperty[p]))
	}
	run := fmt.Sprintf("%s, %s, %s from %d", units.Plural(r.Nodes, "node"), units.Plural(r.Steps, "step"), units.Plural(r.Seeds, "seed"), r.Seed)
	if r.Adversary == sim.Search {
		run = fmt.Sprintf("up to %s, %s in %s, seed %d", units.Plural(r.Nodes, "node"), units.Plural(r.Steps, "step"), units.Plural(r.Executions, "execution"), r.Seed)
	}
	rows := [][]string{
		{"Adversary", fmt.Sprintf("%s, with up to %s of a step's work", r.Adversary, units.Percent(r.PeakShare))},
		{"Run", fmt.Sprintf("%s, proof format %d", run, r.ProofFormat)},
		{"Violations", fmt.Sprintf("%d (%s)", r.Violations, strings.Join(counts, ", "))},
		{"Latency", latency},
		{"Committed", units.Plural(r.Height, "block")},
		{"Sieve", fmt.Sprintf("%s, %s dropped over all nodes", units.Plural(r.Bootstraps, "bootstrap"), units.Plural(r.Filtered, "message"))},
	}
	if l := r.Recovery; l.Samples > 0 {
		rows = append(rows, []string{"Recovery", fmt.Sprintf("mean %.2f steps, greatest %v (%s of faults)", *l.Mean, *l.Max, units.Plural(l.Samples, "spell"))})
	}
	err := c.table(nil, rows)
	c.warnings(r.Warnings)
	return err
}
