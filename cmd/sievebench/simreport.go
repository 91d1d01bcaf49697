package main

import (
	"fmt"

	"github.com/montanaflynn/stats"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/internal/units"
)

type simReport struct {
	Adversary  string               `json:"adversary"`
	Share      float64              `json:"share"`
	PeakShare  float64              `json:"peak_share"`
	Nodes      int                  `json:"nodes"`
	Seed       uint64               `json:"seed"`
	Seeds      int                  `json:"seeds"`
	Steps      int                  `json:"steps"`
	Violations int                  `json:"violations"`
	ByProperty map[sim.Property]int `json:"violations_by_property"`
	Latency    simLatency           `json:"latency_steps"`
	Height     int                  `json:"height"`
	Bootstraps int                  `json:"bootstraps"`
	Filtered   int                  `json:"filtered"`
	Listed     []sim.Violation      `json:"violation_list"`
	Warnings   []string             `json:"warnings"`
}

// The figures of a simLatency are null if nothing was committed.
type simLatency struct {
	Min        *float64 `json:"min"`
	Mean       *float64 `json:"mean"`
	Max        *float64 `json:"max"`
	Samples    int      `json:"samples"`
	Unfinished int      `json:"unfinished"`
}

func newSimReport(c sim.Config, seeds int, r sim.Result) simReport {
	figure := func(of func(stats.Float64Data) (float64, error)) *float64 {
		if value, err := of(stats.LoadRawData(r.Latencies)); err == nil {
			return &value
		}
		return nil
	}
	report := simReport{
		Adversary: c.Adversary, Share: c.Share, PeakShare: r.PeakShare, Nodes: c.Nodes, Seed: c.Seed, Seeds: seeds, Steps: r.Steps,
		ByProperty: map[sim.Property]int{},
		Latency:    simLatency{figure(stats.Min), figure(stats.Mean), figure(stats.Max), len(r.Latencies), r.Unfinished},
		Height:     r.Height, Bootstraps: r.Bootstraps, Filtered: r.Filtered,
		Listed: append([]sim.Violation{}, r.Listed...), Warnings: []string{},
	}
	for _, p := range []sim.Property{sim.TTRB1, sim.TTRB2, sim.Consistency} {
		report.ByProperty[p] = r.Violations[p]
		report.Violations += r.Violations[p]
	}
	warn := func(text string) { report.Warnings = append(report.Warnings, text) }
	if c.Share > 1.0/3 && r.PeakShare > 0 {
		warn("the protocol promises nothing at a share above 1/3")
	}
	if r.Steps < c.Steps*seeds {
		warn("a run ended early, since no correct node could go on")
	}
	if len(r.Listed) < report.Violations {
		warn(fmt.Sprintf("only %d violations are listed: the first ones of each property", len(r.Listed)))
	}
	return report
}

func (r simReport) print(c *console) error {
	for _, v := range r.Listed {
		fmt.Fprintf(c.out, "seed %d, step %d: %s: node %d %s\n", v.Seed, v.Step, v.Property, v.Node, v.Detail)
	}
	latency := "no correct block was committed"
	if l := r.Latency; l.Samples > 0 {
		latency = fmt.Sprintf("mean %.2f steps, least %v, greatest %v (%s, %s unfinished)",
			*l.Mean, *l.Min, *l.Max, units.Plural(l.Samples, "proposal step"), units.Count(l.Unfinished))
	}
	err := c.table(nil, [][]string{
		{"Adversary", fmt.Sprintf("%s, with up to %s of a step's work", r.Adversary, units.Percent(r.PeakShare))},
		{"Run", fmt.Sprintf("%s, %s, %s from %d", units.Plural(r.Nodes, "node"), units.Plural(r.Steps, "step"), units.Plural(r.Seeds, "seed"), r.Seed)},
		{"Violations", fmt.Sprintf("%d (TTRB1 %d, TTRB2 %d, consistency %d)",
			r.Violations, r.ByProperty[sim.TTRB1], r.ByProperty[sim.TTRB2], r.ByProperty[sim.Consistency])},
		{"Latency", latency},
		{"Committed", units.Plural(r.Height, "block")},
		{"Sieve", fmt.Sprintf("%s, %s dropped over all nodes", units.Plural(r.Bootstraps, "bootstrap"), units.Plural(r.Filtered, "message"))},
	})
	c.warnings(r.Warnings)
	return err
}
