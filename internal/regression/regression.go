// Package regression judges whether figures changed between two sets of runs by more than the host's
// drift could explain. It works on plain values: package results reads the files, and words the verdicts.
package regression

// A Kind says how a figure depends on the host.
type Kind int

// The kinds. Only a Fraction or a Count may be zero.
const (
	Amount Kind = iota // such as bytes or steps
	Timed              // a time or a rate
	Ratio
	Fraction
	Count
)

// A Figure is one observed quantity of a run, with its samples and the interval of their median.
type Figure struct {
	Name, Suite, Series, Axis, Unit string
	X                               float64
	Kind                            Kind
	// A figure that is not Directed is never a regression.
	Directed, LowerIsBetter bool
	Samples, Peaks          []float64
	Median, Low, High       float64
	// Reference is the rate of fixed work that was timed in turn with this figure, if any was.
	Reference *Figure
}

// A Run is what one build showed at one time.
type Run struct {
	Figures []*Figure
	// OtherLoad is the share of the host that others took meanwhile.
	OtherLoad float64
}

// Options say how to judge.
type Options struct {
	// Threshold is the smallest change that counts, as a share.
	Threshold float64
	// Interleaved says that old and new runs took turns on one host.
	Interleaved bool
}

// A Verdict is what the judge makes of one figure.
type Verdict string

// The verdicts.
const (
	Unchanged Verdict = "unchanged"
	Unclear   Verdict = "unclear"
	Improved  Verdict = "improved"
	Regressed Verdict = "regressed"
)

// A Change is how one figure moved. Net has the host's part taken out, and may lie from NetLow to NetHigh.
type Change struct {
	Name, Unit           string
	Old, New, Change, P  float64
	Verdict              Verdict
	Net, NetLow, NetHigh float64
}

// A Judgement is the verdict on every figure that both sides have.
type Judgement struct {
	Changes []Change
	// Missing names the old figures that the new runs lack.
	Missing []string
	// HostShift is the logarithm of the change in the host's speed, read from the references if ByReference is set.
	HostShift   float64
	ByReference bool
	// Blind is set if some verdict rests on no evidence of drift.
	Blind bool
}

// Judge sets each directed figure against its namesake. Runs with none in common are an error.
func Judge(before, after []Run, o Options) (Judgement, error) {
	pairs, missing, err := pairUp(before, after)
	if err != nil {
		return Judgement{}, err
	}
	j, result := newJudge(pairs, o), Judgement{Missing: missing}
	for _, p := range pairs {
		result.Changes = append(result.Changes, j.judge(p))
	}
	result.HostShift, result.ByReference = j.wholeHost()
	result.Blind = j.blind
	return result, nil
}
