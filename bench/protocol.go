package bench

import (
	"context"
	"fmt"

	"github.com/montanaflynn/stats"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/internal/synth"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var (
	onlineTime      = kind{"online", results.Seconds, results.Lower}
	bootstrapTime   = kind{"bootstrap", results.Seconds, results.Lower}
	bootstrapMemory = kind{"bootstrap-allocated", results.Bytes, results.Lower}
	latencySteps    = kind{"latency", results.Steps, results.Lower}
	violations      = kind{"violations", results.Count, results.Lower}
)

var shapes = []struct {
	name    string
	hostile bool
}{{"no adversary", false}, {"fork and uneven coffers", true}}

// sieveSuite times a step of Online-Sieve with MMR, and Bootstrap-Sieve over made-up histories.
func (r *runner) sieveSuite(ctx context.Context) error {
	var subjects []subject
	for _, nodes := range []int{10, 100, 1000} {
		step, err := synth.NewStep(nodes, true)
		if err != nil {
			return err
		}
		subjects = append(subjects, r.timeOf(onlineTime.at("uneven coffers", "nodes", float64(nodes)), repeated(1, step.Run)))
	}
	online, err := r.measure(ctx, subjects)
	if err != nil {
		return err
	}
	largest := online[len(online)-1]

	const fixedNodes, fixedSteps = 100, 100
	var tasks []task
	add := func(axis string, x, nodes, steps int) {
		for _, shape := range shapes {
			history := synth.NewHistory(synth.Shape{Nodes: nodes, Steps: steps, Uneven: shape.hostile, Fork: shape.hostile})
			tasks = append(tasks, task{figure: bootstrapTime.at(shape.name, axis, float64(x)), run: history.Bootstrap})
		}
	}
	for _, nodes := range size(r, []int{10, 30, 100}, []int{10, 30, 100, 300}) {
		add("nodes", nodes, nodes, fixedSteps)
	}
	for _, steps := range size(r, []int{30, 100, 300}, []int{30, 100, 300, 1000}) {
		add("steps", steps, fixedNodes, steps)
	}
	times, _, err := r.measureFromCold(ctx, tasks, bootstrapMemory)
	if err != nil {
		return err
	}
	longest, tenth := times[len(times)-1], times[len(times)-1-2*len(shapes)]
	r.find(fmt.Sprintf("A step of Online-Sieve and MMR takes %s for %s nodes. Bootstrap-Sieve takes %s for %s steps of %d nodes with a private fork, %s its time for %s steps.",
		units.Seconds(largest.Median), units.Number(largest.X), units.Seconds(longest.Median), units.Number(longest.X), fixedNodes,
		units.Factor(longest.Median/tenth.Median), units.Number(tenth.X)))
	return nil
}

// consensusSuite simulates each adversary. A sample is the mean latency of one seed.
func (r *runner) consensusSuite(ctx context.Context) error {
	const paperBest, paperMean, share = 3, 7, 0.33
	seeds, steps := size(r, 8, 40), size(r, 40, 100)
	var all int
	var calm, slowest float64
	simulated := func(k kind, adversary string) results.Figure {
		f := k.of(adversary)
		f.Basis = results.Simulated
		return f
	}
	for _, adversary := range sim.Adversaries() {
		var means []float64
		var found, unfinished int
		executions, err := inParallel(seeds, func(i int) (sim.Result, error) {
			return sim.Run(ctx, sim.Config{Adversary: adversary, Share: share, Nodes: 8, Steps: steps, Seed: uint64(i) + 1, Churn: 0.05})
		})
		if err != nil {
			return err
		}
		for _, result := range executions {
			for _, n := range result.Violations {
				found += n
			}
			unfinished += result.Unfinished
			if mean, err := stats.LoadRawData(result.Latencies).Mean(); err == nil {
				means = append(means, mean)
			}
		}
		all += found
		r.record(simulated(violations, adversary), []float64{float64(found)})
		if len(means) < seeds {
			return fmt.Errorf("under %s, %d of %d executions committed no correct block", adversary, seeds-len(means), seeds)
		}
		f := simulated(latencySteps, adversary)
		if unfinished > 0 {
			f.Warnings = []string{fmt.Sprintf("%d proposal steps were still waiting when their runs ended, and are left out", unfinished)}
		}
		r.record(f, means)
		// The paper's figure is a mean, and latencies are skewed, so the median would flatter.
		if mean, _ := stats.Mean(means); adversary == "none" {
			calm = mean
		} else {
			slowest = max(slowest, mean)
		}
	}
	r.state(latencySteps.of("paper, best case"), results.Given, paperBest)
	r.state(latencySteps.of("paper, worst mean"), results.Given, paperMean)
	r.find(fmt.Sprintf("In simulation a block commits after %s steps with no adversary (the paper gives %d), and after at most %s on average against one with a share of %v (the paper gives %d). There were %d violations in %d executions.",
		units.Number(calm), paperBest, units.Number(slowest), share, paperMean, all, seeds*len(sim.Adversaries())))
	if all > 0 {
		return fmt.Errorf("%w %d times in simulation", ErrUnsafe, all)
	}
	return nil
}
