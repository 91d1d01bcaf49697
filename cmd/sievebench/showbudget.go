package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// showBudget prints what a profile and a plan share.
func (c *console) showBudget(p results.Parameters, adversary *results.Adversary) error {
	c.paragraph("Proofs     ", fmt.Sprintf("%s each in format %d, with k = %d paths for t = %v (the paper's unsound rule gives %d)",
		units.Bytes(p.ProofBytes), p.ProofFormat.Number(), p.Paths, p.WorkThreshold, p.PaperPaths))
	fmt.Fprintf(c.out, "\nVerification overhead %s of the step, with %s at %s\n", units.Percent(p.VerificationOverhead), units.Plural(p.Nodes, "node"), units.Bandwidth(p.Bandwidth))
	var rows [][]string
	for _, term := range append([]budget.Term{{Name: "proving (the window)", Seconds: p.WindowSeconds}}, budget.TermsOf(p)...) {
		rows = append(rows, []string{term.Name, units.Seconds(term.Seconds), units.Percent(term.Seconds / p.StepSeconds), string(term.Basis)})
	}
	err := c.table(nil, rows)
	r, assumed := p.Relay, ""
	if p.RoundTripSeconds == 0 {
		assumed = " (assumed: measure it with sievebench link)"
	}
	c.paragraph("  ", fmt.Sprintf("Transfer is %s on the wire, %s for pulls, %s for slow start, %s for a flood, %s for a peer that stalls and %s for one that catches up, over %s with a round trip of %s%s.",
		units.Seconds(r.Wire), units.Seconds(r.Pulls), units.Seconds(r.SlowStart), units.Seconds(r.Flood), units.Seconds(r.Stall), units.Seconds(r.History), units.Plural(r.Hops, "hop"), units.Seconds(r.RoundTrip), assumed))
	c.showShare(p)
	c.paragraph("Attack     ", budget.DescribeAttack(adversary))
	return err
}

func (c *console) showShare(p results.Parameters) {
	var factors []string
	for _, f := range budget.Factors(p.Speedup) {
		factors = append(factors, fmt.Sprintf("%s %.3f", strings.Replace(f.Name, "skipping", "skipping (1/t)", 1), f.Size))
	}
	fmt.Fprintf(c.out, "\nByzantine speedup S = %s = %s\n", units.Factor(p.Speedup.Total), strings.Join(factors, " × "))
	fmt.Fprintf(c.out, "Tolerated share %s of all hardware, in a bad step (the paper's t·ρ gives %s)\n", units.Percent(p.ToleratedShare), units.Percent(p.PaperShare))
	text := fmt.Sprintf("In the worst step of 100 the network does %s of its usual work, if its hosts' rates vary as they did when measured, and independently. ", units.Percent(p.BadStep))
	if p.CrowdedShare > 0 {
		text += fmt.Sprintf("The %s of the weight that can be crowded out counts as the adversary's. ", units.Percent(p.CrowdedShare))
	}
	if p.Speedup.Hardware == 1 {
		text += "S assumes that an adversary has equal hardware (see --hardware-factor) and our fastest backend."
	} else {
		text += "S assumes that an adversary has our fastest backend."
	}
	c.paragraph("  ", text)
}

func describeFormat1(p results.Parameters) string {
	return fmt.Sprintf("A network with that format has t = %v, k = %d and S = %s, and tolerates %s.", p.WorkThreshold, p.Paths, units.Factor(p.Speedup.Total), units.Percent(p.ToleratedShare))
}

// showNext prints a command on one line, so that it can be pasted.
func (c *console) showNext(command string) {
	if !c.json {
		fmt.Fprintln(c.out, "Next:", safetext.Terminal(command))
	}
}

// isSavedFile reports whether another command could read what was written to a path.
func isSavedFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && !strings.HasPrefix(path, "/dev/std")
}

var plainArgument = regexp.MustCompile(`^[\w./:@+][-\w./:@+]*$`)

// asArgument quotes a path or a name for a shell, if it needs that.
func asArgument(text string) string {
	if strings.HasPrefix(text, "-") {
		text = "./" + text
	}
	if plainArgument.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func aboutLinks(texts []string) (warnings []results.Warning) {
	for _, text := range texts {
		warnings = append(warnings, results.Warning{Code: results.WarnLink, Text: text})
	}
	return warnings
}
