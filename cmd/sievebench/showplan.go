package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// showPlan leads with proof format 2.
func (c *console) showPlan(both *results.Plan) error {
	p := both.Deadline
	fmt.Fprintf(c.out, "Use t = %v and a step of %s, which tolerate %s of all hardware%s\n", p.WorkThreshold, units.Seconds(p.StepSeconds), units.Percent(p.ToleratedShare), proviso(p))
	fmt.Fprintf(c.out, "A transaction commits in %s on average\n", units.Seconds(p.LatencySeconds))
	fmt.Fprintf(c.out, "%s\n\n", describeThroughput(p))
	err := errors.Join(c.showPlannedHosts(p), c.showTradeoffs(p))
	if len(p.Hashes) > 1 {
		best, other := p.Hashes[0], p.Hashes[1]
		c.paragraph("Hash       ", fmt.Sprintf("%s, since an attack on it takes %s × %s, and on %s %s. The device's rate for blake3 is extrapolated",
			best.Hash, units.Number(best.Adversary.Count), best.Adversary.Device, other.Hash, units.Number(other.Adversary.Count)))
	}
	c.paragraph("Hosts      ", describeNeededHosts(p))
	c.paragraph("One lost   ", describeLoss(p.HeaviestLost))
	c.paragraph("Each node  ", fmt.Sprintf("downloads %s and stores %s a day, if blocks are full", units.Bytes(p.TrafficBytesPerDay), units.Bytes(p.DiskBytesPerDay)))
	c.paragraph("Floods     ", fmt.Sprintf("a least weight of %s allows %s more messages in a step, which take %s to transfer and verify. "+
		"They wait behind any node of weight %s or more, which is safe from being crowded out",
		units.Count(p.LeastWeight), units.Number(p.Flood.Messages), units.Seconds(p.Flood.Seconds), units.Count(p.SafeWeight)))
	c.paragraph("Growth     ", fmt.Sprintf("these parameters stop fitting above %s", units.Plural(p.MaxNodes, "node")))
	err = errors.Join(err, c.showBudget(p.Parameters, p.Adversary))
	format1 := describeFormat1(both.Parameters)
	for _, w := range both.CodedWarnings() {
		if w.Code == results.WarnNeedsTuning {
			format1 += " That needs node --tune."
			break
		}
	}
	c.paragraph("Format 1   ", format1)
	fmt.Fprintln(c.out)
	for _, basis := range []results.Basis{results.Measured, results.Modelled, results.Given, results.Published, results.Extrapolated} {
		terms := slices.DeleteFunc(slices.Sorted(maps.Keys(p.Basis)), func(term string) bool { return p.Basis[term] != basis })
		if len(terms) > 0 {
			c.paragraph(fmt.Sprintf("%-10s ", strings.ToUpper(string(basis[:1]))+string(basis[1:])), strings.Join(terms, "; "))
		}
	}
	c.warnings(p.Warnings)
	return err
}

// proviso is what the headline would otherwise hide.
func proviso(p *results.Plan) string {
	switch {
	case p.Nodes > core.MaxCoffer:
		return ", in the model only"
	case p.HeaviestLost.HoldsCommits:
		return ", but not a fault in the heaviest host"
	case slices.ContainsFunc(p.CodedWarnings(), func(w results.Warning) bool { return w.Code == results.WarnOutnumbered }):
		return ", but not the adversary given"
	case slices.ContainsFunc(p.Hosts, func(h results.PlannedHost) bool { return h.Cap != 0 }):
		return ", with the caps below"
	}
	return ""
}

func describeThroughput(p *results.Plan) string {
	text := fmt.Sprintf("Blocks of %s hold %s transactions of 250 bytes a second", units.Bytes(float64(p.BlockBytes)), units.Number(p.TxPerSecond))
	if p.BlockBytes < mmr.MaxBlockSize {
		text += ": for more, raise --block-size"
	}
	return text
}

func (c *console) showPlannedHosts(p *results.Plan) error {
	var rows [][]string
	for _, h := range p.Hosts {
		nodes, flag := units.Count(h.Count), "no --weight"
		if h.Count == 0 {
			nodes = units.Number(float64(p.Nodes) / float64(len(p.Hosts)))
		}
		if h.Cap != 0 {
			flag = fmt.Sprint("--weight ", h.Cap)
		}
		rows = append(rows, []string{h.Name, nodes, units.Count(h.Weight), units.Percent(h.Share), flag})
	}
	defer fmt.Fprintln(c.out)
	return c.table([]string{"Host", "Nodes", "Weight", "Share of one", "Run it with"}, rows)
}

func (c *console) showTradeoffs(p *results.Plan) error {
	var rows [][]string
	for _, t := range p.Tradeoffs {
		row := []string{units.Seconds(t.StepSeconds), units.Seconds(t.LatencySeconds), units.Number(t.TxPerSecond), fmt.Sprint(t.WorkThreshold), units.Percent(t.ToleratedShare), ""}
		if t.StepSeconds == p.StepSeconds {
			row[len(row)-1] = "this plan"
		} else if t.AtMaxWeight {
			row[len(row)-1] = "held back by --max-weight"
		}
		rows = append(rows, row)
	}
	defer fmt.Fprintln(c.out)
	return c.table([]string{"Step", "Latency", "Tx a second", "t", "Tolerated", ""}, rows)
}

func describeNeededHosts(p *results.Plan) string {
	adversary := fmt.Sprintf("%s × %s", units.Number(p.AdversaryCount), p.Adversary.Device)
	if *p.NeededHosts == 0 {
		return fmt.Sprintf("no number of these withstands %s under these settings: it takes faster hosts, more bandwidth or a longer step", adversary)
	}
	return fmt.Sprintf("%s like these withstand %s, with a step of %s", units.Count(*p.NeededHosts), adversary, units.Seconds(p.NeededStepSeconds))
}

func describeLoss(lost *results.Loss) string {
	commits := "commits go on"
	if lost.HoldsCommits {
		commits = "the others hold their commits until it returns or their patience ends"
	}
	return fmt.Sprintf("without the heaviest node (%s, with %s of the weight), %s, and the tolerated share falls to %s",
		lost.Name, units.Percent(lost.Share), commits, units.Percent(lost.ToleratedShare))
}
