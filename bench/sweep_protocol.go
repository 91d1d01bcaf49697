package bench

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/bench/sim"
	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/internal/synth"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var (
	recoverySteps   = kind{"recovery", results.Count, results.Lower}
	unfinishedSteps = kind{"unfinished", results.Count, ""}
	chainHeight     = kind{"height", results.Count, results.Higher}
)

func (l *lab) sieveSweep() experiment.Suite {
	return experiment.Suite{
		Name: "sieve", Question: "What do Online-Sieve and Bootstrap-Sieve cost?", Repeats: intervalRepeats,
		Keys: []experiment.Key{
			experiment.Count("nodes", 4, 2000).Or("100"), experiment.Count("steps", 2, 100_000).Or("100"), experiment.Choice("adversary", "none", "fork").Or("fork"),
		},
		Metrics: []experiment.Metric{
			metricOf(onlineTime, "the time for a step of Online-Sieve and MMR"), metricOf(bootstrapTime, "the time for Bootstrap-Sieve"),
			metricOf(bootstrapMemory, "the memory that Bootstrap-Sieve allocates"),
		},
		Prepare: l.prepareSieve,
	}
}

func (l *lab) prepareSieve(_ context.Context, p experiment.Point) (experiment.Trial, error) {
	const mostNames, secondsPerName = 1e8, 100e-9
	hostile := p["adversary"] != "none"
	shape := synth.Shape{Nodes: p.Int("nodes"), Steps: p.Int("steps"), Uneven: hostile, Fork: hostile}
	names := p.Float("nodes") * p.Float("nodes") * p.Float("steps")
	if names > mostNames {
		return experiment.Trial{}, fmt.Errorf("that history's coffers would not fit in memory: with %d nodes use up to %d steps", shape.Nodes, mostNames/shape.Nodes/shape.Nodes)
	}
	return experiment.Trial{Seconds: l.timer.seconds + names*secondsPerName, Run: func(context.Context, int) (o experiment.Outcome, err error) {
		step, err := synth.NewStep(shape.Nodes, hostile)
		if err != nil {
			return o, err
		}
		perSecond, err := l.timer.rateOver(l.timer.seconds/3, repeated(1, step.Run))()
		if err != nil {
			return o, err
		}
		o.Measured(onlineTime.metric, 1/perSecond)
		seconds, allocated, err := l.timer.timeFromCold(synth.NewHistory(shape).Bootstrap)
		if err != nil {
			return o, err
		}
		o.Measured(bootstrapTime.metric, seconds)
		o.Measured(bootstrapMemory.metric, allocated)
		return o, nil
	}}, nil
}

const noFaults = "none"

// consensusSweep leaves the limits to the simulator. Each repeat has the next seed.
func consensusSweep() experiment.Suite {
	const unbounded = 1 << 40
	faults := experiment.Key{Name: "faults", Parse: func(text string) (string, error) {
		names := strings.Fields(strings.ReplaceAll(text, ",", " "))
		for _, name := range names {
			if _, err := experiment.Choice("", append(sim.Faults(), noFaults)...).Parse(name); err != nil {
				return "", err
			}
		}
		return strings.ToLower(strings.Join(names, ",")), nil
	}}
	return experiment.Suite{
		Name: "consensus", Aliases: []string{"sim"}, Question: "How soon does a block commit, in simulation?", Repeats: 2 * intervalRepeats,
		Keys: []experiment.Key{
			experiment.Choice("adversary", append(sim.Adversaries(), sim.Search)...).Or("none"), experiment.Ratio("share", 0, 1).Or("0.33"),
			experiment.Count("nodes", 1, unbounded).Or("8"), experiment.Count("steps", 1, unbounded).Or("100"), experiment.Ratio("churn", 0, 1),
			faults, experiment.Count("patience", 0, unbounded), experiment.Count("seed", 0, unbounded).Or("1"),
			bandwidthKey, experiment.Count("retain", 0, unbounded), formatKey,
		},
		Metrics: []experiment.Metric{
			metricOf(latencySteps, "the mean latency of a block"), metricOf(violations, "the number of violations in an execution"),
			metricOf(chainHeight, "the height of the chain"), metricOf(recoverySteps, "the number of steps to recover from a fault"),
			metricOf(unfinishedSteps, "the number of proposal steps that had not committed by the end"),
		},
		Prepare: prepareSimulation,
	}
}

