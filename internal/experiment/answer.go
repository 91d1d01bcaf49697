package experiment

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/sievebench/sievebench/internal/units"
)

// mostLines is how many lines of a chart a sentence follows one by one.
const mostLines = 3

// answer says in a sentence what each charted metric did. It is made from the figures alone, so it cannot contradict them.
func (s *section) answer(rows []row) string {
	var sentences []string
	for _, name := range s.charted {
		ofMetric := slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.Metric != name })
		m := s.suite.metric(name)
		phrase := strings.ToUpper(m.Phrase[:1]) + m.Phrase[1:]
		if len(ofMetric) == 0 {
			sentences = append(sentences, phrase+" could not be measured.")
			continue
		}
		lead := max(0, slices.IndexFunc(ofMetric, func(r row) bool { return r.Basis.Observed() }))
		leading := slices.DeleteFunc(slices.Clone(ofMetric), func(r row) bool { return r.Series != ofMetric[lead].Series })
		sentences = append(sentences, phrase+" "+s.course(leading)+againstOthers(leading, ofMetric)+".")
	}
	return strings.Join(sentences, " ")
}

func (r row) value() string { return r.Unit.Format(r.Median) }

func byMedian(a, b row) int { return cmp.Compare(a.Median, b.Median) }

// course follows one series along the swept number that has the most values, or else gives its range.
func (s *section) course(rows []row) string {
	if len(rows) == 1 {
		return "is " + rows[0].value()
	}
	along, found := s.axis()
	others := slices.DeleteFunc(slices.Clone(s.swept), func(k Key) bool { return k.Name == along.Name })
	lines, names := map[string][]row{}, []string{}
	for _, r := range rows {
		name := r.point.describe(others)
		if lines[name] == nil {
			names = append(names, name)
		}
		lines[name] = append(lines[name], r)
	}
	least, most := slices.MinFunc(rows, byMedian), slices.MaxFunc(rows, byMedian)
	if least.value() == most.value() {
		return "is " + least.value() + " throughout"
	}
	if !found || len(lines) > mostLines || len(rows) != len(lines)*len(s.valuesOf(along)) {
		return fmt.Sprintf("ranges from %s (%s) to %s (%s)", least.value(), least.point.describe(s.swept), most.value(), most.point.describe(s.swept))
	}
	byAxis := func(a, b row) int { return cmp.Compare(a.point.Float(along.Name), b.point.Float(along.Name)) }
	var parts []string
	for _, name := range names {
		part := fmt.Sprintf("from %s to %s", slices.MinFunc(lines[name], byAxis).value(), slices.MaxFunc(lines[name], byAxis).value())
		if name != "" {
			part += " (" + name + ")"
		}
		parts = append(parts, part)
	}
	return fmt.Sprintf("goes %s as %s goes from %s to %s", strings.Join(parts, " and "), along.Name,
		along.show(slices.MinFunc(rows, byAxis).point[along.Name]), along.show(slices.MaxFunc(rows, byAxis).point[along.Name]))
}

func (s *section) valuesOf(k Key) map[string]bool {
	values := map[string]bool{}
	for _, p := range s.points {
		values[p[k.Name]] = true
	}
	return values
}

func (s *section) axis() (along Key, found bool) {
	for _, k := range s.swept {
		_, notNumber := strconv.ParseFloat(s.points[0][k.Name], 64)
		if notNumber == nil && (!found || len(s.valuesOf(k)) > len(s.valuesOf(along))) {
			along, found = k, true
		}
	}
	return along, found
}

// againstOthers sets the series that were not observed, such as the model, beside the leading one.
func againstOthers(leading, all []row) string {
	var names []string
	ratios := map[string][]float64{}
	for _, other := range all {
		i := slices.IndexFunc(leading, func(r row) bool { return r.point.String() == other.point.String() })
		if i < 0 || other.Basis.Observed() || other.Series == leading[i].Series || leading[i].Median == 0 {
			continue
		}
		if ratios[other.Series] == nil {
			names = append(names, other.Series)
		}
		ratios[other.Series] = append(ratios[other.Series], other.Median/leading[i].Median)
	}
	var text string
	for _, name := range names {
		text += fmt.Sprintf("; the %s is %s", name, describeRatios(slices.Min(ratios[name]), slices.Max(ratios[name])))
	}
	return text
}

func describeRatios(least, most float64) string {
	percent := func(ratio float64) string { return fmt.Sprintf("%.0f%%", 100*math.Abs(ratio-1)) }
	between := func(a, b string) string { return strings.Join(slices.Compact([]string{a, b}), " to ") }
	switch worst := max(most-1, 1-least); {
	case worst <= 0.05:
		return fmt.Sprintf("within %.0f%% of that", max(1, math.Ceil(100*worst)))
	case most >= 2 || least <= 0.5:
		return between(units.Factor(least), units.Factor(most)) + " that"
	case least >= 1:
		return between(percent(least), percent(most)) + " above that"
	case most <= 1:
		return between(percent(most), percent(least)) + " below that"
	}
	return percent(least) + " below to " + percent(most) + " above that"
}
