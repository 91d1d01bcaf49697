package report

import (
	"cmp"
	"slices"

	"github.com/sievebench/sievebench/results"
)

const (
	whiskers = " Whiskers are 95% intervals of the median."
	dashes   = " Dashed lines are not measured."

	networkSuite, consensusSuite = "network", "consensus"
)

// A runChart is a chart of the figures of some metrics of one suite, along one axis or none.
type runChart struct {
	suite, axis string
	metrics     []string
	chart
}

var runChartList = []runChart{
	{"backends", "", []string{"proof", "kernel", "vector-limit"}, chart{slug: "backends", title: "Backends", yLabel: "calls a second, on one thread",
		caption: "Each backend in a whole proof and in its bare kernel. The vector limit is the host's rate of 512-bit additions over the operations that a call takes." + whiskers}},
	{"backends", "", []string{"proof-of-own-limit", "kernel-of-own-limit"}, chart{slug: "limit", title: "How near each backend's limit", yLabel: "rate over the backend's own limit",
		caption: "A backend's own limit is the host's measured rate of independent instructions of its kind, over the number that a call takes. Ratios within each round." + whiskers}},
	// This one is for runs that have no backend's own limit.
	{"backends", "", []string{"proof-of-limit", "kernel-of-limit"}, chart{slug: "limit", title: "How near the vector limit", yLabel: "rate over the vector limit",
		caption: "Ratios within each round. Only the AVX-512 kernels can come near this limit." + whiskers}},
	{"threads", "threads", []string{"proof"}, chart{slug: "threads", title: "Thread scaling", xLabel: "threads", yLabel: "calls a second",
		caption: "Whole proofs, from one thread to twice the cores." + whiskers}},
	{"weights", "weight", []string{"time"}, chart{slug: "proving-time", title: "Time to prove", xLabel: "weight w (leaves)", yLabel: "time", logX: true, logY: true,
		caption: "One proof on all cores, from a cold start." + whiskers}},
	{"weights", "weight", []string{"allocated"}, chart{slug: "proving-memory", title: "Memory to prove", xLabel: "weight w (leaves)", yLabel: "bytes allocated", logX: true,
		caption: "All that one proof allocates, which bounds its peak. Its stored rows grow with √w, up to 32 MiB." + whiskers}},
	{"verify", "paths", []string{"time"}, chart{slug: "verify-paths", title: "Time to verify, against k", xLabel: "paths k", yLabel: "time for one proof", logX: true, logY: true,
		caption: "On one thread, at a weight of 262,144." + whiskers}},
	{"verify", "weight", []string{"time"}, chart{slug: "verify-weight", title: "Time to verify, against w", quoted: true, xLabel: "weight w (leaves)", yLabel: "time for one proof", logX: true,
		caption: "On one thread, at the default k." + whiskers}},
	{"verify", "weight", []string{"bytes"}, chart{slug: "proof-size", title: "Proof size", xLabel: "weight w (leaves)", yLabel: "bytes", logX: true,
		caption: "Paths share their upper nodes, so a proof is smaller than k·log w nodes of 16 bytes." + whiskers + dashes}},
	{"verify", "", []string{"of-kernel"}, chart{slug: "verify-kernel", title: "Verifying against the bare kernel", yLabel: "rate over the kernel's",
		caption: "Calls a second while verifying, over those of the same backend's innermost loop. Ratios within each round." + whiskers}},
	{"cheat", "paths", []string{"acceptance"}, chart{slug: "cheating", title: "Cheating, measured against theory", xLabel: "paths k", yLabel: "share of cheats accepted",
		caption: "A real cheater against the real verifier, at t = 0.6 and w = 16,384. The paper's bound holds for one try, and not for a cheater that retries." + whiskers + dashes}},
	{"cheat", "paths", []string{"speedup"}, chart{slug: "cheating-speedup", title: "What cheating earns", xLabel: "paths k", yLabel: "speedup, in calls", logX: true, logY: true,
		caption: "A cheater that retries until it wins, beside 1/t for the t at which that k is sound." + whiskers + dashes}},
	{"sieve", "steps", []string{"bootstrap"}, chart{slug: "bootstrap", title: "Bootstrap cost", xLabel: "history (steps)", yLabel: "time", logX: true, logY: true,
		caption: "Bootstrap-Sieve for 100 nodes, without verifying proofs." + whiskers}},
	{"sieve", "nodes", []string{"online"}, chart{slug: "online", title: "Cost of a step", xLabel: "nodes", yLabel: "time", logX: true, logY: true,
		caption: "Online-Sieve and MMR, without verifying proofs." + whiskers}},
	{consensusSuite, "", []string{"latency"}, chart{slug: "latency", title: "Latency under each adversary", yLabel: "steps to commit a correct block",
		caption: "Simulated, and not measured on a network." + whiskers}},
	{networkSuite, "", []string{"of-plan"}, chart{slug: "network", title: "A real network against its plan", yLabel: "measured over planned",
		caption: "Real nodes on loopback. A ratio of 1 is a perfect prediction." + whiskers}},
	{networkSuite, "", []string{"speedup"}, chart{slug: "network-speedup", title: "A real network's speedup", yLabel: "Byzantine speedup",
		caption: "A sample is one step." + whiskers}},
}

// proofsChart opens a report that has no profile.
var proofsChart = runChart{"backends", "", []string{"proof"}, chart{slug: "proofs", title: "Whole proofs", yLabel: "calls a second, on one thread", caption: "Each backend's rate." + whiskers}}

// runCharts returns those that have points, and of two with one slug the first.
func runCharts(run *results.Run) (charts []chart) {
	for _, spec := range runChartList {
		if c := spec.of(run); c.hasPoints() && !slices.ContainsFunc(charts, func(other chart) bool { return other.slug == c.slug }) {
			charts = append(charts, c)
		}
	}
	return charts
}

func (spec runChart) shows(f results.Figure) bool {
	return f.Suite == spec.suite && f.Section == "" && f.Axis == spec.axis && slices.Contains(spec.metrics, f.Metric)
}

func (spec runChart) hasPointsIn(run *results.Run) bool {
	return slices.ContainsFunc(run.Figures, spec.shows)
}

func (spec runChart) of(run *results.Run) chart {
	c := spec.chart
	c.command, c.suite = run.Command, spec.suite
	at := map[string]int{}
	for _, f := range run.Figures {
		if !spec.shows(f) {
			continue
		}
		// Lines are told apart by their subject, and bars by their metric or else their basis.
		name := f.Series
		if spec.axis == "" && len(spec.metrics) > 1 {
			name = f.Metric
		} else if spec.axis == "" {
			name = string(pointOf(f).basis)
		}
		if _, found := at[name]; !found {
			at[name], c.series = len(c.series), append(c.series, series{name: name})
		}
		s := &c.series[at[name]]
		s.points, c.unit = append(s.points, pointOf(f)), f.Unit
	}
	for _, s := range c.series {
		slices.SortStableFunc(s.points, func(a, b point) int { return cmp.Compare(a.x, b.x) })
	}
	return c
}
