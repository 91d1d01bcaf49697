package report

import (
	"errors"
	"fmt"
	"image/color"
	"slices"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/results"
)

// A chart is drawn narrow, so that its text stays legible on a phone.
const (
	chartWidth  vg.Length = 380
	lineHeight  vg.Length = 230
	rowHeight   vg.Length = 15
	chartMargin vg.Length = 8
	// A curve with more points than this gets a band in place of markers and whiskers.
	mostMarkers = 20
)

var (
	typeface = font.Font{Typeface: "Liberation", Variant: "Sans", Size: 10.5}
	// The Okabe-Ito colours, which colour-blind readers can tell apart.
	palette = [maxSeries]color.NRGBA{
		{0, 114, 178, 255}, {213, 94, 0, 255}, {0, 158, 115, 255}, {204, 121, 167, 255},
		{230, 159, 0, 255}, {86, 180, 233, 255}, {130, 130, 130, 255}, {160, 150, 30, 255},
	}
	markers      = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.RingGlyph{}}
	dashPatterns = [][]vg.Length{{5, 3}, {1.5, 2.5}, {9, 3, 1.5, 3}}
	gridColor    = color.Gray{225}
)

// shorten fits users' text into a label. The SVG canvas escapes what remains.
func shorten(label string, most int) string {
	if runes := []rune(safetext.Terminal(label)); len(runes) > most {
		return string(runes[:most-1]) + "…"
	}
	return safetext.Terminal(label)
}

// layOut returns the chart's height, and a function that paints it on a canvas of that height and chartWidth.
func (c chart) layOut() (vg.Length, func(vg.CanvasSizer), error) {
	p := plot.New()
	for _, style := range []*text.Style{&p.X.Label.TextStyle, &p.Y.Label.TextStyle, &p.X.Tick.Label, &p.Y.Tick.Label, &p.Legend.TextStyle} {
		style.Font = typeface
	}
	p.X.Label.Padding, p.Y.Label.Padding = 4, 4
	legend := p.Legend
	legend.Left, legend.Top, legend.Padding = true, true, 3
	addTo, height := c.addLines, lineHeight
	if c.xLabel == "" {
		addTo, height = c.addBars, 3*rowHeight+c.barPitch()*vg.Length(c.bars())
	}
	if err := addTo(p, &legend); err != nil {
		return 0, nil, fmt.Errorf("chart %s: %w", c.slug, err)
	}
	legendHeight := legend.Rectangle(draw.Canvas{}).Size().Y + chartMargin
	return height + legendHeight + 2*chartMargin, func(canvas vg.CanvasSizer) {
		whole := draw.New(canvas)
		whole.SetColor(color.White) // a code host's theme need not be the system's
		whole.Fill(whole.Path())
		inner := draw.Crop(whole, chartMargin, -2*chartMargin, chartMargin, -chartMargin)
		p.Draw(draw.Crop(inner, 0, 0, legendHeight, 0))
		legend.Draw(draw.Crop(inner, 0, 0, 0, -height-chartMargin))
	}, nil
}

// intervals adapts points to the plotters of whiskers.
type intervals struct {
	plotter.XYs
	plotter.Errors
}

func (i intervals) XError(n int) (below, above float64) { return i.Errors[n].Low, i.Errors[n].High }
func (i intervals) YError(n int) (below, above float64) { return i.XError(n) }

func (i *intervals) add(x, y float64, p point) {
	i.XYs, i.Errors = append(i.XYs, plotter.XY{X: x, Y: y}), append(i.Errors, struct{ Low, High float64 }{p.y - p.low, p.high - p.y})
}

func (c chart) addLines(p *plot.Plot, legend *plot.Legend) error {
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = gridColor, gridColor
	p.Add(grid)
	var xs []float64
	named := map[string]bool{}
	for i, s := range c.series {
		var data intervals
		var upper, lower plotter.XYs
		for _, q := range s.points {
			c.logY = c.logY && q.y-(q.y-q.low) > 0 // as the whisker's end is computed
			data.add(q.x, q.y, q)
			xs, upper, lower = append(xs, q.x), append(upper, plotter.XY{X: q.x, Y: q.high}), append(lower, plotter.XY{X: q.x, Y: q.low})
		}
		slices.Reverse(lower)
		line, dots, lineErr := plotter.NewLinePoints(data)
		bars, barErr := plotter.NewYErrorBars(data)
		band, bandErr := plotter.NewPolygon(append(upper, lower...))
		if err := errors.Join(lineErr, barErr, bandErr); err != nil {
			return err
		}
		look := c.styleOf(i)
		tint, basis := palette[look.group], s.points[0].basis
		line.Color, line.Width, bars.Color = tint, 1.5, tint
		dots.Color, dots.Shape, dots.Radius = tint, markers[look.kind%len(markers)], 2.5
		band.Color, band.Width = color.NRGBA{tint.R, tint.G, tint.B, 50}, 0
		if !basis.Observed() {
			line.Dashes = c.dashesOf(i)
		}
		var shown []plot.Thumbnailer
		switch {
		case len(s.points) > mostMarkers:
			p.Add(band, line)
			shown = append(shown, line)
		case len(s.points) == 1:
			dots.Radius = 4
			p.Add(bars, dots)
			shown = append(shown, dots)
		case !basis.Observed() && s.points[0].low == s.points[0].high:
			p.Add(line)
			shown = append(shown, line)
		default:
			p.Add(line, bars, dots)
			shown = append(shown, line, dots)
		}
		if name := look.kindName; len(c.groups) == 0 {
			legend.Add(withBasis(name, basis), shown...)
		} else if !named[name] {
			named[name] = true
			legend.Add(withBasis(name, basis), inGrey(shown)...)
		}
	}
	for i, group := range c.groups {
		legend.Add(shorten(group, 56), &plotter.Line{LineStyle: draw.LineStyle{Color: palette[i], Width: 5}})
	}
	p.X.Label.Text, p.Y.Label.Text = shorten(c.xLabel, 50), shorten(c.yLabel, 40)
	layOutX(&p.X, xs, c.xUnit, c.logX)
	layOutValues(&p.Y, c.unit, c.logY)
	return nil
}

func (c chart) styleOf(series int) style {
	if c.styles == nil {
		return style{group: series, kind: series, kindName: c.series[series].name}
	}
	return c.styles[series]
}

// dashesOf tells apart the kinds of line that share a colour.
func (c chart) dashesOf(series int) []vg.Length {
	earlier := map[int]bool{}
	for i, look := range c.styles {
		if look.kind < c.styles[series].kind && !c.series[i].points[0].basis.Observed() {
			earlier[look.kind] = true
		}
	}
	return dashPatterns[len(earlier)%len(dashPatterns)]
}

// withBasis names a series in a legend, with its basis unless the name says as much.
func withBasis(name string, basis results.Basis) string {
	if strings.HasPrefix(string(basis), name) {
		return shorten(string(basis), 12)
	}
	return shorten(name, 44) + " (" + shorten(string(basis), 12) + ")"
}

// inGrey returns a line's legend marks with no colour of their own.
func inGrey(marks []plot.Thumbnailer) (grey []plot.Thumbnailer) {
	tint := color.Gray{130}
	for _, mark := range marks {
		switch mark := mark.(type) {
		case *plotter.Line:
			line := *mark
			line.Color = tint
			grey = append(grey, &line)
		case *plotter.Scatter:
			dots := *mark
			dots.Color = tint
			grey = append(grey, &dots)
		}
	}
	return grey
}
