package report

import (
	"cmp"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

const (
	// mostGroups is how many colours a chart of lines has. More go on in another chart.
	mostGroups = 6
	// An axis is logarithmic if its values span these factors.
	logSpanX, logSpanY = 8, 20
)

// A sweep is one section of an experiment, with its figures.
type sweep struct {
	results.Section
	figures []results.Figure
}

// number reads a parameter's value, if an axis can hold it.
func number(value string) (float64, bool) {
	x, err := strconv.ParseFloat(value, 64)
	return x, err == nil && (x == 0 || x >= 1e-30 && x <= 1e30)
}

// shown writes a parameter's value for a reader. A number comes with the parameter's name.
func shown(p results.Parameter, value string) string {
	x, isNumber := number(value)
	switch {
	case !isNumber:
		return value
	case p.Unit != "":
		value = p.Unit.Format(x)
	case x >= 1e4 && x == math.Trunc(x) && x < 1e15:
		value = units.Count(int64(x))
	}
	return spoken(p.Name) + " " + value
}

// spoken turns a key or a metric into words.
func spoken(name string) string { return strings.NewReplacer("_", " ", "-", " ").Replace(name) }

func joined(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), ", ")
}

// describe gives a figure's swept parameters, but for one.
func (s sweep) describe(f results.Figure, but string) string {
	var parts []string
	for _, p := range s.Swept {
		if p.Name != but {
			parts = append(parts, shown(p, f.Point[p.Name]))
		}
	}
	return joined(parts...)
}

// fixed gives the parameters that the figures state and that are not swept.
func (s sweep) fixed() string {
	if len(s.figures) == 0 {
		return ""
	}
	var parts []string
	point := s.figures[0].Point
	for _, name := range slices.Sorted(maps.Keys(point)) {
		if slices.ContainsFunc(s.Swept, func(p results.Parameter) bool { return p.Name == name }) {
			continue
		}
		p := results.Parameter{Name: name}
		if i := slices.IndexFunc(s.Fixed, func(p results.Parameter) bool { return p.Name == name }); i >= 0 {
			p = s.Fixed[i]
		}
		if _, isNumber := number(point[name]); isNumber {
			parts = append(parts, shown(p, point[name]))
		} else {
			parts = append(parts, spoken(name)+" "+point[name])
		}
	}
	return strings.Join(parts, "; ")
}

var notInFileName = regexp.MustCompile(`[^a-z0-9]+`)

// charts draws each charted metric against each swept parameter.
func (s sweep) charts() (charts []chart) {
	for _, metric := range s.Charted {
		figures := slices.DeleteFunc(slices.Clone(s.figures), func(f results.Figure) bool { return f.Metric != metric })
		if len(figures) == 0 {
			continue
		}
		for _, p := range s.Swept {
			slug := strings.Trim(notInFileName.ReplaceAllString(strings.ToLower(s.Name+"-"+metric+"-"+p.Name), "-"), "-")
			blank := chart{
				slug: cmp.Or(slug[:min(len(slug), 80)], "sweep"), title: capitalised(spoken(metric)) + " against " + spoken(p.Name),
				yLabel: spoken(metric), unit: figures[0].Unit, caption: sweepCaption(figures),
			}
			if isScale(figures, p) {
				charts = append(charts, s.lineCharts(blank, figures, p)...)
			} else {
				charts = append(charts, s.barCharts(blank, figures, p)...)
			}
		}
	}
	return charts
}

func capitalised(text string) string {
	for _, first := range text {
		return strings.Replace(text, string(first), strings.ToUpper(string(first)), 1)
	}
	return text
}

func sweepCaption(figures []results.Figure) (caption string) {
	if slices.ContainsFunc(figures, func(f results.Figure) bool { return f.Basis == results.Simulated }) {
		caption = "Simulated, and not measured on a network."
	} else if !slices.ContainsFunc(figures, func(f results.Figure) bool { return f.Basis == results.Measured }) {
		caption = capitalised(string(figures[0].Basis)) + ", and not measured."
	}
	if slices.ContainsFunc(figures, func(f results.Figure) bool { return f.Low < f.High }) {
		caption += " Whiskers are 95% intervals of the median, or the range of under six samples."
	}
	return strings.TrimSpace(caption)
}

