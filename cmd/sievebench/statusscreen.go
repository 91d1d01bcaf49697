package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node"
)

// shownMessages fill a line of the screen.
const shownMessages = 3

func (c *console) showStatus(v statusView) error {
	line := func(label, text string) { c.paragraph(fmt.Sprintf("%-10s", label), text) }
	line("State", v.headline())
	if d := v.Diagnosis; d != nil {
		if !strings.Contains(strings.ToLower(d.Explanation), strings.ToLower(v.clause())) {
			line("Why", d.Explanation)
		}
		line("Remedy", d.Remedy)
	}
	if left := v.PatienceStepsLeft; left != nil && *left == 0 {
		line("Patience", "used up: it commits on the weight that there is, unless much weight builds another history")
	} else if left != nil {
		line("Patience", fmt.Sprintf("%s left (%s), and then it commits on the weight that there is",
			units.Plural(int(*left), "step"), units.Seconds(float64(*left)*v.StepSeconds)))
	}
	line("Chain", fmt.Sprintf("step %s, height %s, %s, %s pending",
		units.Count(v.Step), units.Count(v.Height), units.Plural(v.Peers, "peer"), units.Plural(v.Pending, "transaction")))
	weights := "this node's " + units.Count(v.Weight)
	if v.UsualWeight > 0 {
		weights = fmt.Sprintf("delivered %s, usual %s, needed %s; %s", units.Count(v.DeliveredWeight), units.Count(v.UsualWeight), units.Count(v.NeededWeight), weights)
	}
	line("Weight", weights)
	if v.ReserveSeconds > 0 {
		line("Timing", fmt.Sprintf("%s of the reserve of %s used; clock offset %s", units.Percent(v.ReserveUsed), units.Seconds(v.ReserveSeconds), units.Seconds(v.ClockOffset)))
	}
	if v.Speedup != nil {
		speedup := "S = " + units.Factor(v.Speedup.Total)
		if v.AllowedSpeedup > 0 {
			speedup += ", where the genesis allows " + units.Factor(v.AllowedSpeedup)
		}
		line("Speedup", speedup)
	}
	for _, w := range v.Warnings {
		line("Warning", w.Explanation+" "+w.Remedy)
	}
	if len(v.steps) == 0 {
		return nil
	}
	var rows [][]string
	for _, step := range v.steps {
		rows = append(rows, []string{units.Count(step.Step), shortWeight(step.DeliveredWeight), fmt.Sprint(step.DeliveredMessages), heaviest(step.Messages)})
	}
	fmt.Fprintln(c.out)
	return c.table([]string{"Step", "Delivered", "Messages", "The heaviest: weight, peer and arrival"}, rows)
}

// clause is the cause without its remedy, which has a line of its own if the node gives one.
func (v statusView) clause() string {
	if v.Diagnosis == nil {
		return v.Cause
	}
	clause, _, _ := strings.Cut(v.Cause, ": ")
	return clause
}

func (v statusView) headline() string {
	if v.Ready() {
		return "active: it takes part and commits"
	}
	return strings.ReplaceAll(v.State, "_", " ") + ": " + v.clause()
}

func shortWeight(weight uint64) string {
	return strings.ReplaceAll(units.SI(float64(weight), ""), " ", "")
}

// heaviest names a peer by the end of its ID, since all begin alike.
func heaviest(messages []node.MessageStatus) string {
	messages = slices.SortedStableFunc(slices.Values(messages), func(a, b node.MessageStatus) int { return cmp.Compare(b.Weight, a.Weight) })
	var parts []string
	for _, m := range messages[:min(len(messages), shownMessages)] {
		peer := "own"
		if m.Peer != "" {
			peer = "…" + m.Peer[max(0, len(m.Peer)-5):]
		}
		part := fmt.Sprintf("%s %s %s", shortWeight(m.Weight), peer, units.Seconds(m.ArrivalSeconds))
		if !m.Delivered {
			part += " (filtered)"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ", ")
}