func prepareSimulation(_ context.Context, p experiment.Point) (experiment.Trial, error) {
	const secondsPerDelivery = 20e-6
	c := sim.Config{
		Adversary: p["adversary"], Share: p.Float("share"), Nodes: p.Int("nodes"), Steps: p.Int("steps"), Churn: p.Float("churn"), Patience: p.Int("patience"),
		Bandwidth: p.Float("bandwidth"), Retain: p.Int("retain"), ProofFormat: formatOf(p),
		Faults: slices.DeleteFunc(strings.Split(p["faults"], ","), func(name string) bool { return name == "" || name == noFaults }),
	}
	if len(c.Faults) > 0 && p["patience"] == "" {
		c.Patience = defaultPatience
	}
	deliveries := p.Float("steps") * p.Float("nodes") * (p.Float("nodes") + 10)
	return experiment.Trial{Seconds: deliveries * secondsPerDelivery, Run: func(ctx context.Context, repeat int) (experiment.Outcome, error) {
		c.Seed = p.Uint("seed") + uint64(repeat)
		result, err := sim.Run(ctx, c)
		if err != nil {
			return experiment.Outcome{}, err
		}
		o := simulationOutcome(result, len(result.Latencies))
		// Past the share that the protocol is safe for, violations are what a sweep is there to show.
		if len(result.Listed) > 0 && c.Share < results.Rho {
			v := result.Listed[0]
			o.Violation = fmt.Sprintf("%s in step %d with seed %d: %s", v.Property, v.Step, v.Seed, v.Detail)
		}
		return o, nil
	}}, c.Validate()
}

// defaultPatience is that of a node, in steps.
const defaultPatience = 30

// simulationOutcome takes the mean of every so many latencies as a sample. The paper's figure is a mean, and
// latencies are skewed, so a median of single ones would flatter.
func simulationOutcome(result sim.Result, perSample int) (o experiment.Outcome) {
	add := func(k kind, samples ...float64) {
		o.Add(k.metric, string(results.Simulated), results.Simulated, samples...)
	}
	var means, recoveries []float64
	for latencies := range slices.Chunk(result.Latencies, max(perSample, 1)) {
		sum := 0
		for _, steps := range latencies {
			sum += steps
		}
		means = append(means, float64(sum)/float64(len(latencies)))
	}
	for _, steps := range result.Recoveries {
		recoveries = append(recoveries, float64(steps))
	}
	found := 0
	for _, n := range result.Violations {
		found += n
	}
	add(latencySteps, means...)
	add(violations, float64(found))
	add(chainHeight, float64(result.Height))
	add(recoverySteps, recoveries...)
	add(unfinishedSteps, float64(result.Unfinished))
	// An execution always ends with a few that are still on their way.
	if result.Unfinished > len(result.Latencies)/5 {
		o.Warnings = append(o.Warnings, results.Warning{
			Code: "unfinished", Values: results.Values{"steps": float64(result.Unfinished)},
			Text: fmt.Sprintf("The latency leaves out %s that had not committed when an execution ended.", units.Plural(result.Unfinished, "proposal step")),
		})
	}
	return o
}

// SimulationRun returns what the simulator found as a result file. A sample of the latency is the mean of a twelfth of the steps.
func SimulationRun(command string, result sim.Result) *results.Run {
	const samples = 12
	run := results.NewRun(command, calibrate.ThisHost(""))
	o := simulationOutcome(result, (len(result.Latencies)+samples-1)/samples)
	run.Figures = consensusSweep().Figures(o)
	run.Warn(o.Warnings...)
	return run
}
