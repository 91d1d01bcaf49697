package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// A question is one of the figures that open a report.
type question int

const (
	weight question = iota
	backend
	overhead
	speedup
	share
	attack
	questionCount
)

type questionText struct{ Title, Anchor, Method string }

var questions = [questionCount]questionText{
	weight: {"Weight", "weight",
		"The leaves that a host proves in a step. In proof format 2 it hashes until its send time, so that is its median rate over the window, less the close. In format 1 it is sized from a low quantile of the rate, and then proved for real. An estimate lacks that last test."},
	backend: {"Fastest backend", "fastest-backend",
		"Backends take turns at whole proofs of fresh challenges. One is the fastest only if its lead over each other one is significant."},
	overhead: {"Verification overhead", "verification-overhead",
		"The measured time to verify one proof on one thread, times the nodes, as a share of the step."},
	speedup: {"Byzantine speedup S", "byzantine-speedup-s",
		"How much more weight an adversary gets from equal hardware. It may leave part of the tree out (skipping, 1/t), it verifies and waits for nothing (time), and it leaves no time or hardware unused (margin, idle). It is modelled from measured rates."},
	share: {"Tolerated share", "tolerated-share",
		"The part of all hardware that an adversary may have in a bad step: ρ / (ρ + S/b·(1−ρ)), with ρ = 1/3. b is the 1% quantile of the network's work over its usual work, if the hosts' rates vary as they did when measured, and independently. The paper's t·ρ counts only skipping."},
	attack: {"Cost of an attack", "cost-of-an-attack",
		"How many of an adversary's devices would pass the tolerated share. A device's rate is published by others, given by the user, or that of a profile."},
}

// An answer is one figure. Its Note says of what, and its Detail where it comes from.
type answer struct {
	Value, Note, Detail string
	Warnings            []string
}

// A column answers every question for one profile or plan, or what it can for a host with neither.
type column struct {
	Title, Setting string
	Answers        [questionCount]answer
	// chart is the one that opens a report with no other column.
	chart chart
	share float64
}

// columns has one for each of the host's profiles.
func (h *host) columns() (columns []column) {
	for _, p := range h.profiles {
		c := profileColumn(p)
		if c.Answers[backend] = h.fastest(p.Hash); c.Answers[backend].Value == "" {
			c.Answers[backend] = fastestCandidate(p)
		}
		c.place(p.CodedWarnings(), weight)
		columns = append(columns, c)
	}
	if len(columns) > 0 {
		return columns
	}
	c := column{Title: h.Name(), Setting: "no profile: add one from sievebench calibrate"}
	c.Answers[backend] = h.fastest(hashers.SHA256)
	for _, run := range h.runs {
		if proofs := proofsChart.of(run); proofs.hasPoints() {
			c.chart = proofs
		}
	}
	return []column{c}
}

func (c column) isEmpty() bool {
	return !slices.ContainsFunc(c.Answers[:], func(a answer) bool { return a.Value != "" })
}

// leading returns a profile's parameters for proof format 2, or for format 1 if it has no others.
func leading(p *results.Profile) results.Parameters {
	if p.Deadline != nil {
		return p.Deadline.Parameters
	}
	return p.Parameters
}

func profileColumn(p *results.Profile) column {
	leaves, adversary := p.Weight, p.Adversary
	if d := p.Deadline; d != nil {
		leaves, adversary = d.Weight, d.Adversary
	}
	c := parametersColumn(p.Host.Name(), leading(p), p.Command, budget.SavedAttack(leading(p), float64(leaves), adversary))
	c.Answers[weight] = answer{Value: units.Count(leaves), Note: "leaves a step, with " + p.Describe(), Detail: "The median rate is " + units.Rate(p.Rate.Median) + "."}
	if p.Deadline != nil {
		c.Answers[weight].Detail += " In format 1 the weight is " + units.Count(p.Weight) + "."
		c.mentionFormat1(p.Parameters)
	} else if len(p.Trials) == 0 {
		c.Answers[weight].Note = "estimated " + c.Answers[weight].Note
	}
	return c
}

func (c *column) mentionFormat1(p results.Parameters) {
	c.Answers[speedup].Detail += " In format 1, S is " + units.Factor(p.Speedup.Total) + "."
	c.Answers[share].Detail += " Format 1 tolerates " + units.Percent(p.ToleratedShare) + "."
}

func planColumn(both *results.Plan) column {
	p := cmp.Or(both.Deadline, both)
	var weights []uint64
	var mean float64
	for _, h := range p.Hosts {
		weights, mean = append(weights, h.Weight), mean+float64(h.Weight)/float64(len(p.Hosts))
	}
	c := parametersColumn(planTitle(p), p.Parameters, p.Command, budget.SavedAttack(p.Parameters, mean, p.Adversary))
	c.Answers[weight] = answer{Value: units.Count(slices.Max(weights)), Note: "planned leaves a step"}
	if least := slices.Min(weights); least < slices.Max(weights) {
		c.Answers[weight].Note += ", down to " + units.Count(least) + " on the slowest host"
	}
	if p != both {
		c.mentionFormat1(both.Parameters)
	}
	c.place(p.CodedWarnings(), share)
	return c
}

