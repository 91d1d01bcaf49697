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

// withVerifierInterval spreads a time to verify over the interval of the verifier's rate.
func withVerifierInterval(p point, rates []float64) point {
	if len(rates) > 0 {
		low, high, _ := stat.Interval(rates)
		p.low, p.high = p.y*stat.Median(rates)/high, p.y*stat.Median(rates)/low
	}
	return p
}

func budgetChart(p results.Parameters, command string, verifyRates []float64) chart {
	window := exact(0, p.WindowSeconds, results.Modelled)
	window.label = "proving (the window)"
	var reserve []point
	for _, term := range budget.TermsOf(p) {
		bar := exact(0, term.Seconds, term.Basis)
		if bar.label = term.Name; term.Name == "verification" {
			bar = withVerifierInterval(bar, verifyRates)
		}
		reserve = append(reserve, bar)
	}
	return chart{
		slug: "budget", title: "The step budget", command: command, yLabel: "time in each step", unit: results.Seconds,
		caption: fmt.Sprintf("A step of %s, for %s at %s with %s. Only verification has an interval. The figures give each term's basis.",
			units.Seconds(p.StepSeconds), units.Plural(p.Nodes, "node"), units.Bandwidth(p.Bandwidth), p.Hash),
		series: []series{{"window", []point{window}}, {"reserve", reserve}},
	}
}

// shareChart shows how each factor of the speedup lowers the tolerated share.
func shareChart(p results.Parameters, command string) chart {
	bar := func(label string, share float64, basis results.Basis) point {
		return point{label: label, y: share, low: share, high: share, basis: basis}
	}
	bars, total := []point{bar("with no speedup", results.Rho, results.Given)}, 1.0
	for i, f := range budget.Factors(p.Speedup) {
		total *= f.Size
		bars = append(bars, bar([]string{"after ", "and "}[min(i, 1)]+f.Name, budget.ToleratedShare(total), results.Modelled))
	}
	if p.BadStep > 0 && p.BadStep < 1 {
		bars = append(bars, bar("in a bad step", budget.ToleratedShare(total/p.BadStep), results.Modelled))
	}
	if p.CrowdedShare > 0 {
		bars = append(bars, bar("with light nodes crowded out", p.ToleratedShare, results.Modelled))
	}
	return chart{
		slug: "share", title: "Where the tolerated share goes", command: command, yLabel: "share of all hardware", unit: results.Fraction, series: []series{{"share", bars}},
		caption: "Each factor of the speedup lowers the share that an adversary may have. The last bar is the network's.",
	}
}

// tradeoffChart shows what a longer wait for a commit buys.
func tradeoffChart(p *results.Plan) chart {
	steps, chosen := series{name: "the best for each step"}, series{name: "this plan"}
	for _, t := range p.Tradeoffs {
		steps.points = append(steps.points, exact(t.LatencySeconds, t.ToleratedShare, results.Modelled))
		if t.StepSeconds == p.StepSeconds {
			chosen.points = steps.points[len(steps.points)-1:]
		}
	}
	return chart{
		slug: "tradeoff", title: "The tolerated share against latency", command: p.Command, series: []series{steps, chosen},
		xLabel: "mean time to commit a transaction", xUnit: results.Seconds, logX: true, yLabel: "share of all hardware", unit: results.Fraction,
		caption: "A longer step gives less of itself to the reserve, until the greatest weight holds hosts back. A transaction takes four steps.",
	}
}

// sharesChart sets the columns' tolerated shares side by side.
func sharesChart(columns []column) chart {
	c := chart{slug: "share", title: "The tolerated share", yLabel: "share of all hardware", unit: results.Fraction, series: []series{{name: "share"}},
		caption: "The share that an adversary may have, in the order of the answers. Modelled from measured rates."}
	for _, column := range columns {
		if column.share > 0 {
			bar := exact(0, column.share, results.Modelled)
			bar.label = column.Title
			c.series[0].points = append(c.series[0].points, bar)
		}
	}
	return c
}

func overheadChart(p *results.Profile) chart {
	verification, reserve := series{name: "verification"}, series{name: "the whole reserve"}
	s := leading(p).Settings
	for s.Nodes = 4; s.Nodes <= results.MaxNodes; s.Nodes *= 2 {
		if o, fits := budget.Size(s, []budget.Host{budget.HostOf(p)}); fits {
			verification.points = append(verification.points, withVerifierInterval(exact(float64(s.Nodes), o.VerificationOverhead, results.Modelled), p.VerifySamples))
			reserve.points = append(reserve.points, exact(float64(s.Nodes), o.Reserve.Total()/s.StepSeconds, results.Modelled))
		}
	}
	return chart{
		slug: "overhead", title: "Verification overhead against nodes", command: p.Command, series: []series{verification, reserve},
		xLabel: "nodes", yLabel: "share of the step", unit: results.Fraction, logX: true, logY: true,
		caption: fmt.Sprintf("Modelled from the verifier's measured rate, %s on one thread; whiskers carry its 95%% interval. Above %s no window is left.",
			units.Rate(p.VerifyRate), units.Plural(budget.MaxNodes(leading(p).Settings, []budget.Host{budget.HostOf(p)}), "node")),
	}
}

