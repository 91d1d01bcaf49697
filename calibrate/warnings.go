package calibrate

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// profileWarnings are those that follow from a calibration's figures.
func profileWarnings(p *results.Profile) (warnings []results.Warning) {
	leading, weight := p.Parameters, p.Weight
	if p.Deadline != nil {
		leading, weight = p.Deadline.Parameters, p.Deadline.Weight
	}
	if weight == p.MaxWeight {
		warnings = append(warnings, results.Warning{Code: results.WarnCapped,
			Text: "The weight is capped at w_max, which leaves this host's power unused. Raise --max-weight, or shorten --step."})
	}
	return slices.Concat(warnings, narrowWindowWarning(leading), tuningWarning(p), shortRunWarning(p.Rate, p.WindowSeconds), slowAdversaryWarning(p.Adversary, p.Rate.Median))
}

// planWarnings are those of a plan in one format.
func planWarnings(p *results.Plan, fleet []Group) (warnings []results.Warning) {
	warn := func(code results.WarningCode, host string, values results.Values, text string) {
		warnings = append(warnings, results.Warning{Code: code, Host: host, Values: values, Text: text})
	}
	var fastest float64
	for i, h := range p.Hosts {
		if h.Share >= results.Rho {
			warn(results.WarnHeavyHost, h.Name, results.Values{"share": h.Share}, fmt.Sprintf(
				"%s has %s of the weight, which reaches ρ: a fault in it alone can break safety. Add nodes, or run it with a lower --weight.", h.Name, units.Percent(h.Share)))
		}
		if h.Weight < p.SafeWeight {
			warn(results.WarnCrowdedOut, h.Name, results.Values{"safe_weight": float64(p.SafeWeight)}, fmt.Sprintf(
				"%s is lighter than %s, so a flood can crowd it out. The tolerated share counts its weight as the adversary's: leave it out, or use a faster host.", h.Name, units.Count(p.SafeWeight)))
		}
		if h.Weight == p.MaxWeight {
			warn(results.WarnCapped, h.Name, nil, fmt.Sprintf("%s is capped at w_max, which leaves its power unused. Raise --max-weight, or shorten --step.", h.Name))
		}
		profile := fleet[i].Profile
		fastest = max(fastest, profile.Rate.Median)
		if p.ProofFormat != dpow.Format2 {
			warnings = append(warnings, tuningWarning(profile)...)
		} else if profile.Deadline == nil {
			warn(results.WarnCloseAssumed, h.Name, nil, fmt.Sprintf("The profile of %s has no stopped proofs, so its margin is assumed. Calibrate it again to measure that.", h.Name))
		}
	}
	if p.Flood.Seconds > p.StepSeconds {
		warn(results.WarnLongFlood, "", results.Values{"seconds": p.Flood.Seconds}, fmt.Sprintf(
			"A flood of the lightest messages would take %s, longer than a step, so the links would never be idle. Raise --least-weight or --bandwidth.", units.Seconds(p.Flood.Seconds)))
	}
	if p.Nodes > core.MaxCoffer {
		warn(results.WarnTooManyNodes, "", nil, fmt.Sprintf("A header names at most %s messages, so sievebench node cannot run a network this large.", units.Count(core.MaxCoffer)))
	}
	warnings = slices.Concat(warnings, narrowWindowWarning(p.Parameters), slowAdversaryWarning(p.Adversary, fastest))
	seen := map[string]bool{}
	return slices.DeleteFunc(warnings, func(w results.Warning) (repeat bool) {
		repeat, seen[w.Text] = seen[w.Text], true
		return repeat
	})
}

// tuningWarning is for a margin in format 1 that a node with a fixed weight would not keep.
func tuningWarning(p *results.Profile) []results.Warning {
	if !strings.HasSuffix(p.Command, "--tune") && p.Rate.Safe <= pace.UntunedShare*p.Rate.Median {
		return nil
	}
	margin := p.Rate.Median / p.Rate.Safe
	return []results.Warning{{Code: results.WarnNeedsTuning, Host: p.Host.Name(), Values: results.Values{"margin": margin}, Text: fmt.Sprintf(
		"In proof format 1, %s keeps its margin of %.3f only if it runs node --tune. Without that, a node's margin is at least %.3f.", p.Host.Name(), margin, 1/pace.UntunedShare)}}
}

func narrowWindowWarning(p results.Parameters) []results.Warning {
	if p.WindowSeconds >= p.StepSeconds/2 {
		return nil
	}
	term := budget.LargestTerm(p.Reserve)
	return []results.Warning{{Code: results.WarnNarrowWindow, Values: results.Values{"window_seconds": p.WindowSeconds}, Text: fmt.Sprintf(
		"Under half of the step is left for proving, and the largest loss is to %s. Use a longer --step, or try %s.", term.Name, term.Remedy)}}
}

// shortRunWarning says what so few windows can show, or nothing if there were enough.
func shortRunWarning(rate results.Rate, window float64) []results.Warning {
	steps := rate.Seconds / window
	if steps >= budget.TellingSteps {
		return nil
	}
	remedy := "A longer --duration sees more."
	if enough := budget.Duration(math.Ceil(budget.TellingSteps*window/10) * 10); enough <= MaxDuration {
		remedy = fmt.Sprintf("--duration %v would show it.", enough)
	}
	return []results.Warning{{Code: results.WarnShortRun, Values: results.Values{"steps": steps, "needed_steps": budget.TellingSteps}, Text: fmt.Sprintf(
		"The run lasted %s (%s windows), too short to show the worst step in 100, which takes %d. Slower drift is not in the bad step, and format 1 holds back %s for it. %s",
		units.Seconds(rate.Seconds), units.Number(steps), budget.TellingSteps, units.Percent(budget.Allowance(rate.Seconds)), remedy)}}
}

// slowAdversaryWarning catches a rate that was pasted without its unit.
func slowAdversaryWarning(a *results.Adversary, hostRate float64) []results.Warning {
	if a.Basis != results.Given || a.CallsPerSecond >= hostRate {
		return nil
	}
	return []results.Warning{{Code: results.WarnSlowAdversary, Values: results.Values{"calls_per_second": a.CallsPerSecond}, Text: fmt.Sprintf(
		"The adversary's device, at %s, is slower than a correct host. If the rate is from hashcat, give its unit too, like --adversary-rate '7015.9 MH/s'.", units.Rate(a.CallsPerSecond))}}
}