func planTitle(p *results.Plan) string { return "Plan for " + units.Plural(p.Nodes, "node") }

func parametersColumn(title string, p results.Parameters, command string, a *results.Adversary) column {
	c := column{
		Title: title, chart: shareChart(p, command), share: p.ToleratedShare,
		Setting: fmt.Sprintf("%s, proof format %d, %s, steps of %s, t = %v", p.Hash, p.ProofFormat.Number(), units.Plural(p.Nodes, "node"), units.Seconds(p.StepSeconds), p.WorkThreshold),
	}
	c.Answers[overhead] = answer{Value: units.Percent(p.VerificationOverhead), Note: "of a step",
		Detail: fmt.Sprintf("That is %s for proofs of %s, with k = %d.", units.Seconds(p.Reserve.Verification), units.Bytes(p.ProofBytes), p.Paths)}
	var terms []string
	for _, f := range budget.Factors(p.Speedup) {
		terms = append(terms, fmt.Sprintf("%s\u00a0%s", f.Name, strings.TrimSuffix(units.Factor(f.Size), "×")))
	}
	c.Answers[speedup] = answer{Value: units.Factor(p.Speedup.Total), Note: strings.Join(terms, " × "),
		Detail: fmt.Sprintf("A correct node proves for %s of the step's %s.", units.Seconds(p.WindowSeconds), units.Seconds(p.StepSeconds))}
	c.Answers[share] = answer{Value: units.Percent(p.ToleratedShare), Note: "of all hardware; the paper gives " + units.Percent(p.PaperShare)}
	if p.BadStep != 0 {
		c.Answers[share].Detail = "A bad step has " + units.Percent(p.BadStep) + " of the usual work."
	}
	c.Answers[attack] = attackAnswer(a)
	return c
}

func attackAnswer(a *results.Adversary) answer {
	cost := answer{Value: units.Number(a.Count) + " × " + a.Device, Note: "at a given rate, not measured", Detail: "The rate is " + units.Rate(a.CallsPerSecond) + ", as given."}
	if a.Source != "" {
		cost.Note, cost.Detail = fmt.Sprintf("at its %s rate", a.Basis), fmt.Sprintf("Its %s rate is %s (%s).", a.Basis, units.Rate(a.CallsPerSecond), a.Source)
		if a.Basis != results.Measured {
			cost.Note += ", not measured"
		}
	}
	if a.Count < 1 {
		cost.Note = "less than one device, " + cost.Note
	}
	return cost
}

// fastest goes by the host's last run of the backends suite. It is empty if there is none.
func (h *host) fastest(hash hashers.Hash) answer {
	for _, run := range slices.Backward(h.runs) {
		var names []string
		var rates [][]float64
		doubts := map[string][]string{}
		for _, f := range run.Figures {
			if f.Suite == "backends" && f.Metric == "proof" && f.Section == "" && f.Unit == results.CallsPerSecond && strings.HasPrefix(f.Series, string(hash)) {
				names, rates = append(names, f.Series), append(rates, f.Samples)
				doubts[f.Series] = slices.Clone(f.Warnings)
			}
		}
		if len(names) > 0 {
			a := winner(names, rates, "on one thread")
			a.Warnings = doubts[a.Value]
			for _, w := range run.CodedWarnings() {
				if w.Suite == "" || w.Suite == "backends" {
					a.Warnings = append(a.Warnings, w.Text)
				}
			}
			return a
		}
	}
	return answer{}
}

func fastestCandidate(p *results.Profile) answer {
	var names []string
	var rates [][]float64
	for _, c := range p.Candidates {
		if !slices.Contains(names, c.Backend) {
			names, rates = append(names, c.Backend), append(rates, c.Samples)
		}
	}
	if len(names) < 2 {
		return answer{Value: p.Backend, Note: "no other was tried"}
	}
	return winner(names, rates, "in the calibration's race")
}

func winner(names []string, rates [][]float64, where string) answer {
	rounds := len(slices.MinFunc(rates, func(a, b []float64) int { return cmp.Compare(len(a), len(b)) }))
	for i := range rates {
		rates[i] = rates[i][:rounds]
	}
	best, significant := stat.Best(rates)
	low, high, _ := stat.Interval(rates[best])
	a := answer{Value: names[best], Note: units.Rate(stat.Median(rates[best])) + " " + where,
		Detail: fmt.Sprintf("The median's interval is %s to %s, from %s.", units.Rate(low), units.Rate(high), units.Plural(rounds, "round"))}
	if !significant {
		a.Note += "; its lead is not significant"
	}
	return a
}
