package calibrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// ErrGoalMissed is wrapped by the error of a plan that cannot reach its latency or its share.
var ErrGoalMissed = errors.New("the goal cannot be met")

const (
	// A longer step nearly always tolerates a little more, so the shortest within stepSlack of the best is taken.
	stepSlack = 0.05
	// A transaction waits a step on average for the next proposal, which commits after three.
	latencySteps = 4
)

func latency(step float64) float64 { return latencySteps * step }

func (o PlanOptions) longestStep() float64 {
	if o.MaxLatencySeconds == 0 {
		return results.MaxStepSeconds
	}
	// A whole millisecond, so that a genesis can have just this step.
	return min(math.Floor(o.MaxLatencySeconds/latencySteps*1000+1e-6)/1000, results.MaxStepSeconds)
}

// steps lists those that the options allow, ascending.
func (o PlanOptions) steps() []float64 {
	if o.StepSeconds != 0 {
		return []float64{o.StepSeconds}
	}
	longest := o.longestStep()
	return append(slices.DeleteFunc(budget.RoundSteps(), func(step float64) bool { return step >= longest }), longest)
}

// bestAtEach returns the best network for each of the steps that has one.
func (p planner) bestAtEach(ctx context.Context, steps []float64) (points []budget.Point, _ error) {
	s, model := p.Settings, budget.ModelOf(p.Settings, p.hosts)
	for _, s.StepSeconds = range steps {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if best, found := model.Best(s); found {
			points = append(points, best)
		}
	}
	return points, nil
}

// at returns the best network with that step.
func (p planner) at(step float64) (budget.Point, error) {
	p.StepSeconds = step
	best, found := budget.ModelOf(p.Settings, p.hosts).Best(p.Settings)
	if !found {
		return best, p.noWindow()
	}
	return best, nil
}

func (p planner) noWindow() error {
	spell := budget.StepFlag
	if p.MaxLatencySeconds != 0 { // a longer --step alone would miss that goal
		spell = func(step float64) string {
			if p.StepSeconds != 0 {
				return fmt.Sprintf("%s --max-latency %v", budget.StepFlag(step), budget.Duration(max(latency(step), p.MaxLatencySeconds)))
			}
			return fmt.Sprint("--max-latency ", budget.Duration(latency(step)))
		}
	}
	return fmt.Errorf("%w: %s", ErrNoWeight, budget.ExplainNoWindow(p.withStandIns(), p.hosts, spell))
}

// search chooses the step, by the goals if there are any.
func (p planner) search(ctx context.Context) (budget.Point, error) {
	if p.StepSeconds > p.longestStep() {
		return budget.Point{}, fmt.Errorf("%w: with a step of %s a transaction takes %s. Leave out --step", ErrGoalMissed, units.Seconds(p.StepSeconds), units.Seconds(latency(p.StepSeconds)))
	}
	points, err := p.bestAtEach(ctx, p.steps())
	if err != nil {
		return budget.Point{}, err
	}
	best, found := budget.Best(points)
	enough := (1 - stepSlack) * best.ToleratedShare
	switch {
	case !found:
		return best, p.noWindow()
	case p.TargetShare > best.ToleratedShare:
		return best, fmt.Errorf("%w: the most that these hosts tolerate under these settings is %s, with a step of %s and a latency of %s", ErrGoalMissed,
			units.Percent(best.ToleratedShare), units.Seconds(best.StepSeconds), units.Seconds(latency(best.StepSeconds)))
	case p.TargetShare != 0:
		enough = p.TargetShare
	case p.MaxLatencySeconds != 0:
		return best, nil
	}
	return points[slices.IndexFunc(points, func(q budget.Point) bool { return q.ToleratedShare >= enough })], nil
}

// tradeoffs sets the chosen step among shorter and longer ones.
func (p planner) tradeoffs(ctx context.Context, chosen float64) (rows []results.Tradeoff, _ error) {
	steps := []float64{chosen}
	for _, factor := range []float64{0.1, 0.3, 3, 10} {
		distance := func(step float64) float64 { return math.Abs(math.Log(step / (chosen * factor))) }
		steps = append(steps, slices.MinFunc(budget.RoundSteps(), func(a, b float64) int { return cmp.Compare(distance(a), distance(b)) }))
	}
	slices.Sort(steps)
	points, err := p.bestAtEach(ctx, slices.Compact(steps))
	for _, q := range points {
		rows = append(rows, results.Tradeoff{
			StepSeconds: q.StepSeconds, LatencySeconds: latency(q.StepSeconds), TxPerSecond: txPerSecond(q.Settings),
			WorkThreshold: q.WorkThreshold, ToleratedShare: q.ToleratedShare, AtMaxWeight: slices.Contains(q.Weights, q.MaxWeight),
		})
	}
	return rows, err
}

func (p planner) attackOn(q budget.Point) *results.Adversary {
	return budget.Attack(results.Parameters{Settings: q.Settings, Budget: q.Budget}, budget.MeanWeight(p.hosts, q.Weights), p.device)
}

// neededHosts returns the smallest network in the same mix that withstands that many devices, if any does.
// More hosts bring more work but need a longer reserve, so with a fixed step the cost of an attack rises, and then falls.
func (p planner) neededHosts(ctx context.Context, devices, step float64) (least budget.Point, found bool) {
	// More hosts keep the plan's step if they can. The share is not what is asked here.
	steps := []float64{step}
	if p.StepSeconds == 0 {
		steps = slices.DeleteFunc(p.steps(), func(other float64) bool { return other < step })
	}
	if least, found = p.neededWithStep(ctx, devices, step); found || len(steps) == 1 {
		return least, found
	}
	at := sort.Search(len(steps), func(i int) bool {
		q, withstands := p.neededWithStep(ctx, devices, steps[i])
		if withstands {
			least = q
		}
		return withstands
	})
	return least, at < len(steps)
}

func (p planner) neededWithStep(ctx context.Context, devices, step float64) (least budget.Point, found bool) {
	sized := func(nodes int) (budget.Point, float64) {
		p.Nodes = nodes
		p.hosts = budget.Balance(p.Settings, p.hosts)
		if q, err := p.at(step); err == nil {
			return q, p.attackOn(q).Count
		}
		return budget.Point{}, 0
	}
	// The search leaps half of the way that the cost so far suggests, and else grows by a quarter.
	// That passes the peak by too little to matter, since it is flat.
	tooFew, nodes, cost := max(MinPlanNodes, len(p.hosts))-1, 0, 0.0
	for !found {
		if tooFew == results.MaxNodes || ctx.Err() != nil {
			return least, false
		}
		leap := 0.0
		if cost > 0 {
			leap = min(float64(tooFew)*devices/cost/2, results.MaxNodes)
		}
		nodes = min(max(tooFew+max(1, tooFew/4), int(leap)), results.MaxNodes)
		before := cost
		if least, cost = sized(nodes); cost <= before {
			return least, false
		}
		if found = cost > devices; !found {
			tooFew = nodes
		}
	}
	for nodes-tooFew > 1 {
		middle := (tooFew + nodes) / 2
		if q, cost := sized(middle); cost > devices {
			least, nodes = q, middle
		} else {
			tooFew = middle
		}
	}
	return least, true
}