func speedupChart(p *results.Profile) chart {
	hosts := []budget.Host{budget.HostOf(p)}
	points := budget.Sweep(leading(p).Settings, hosts, budget.Thresholds())
	c := chart{slug: "speedup", title: "The speedup against t", command: p.Command, xLabel: "work threshold t", yLabel: "Byzantine speedup", unit: results.Ratio, logY: true}
	best, found := budget.Best(points)
	if !found {
		return c
	}
	// The margin of format 1 goes with the median rate. That of format 2 does not.
	low, high, _ := stat.Interval(stat.Counted(p.Rate.Samples, p.Rate.Median))
	band := "; the band carries the 95% interval of the measured rate"
	if p.Deadline != nil {
		low, high, band = p.Rate.Median, p.Rate.Median, ""
	}
	at := func(t, speedup float64) point {
		return point{x: t, y: speedup, low: speedup * min(1, low/p.Rate.Median), high: speedup * max(1, high/p.Rate.Median), basis: results.Modelled}
	}
	total, skipping := series{name: fmt.Sprint("S in proof format ", best.ProofFormat.Number())}, series{name: "1/t alone"}
	for _, q := range points {
		if q.Speedup.Total <= 1.75*best.Speedup.Total {
			total.points = append(total.points, at(q.WorkThreshold, q.Speedup.Total))
			skipping.points = append(skipping.points, exact(q.WorkThreshold, q.Speedup.Skipping, results.Modelled))
		}
	}
	c.series = []series{total, skipping, {fmt.Sprintf("best: t = %v", best.WorkThreshold), []point{at(best.WorkThreshold, best.Speedup.Total)}}}
	if p.Deadline != nil {
		fixed := series{name: "S in proof format 1"}
		for _, q := range budget.Sweep(p.Settings, hosts, budget.Thresholds()) {
			if q.Speedup.Total <= 1.75*best.Speedup.Total {
				fixed.points = append(fixed.points, exact(q.WorkThreshold, q.Speedup.Total, results.Modelled))
			}
		}
		c.series = append(c.series, fixed)
	}
	c.caption = fmt.Sprintf("A larger t allows less skipping, but its larger proofs take more of the step. The least speedup is %s, at t = %v and k = %d, which tolerates %s of all hardware. By this build's model%s.",
		units.Factor(best.Speedup.Total), best.WorkThreshold, best.Paths, units.Percent(best.ToleratedShare), band)
	return c
}

// candidateCharts shows the races of a calibration, for a host that has no result file.
func candidateCharts(p *results.Profile) []chart {
	var backends, threads []point
	seen := map[string]bool{}
	for _, candidate := range p.Candidates {
		if !seen[candidate.Backend] {
			backends = append(backends, sampled(candidate.Backend, 0, candidate.Samples))
		} else {
			threads = append(threads, sampled(strings.TrimPrefix(candidate.Describe(), candidate.Backend+" on "), 0, candidate.Samples))
		}
		seen[candidate.Backend] = true
	}
	race := func(slug, title, caption string, bars []point) chart {
		return chart{slug: slug, title: title, caption: caption + whiskers, command: p.Command, yLabel: "calls a second", unit: results.CallsPerSecond, series: []series{{"measured", bars}}}
	}
	return []chart{race("backends", "Backends", "Whole proofs on all threads.", backends), race("threads", "Thread scaling", "Whole proofs with "+p.Backend+".", threads)}
}

func hostsChart(hosts []*host) chart {
	c := chart{
		slug: "hosts", title: "Hosts", command: "sievebench calibrate", yLabel: "calls a second, on all threads", unit: results.CallsPerSecond,
		caption: fmt.Sprintf("The sustained rate of whole proofs, fastest first, for up to %d profiles of each hash function.", maxBars/2) + whiskers,
	}
	for _, hash := range []hashers.Hash{hashers.SHA256, hashers.BLAKE3} {
		s := series{name: string(hash)}
		for _, h := range hosts {
			for _, p := range h.profiles {
				if p.Hash == hash {
					s.points = append(s.points, sampled(h.Name(), 0, stat.Counted(p.Rate.Samples, p.Rate.Median)))
				}
			}
		}
		slices.SortStableFunc(s.points, func(a, b point) int { return cmp.Compare(b.y, a.y) })
		c.series = append(c.series, series{s.name, s.points[:min(len(s.points), maxBars/2)]})
	}
	return c
}
