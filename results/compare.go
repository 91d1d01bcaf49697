package results

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/regression"
)

// Verdict is what a comparison makes of one figure.
type Verdict string

// The verdicts. A change counts only beyond the threshold, and beyond what drift between runs could
// explain. Unclear means that the runs cannot tell.
const (
	Unchanged Verdict = "unchanged"
	Unclear   Verdict = "unclear"
	Improved  Verdict = "improved"
	Regressed Verdict = "regressed"
)

// Change compares one figure of two runs.
type Change struct {
	Name string  `json:"name"`
	Unit Unit    `json:"unit"`
	Old  float64 `json:"old"`
	New  float64 `json:"new"`
	// Change is New/Old − 1, or 1 for a rise from zero.
	Change float64 `json:"change"`
	// P is the p-value of the Mann-Whitney test on the samples. It knows nothing of drift between runs.
	P       float64 `json:"p"`
	Verdict Verdict `json:"verdict"`
	// Net is the change that the verdict rests on, with the host's own taken out. Drift and noise
	// leave room for any from NetLow to NetHigh.
	Net     float64 `json:"net"`
	NetLow  float64 `json:"net_low"`
	NetHigh float64 `json:"net_high"`
}

// Comparison is what changed between two runs, or two sets of runs.
type Comparison struct {
	Threshold   float64  `json:"threshold"`
	Regressions []Change `json:"regressions"`
	// Changes has every figure that was compared.
	Changes     []Change `json:"changes"`
	HostsDiffer bool     `json:"hosts_differ"`
	// HostChange is how much faster the whole host was in the new runs, or 0 if that is within the threshold.
	HostChange     float64   `json:"host_change"`
	Warnings       []string  `json:"warnings"`
	WarningDetails []Warning `json:"warning_details,omitempty"`
}

// CompareOptions say how to compare.
type CompareOptions struct {
	// Threshold is the smallest change that counts, as a share such as 0.05.
	Threshold float64
	// Interleaved says that old and new runs took turns on one host, so that its drift fell on both alike.
	Interleaved bool
}

// Compare is CompareRuns for one run of each build.
func Compare(before, after *Run, threshold float64) (Comparison, error) {
	return CompareRuns([]*Run{before}, []*Run{after}, CompareOptions{Threshold: threshold})
}

// CompareRuns sets each measured figure that has a direction against its namesake, allowing for the
// host's drift as docs/benchmarks.md describes. Three runs or more of a build show its spread between
// runs. Runs with no such figure in common are an error, never a pass.
func CompareRuns(before, after []*Run, o CompareOptions) (Comparison, error) {
	c := Comparison{Threshold: o.Threshold, Regressions: []Change{}, Warnings: []string{}}
	all := slices.Concat(before, after)
	err := checked(func(k *checker) {
		k.notNegative("the threshold", o.Threshold)
		for _, run := range all {
			run.check(k)
		}
	})
	if err != nil {
		return c, err
	}
	j, err := regression.Judge(forJudging(before), forJudging(after), regression.Options(o))
	if err != nil {
		return c, err
	}
	for _, judged := range j.Changes {
		change := Change{
			Name: judged.Name, Unit: Unit(judged.Unit), Old: judged.Old, New: judged.New, Change: judged.Change, P: judged.P,
			Verdict: Verdict(judged.Verdict), Net: judged.Net, NetLow: judged.NetLow, NetHigh: judged.NetHigh,
		}
		c.Changes = append(c.Changes, change)
		if change.Verdict == Regressed {
			c.Regressions = append(c.Regressions, change)
		}
	}
	c.noteHosts(all)
	c.noteDrift(j)
	if slices.ContainsFunc(all, func(r *Run) bool { return r.Quick != all[0].Quick }) {
		c.Warn(Warning{Code: WarnQuickAndFull, Text: "Only some of the runs are quick ones, whose samples are smaller. Compare like with like."})
	}
	if n := len(j.Missing); n > 0 {
		c.Warn(Warning{Code: WarnFiguresMissing, Values: Values{"figures": float64(n)},
			Text: fmt.Sprintf("%d of the old figures are not in the new run and were not compared, such as %s.", n, j.Missing[0])})
	}
	return c, nil
}

var kinds = map[Unit]regression.Kind{
	Seconds: regression.Timed, CallsPerSecond: regression.Timed, PerSecond: regression.Timed,
	Ratio: regression.Ratio, Fraction: regression.Fraction, Count: regression.Count,
}

// forJudging gives the judge each run's observed figures, and the load that it warns of.
func forJudging(runs []*Run) []regression.Run {
	judged := make([]regression.Run, len(runs))
	for i, run := range runs {
		byName := make(map[string]*regression.Figure, len(run.Figures))
		for _, f := range run.Figures {
			byName[f.Name()] = &regression.Figure{
				Name: f.Name(), Suite: f.Suite, Series: f.Series, Axis: f.Axis, X: f.X, Unit: string(f.Unit), Kind: kinds[f.Unit],
				Directed: f.Better != "", LowerIsBetter: f.Better == Lower,
				Samples: f.Samples, Peaks: f.Peaks, Median: f.Median, Low: f.Low, High: f.High,
			}
		}
		for _, f := range run.Figures {
			if !f.Basis.Observed() {
				continue
			}
			figure := byName[f.Name()]
			if reference := byName[f.Reference]; reference != nil && reference.Unit == string(CallsPerSecond) {
				figure.Reference = reference
			}
			judged[i].Figures = append(judged[i].Figures, figure)
		}
		for _, w := range run.CodedWarnings() {
			if w.Code == WarnOtherLoad || w.Code == WarnSteal {
				judged[i].OtherLoad += max(0, w.Values["share"])
			}
		}
	}
	return judged
}

func (c *Comparison) noteHosts(runs []*Run) {
	first := runs[0].Host
	for _, run := range runs[1:] {
		if hardware, _ := first.Changes(run.Host); len(hardware) > 0 {
			c.Warn(Warning{Code: WarnHostsDiffer, Text: "The hosts differ, so the changes need not be the code's: " + strings.Join(hardware, "; ") + "."})
		} else if first.Label != run.Host.Label {
			c.Warn(Warning{Code: WarnHostsDiffer, Text: fmt.Sprintf("The hosts differ in their labels, though not in hardware: %q and %q.", first.Label, run.Host.Label)})
		} else {
			continue
		}
		c.HostsDiffer = true
		return
	}
}

func (c *Comparison) noteDrift(j regression.Judgement) {
	if change := math.Expm1(j.HostShift); math.Abs(change) > c.Threshold {
		c.HostChange = change
		how := fmt.Sprintf("%.0f%% %s", 100*math.Abs(change), map[bool]string{true: "faster", false: "slower"}[change > 0])
		text := "The whole host changed: it ran the reference work " + how + " in the new run. That is not counted for or against the code."
		if !j.ByReference {
			text = "Nearly all timed figures are about " + how + ", as when the whole host changes. With no reference in both runs, " +
				"that cannot be told from a change in code that they share: use bench --against."
		}
		c.Warn(Warning{Code: WarnHostChanged, Text: text, Values: Values{"change": change}})
	}
	if j.Blind {
		c.Warn(Warning{Code: WarnNoReference, Text: "The runs have no reference, and too few timed figures to show how the host drifted, so a verdict may be the host's doing."})
	}
}
