package results

// Warning is a doubt or a piece of advice. Programs go by its Code and Values, since its Text may be reworded.
// A document lists the texts under warnings, and these under warning_details.
type Warning struct {
	Code WarningCode `json:"code"`
	Text string      `json:"text"`
	// Suite, Section and Host are set if it concerns only one suite, section of an experiment, or host.
	Suite   string `json:"suite,omitempty"`
	Section string `json:"section,omitempty"`
	Host    string `json:"host,omitempty"`
	Values  Values `json:"values,omitempty"`
}

// Values are the figures in a warning, by name, in base units. A share is from 0 to 1.
type Values map[string]float64

// WarningCode names a kind of warning. A reader must expect codes that it does not know.
type WarningCode string

// The codes of warnings about a host, with the names of their values.
const (
	WarnQuota     WarningCode = "quota"      // cores
	WarnCPUSet    WarningCode = "cpuset"     // cores, machine_cores
	WarnMaxProcs  WarningCode = "gomaxprocs" // threads
	WarnThrottled WarningCode = "throttled"
	WarnHeat      WarningCode = "heat"
	WarnGovernor  WarningCode = "governor"
	WarnSteal     WarningCode = "steal"      // share
	WarnOtherLoad WarningCode = "other-load" // share
)

// The codes of warnings about a profile or a plan.
const (
	WarnBackendWrong   WarningCode = "backend-wrong"
	WarnBackendUnclear WarningCode = "backend-unclear"
	WarnBackendSlower  WarningCode = "backend-slower" // factor
	WarnIdleHardware   WarningCode = "idle-hardware"  // factor
	WarnIdleGPU        WarningCode = "idle-gpu"       // calls_per_second
	WarnNoGPU          WarningCode = "no-gpu"
	WarnRateFell       WarningCode = "rate-fell"    // share
	WarnRateNoisy      WarningCode = "rate-noisy"   // share
	WarnShortRun       WarningCode = "short-run"    // steps, needed_steps
	WarnOverran        WarningCode = "overran"      // proofs
	WarnMissedSteps    WarningCode = "missed-steps" // steps
	WarnCapped         WarningCode = "capped"
	WarnNeedsTuning    WarningCode = "needs-tuning" // margin
	WarnCloseAssumed   WarningCode = "close-assumed"
	WarnNarrowWindow   WarningCode = "narrow-window" // window_seconds
	WarnNarrowReserve  WarningCode = "narrow-reserve"
	WarnLink           WarningCode = "link"
	WarnHeavyHost      WarningCode = "heavy-host"  // share
	WarnCrowdedOut     WarningCode = "crowded-out" // safe_weight
	WarnLongFlood      WarningCode = "long-flood"  // seconds
	WarnTooManyNodes   WarningCode = "too-many-nodes"
	WarnGoalMissed     WarningCode = "goal-missed"    // share
	WarnSlowAdversary  WarningCode = "slow-adversary" // calls_per_second
	WarnOutnumbered    WarningCode = "outnumbered"    // devices
	WarnHostFaster     WarningCode = "host-faster"    // factor
)

// The codes of warnings about a run, a figure or a comparison.
const (
	WarnSuiteFailed    WarningCode = "suite-failed"
	WarnSlowRelay      WarningCode = "slow-relay"
	WarnFewSamples     WarningCode = "few-samples" // samples
	WarnNoisy          WarningCode = "noisy"
	WarnHostsDiffer    WarningCode = "hosts-differ"
	WarnHostChanged    WarningCode = "host-changed" // change
	WarnNoReference    WarningCode = "no-reference"
	WarnQuickAndFull   WarningCode = "quick-and-full"
	WarnFiguresMissing WarningCode = "figures-missing" // figures
	// WarnOther is for a text that came with no code.
	WarnOther WarningCode = "other"
)

// Texts returns the text of each warning, in a list that is never nil.
func Texts(warnings []Warning) []string {
	texts := make([]string, len(warnings))
	for i, w := range warnings {
		texts[i] = w.Text
	}
	return texts
}

func addWarnings(texts *[]string, details *[]Warning, more []Warning) {
	*texts, *details = append(*texts, Texts(more)...), append(*details, more...)
}

// coded finds each text's details. The texts decide what is listed, since older programs add and remove only those.
func coded(texts []string, details []Warning) []Warning {
	byText := make(map[string]Warning, len(details))
	for _, w := range details {
		byText[w.Text] = w
	}
	warnings := make([]Warning, len(texts))
	for i, text := range texts {
		w, found := byText[text]
		if !found {
			w = legacyWarning(text)
		}
		warnings[i] = w
	}
	return warnings
}

// Warn adds to both Warnings and WarningDetails.
func (p *Profile) Warn(more ...Warning) { addWarnings(&p.Warnings, &p.WarningDetails, more) }

// CodedWarnings returns each of Warnings with its code, also for a file that was saved with none.
func (p *Profile) CodedWarnings() []Warning { return coded(p.Warnings, p.WarningDetails) }

// Warn adds to both Warnings and WarningDetails.
func (p *Plan) Warn(more ...Warning) { addWarnings(&p.Warnings, &p.WarningDetails, more) }

// CodedWarnings returns each of Warnings with its code, also for a file that was saved with none.
func (p *Plan) CodedWarnings() []Warning { return coded(p.Warnings, p.WarningDetails) }

// Warn adds to both Warnings and WarningDetails.
func (r *Run) Warn(more ...Warning) { addWarnings(&r.Warnings, &r.WarningDetails, more) }

// CodedWarnings returns each of Warnings with its code, also for a file that was saved with none.
func (r *Run) CodedWarnings() []Warning { return coded(r.Warnings, r.WarningDetails) }

// Warn adds to both Warnings and WarningDetails.
func (f *Figure) Warn(more ...Warning) { addWarnings(&f.Warnings, &f.WarningDetails, more) }

// CodedWarnings returns each of Warnings with its code, also for a file that was saved with none.
func (f *Figure) CodedWarnings() []Warning { return coded(f.Warnings, f.WarningDetails) }

// Warn adds to both Warnings and WarningDetails.
func (l *Link) Warn(more ...Warning) { addWarnings(&l.Warnings, &l.WarningDetails, more) }

// CodedWarnings returns each of Warnings with its code, also for a file that was saved with none.
func (l *Link) CodedWarnings() []Warning { return coded(l.Warnings, l.WarningDetails) }

// Warn adds to both Warnings and WarningDetails.
func (c *Comparison) Warn(more ...Warning) { addWarnings(&c.Warnings, &c.WarningDetails, more) }