// isScale reports whether a line through a parameter's values means anything. It does not through words, or through formats 1 and 2.
func isScale(figures []results.Figure, p results.Parameter) bool {
	onlyOneOrTwo := p.Unit == ""
	for _, f := range figures {
		x, isNumber := number(f.Point[p.Name])
		if !isNumber {
			return false
		}
		onlyOneOrTwo = onlyOneOrTwo && (x == 1 || x == 2)
	}
	return !onlyOneOrTwo
}

// grouped divides figures by a key, in the order in which the keys first come.
func grouped(figures []results.Figure, key func(results.Figure) string) (keys []string, groups [][]results.Figure) {
	at := map[string]int{}
	for _, f := range figures {
		k := key(f)
		if _, found := at[k]; !found {
			at[k], keys, groups = len(keys), append(keys, k), append(groups, nil)
		}
		groups[at[k]] = append(groups[at[k]], f)
	}
	return keys, groups
}

func seriesOf(f results.Figure) string { return cmp.Or(f.Series, string(f.Basis)) }

// kindsOf names the series that a chart has room for.
func kindsOf(figures []results.Figure) []string {
	kinds, _ := grouped(figures, seriesOf)
	return kinds[:min(len(kinds), maxSeries)]
}

// lineCharts gives each combination of the other parameters a colour, which its model shares.
func (s sweep) lineCharts(blank chart, figures []results.Figure, along results.Parameter) (charts []chart) {
	blank.xLabel, blank.xUnit = spoken(along.Name), along.Unit
	kinds := kindsOf(figures)
	names, groups := grouped(figures, func(f results.Figure) string { return s.describe(f, along.Name) })
	for first := 0; first < len(groups); first += mostGroups {
		c := blank
		if len(groups) > 1 {
			c.groups = names[first:min(first+mostGroups, len(groups))]
		}
		var xs, ys []float64
		for i, group := range groups[first:min(first+mostGroups, len(groups))] {
			for kind, kindName := range kinds {
				line := lineOf(group, kindName, along)
				if len(line) == 0 {
					continue
				}
				look := style{group: i, kind: kind, kindName: kindName}
				if len(groups) == 1 {
					look.group = kind
				}
				c.series, c.styles = append(c.series, series{joined(kindName, names[first+i]), line}), append(c.styles, look)
				for _, p := range line {
					xs, ys = append(xs, p.x), append(ys, p.y)
				}
			}
		}
		c.logX, c.logY = spans(xs, logSpanX), spans(ys, logSpanY)
		charts = append(charts, c)
	}
	return charts
}

func lineOf(figures []results.Figure, kind string, along results.Parameter) (line []point) {
	for _, f := range figures {
		if seriesOf(f) == kind && len(line) < maxPoints {
			p := pointOf(f)
			p.x, _ = number(f.Point[along.Name])
			line = append(line, p)
		}
	}
	slices.SortStableFunc(line, func(a, b point) int { return cmp.Compare(a.x, b.x) })
	return line
}

func spans(values []float64, factor float64) bool {
	return len(values) > 0 && slices.Min(values) > 0 && slices.Max(values) >= factor*slices.Min(values)
}

// barCharts sets the values of a parameter side by side, each with the bars of all its series.
func (s sweep) barCharts(blank chart, figures []results.Figure, along results.Parameter) (charts []chart) {
	kinds := kindsOf(figures)
	_, byOthers := grouped(figures, func(f results.Figure) string { return s.describe(f, along.Name) })
	labels, points := grouped(slices.Concat(byOthers...), func(f results.Figure) string {
		return joined(shown(along, f.Point[along.Name]), s.describe(f, along.Name))
	})
	for first, each := 0, maxBars/len(kinds); first < len(points); first += each {
		c, bars, row := blank, make([][]point, len(kinds)), 0.0
		for i := first; i < min(first+each, len(points)); i++ {
			for kind, kindName := range kinds {
				if at := slices.IndexFunc(points[i], func(f results.Figure) bool { return seriesOf(f) == kindName }); at >= 0 {
					bar := pointOf(points[i][at])
					bar.label, bar.x = labels[i], row
					bars[kind], row = append(bars[kind], bar), row+1
				}
			}
		}
		for kind, own := range bars {
			if len(own) > 0 {
				c.series, c.styles = append(c.series, series{withBasis(kinds[kind], own[0].basis), own}), append(c.styles, style{})
			}
		}
		charts = append(charts, c)
	}
	return charts
}
