package report

import (
	"errors"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
)

func (c chart) bars() (n int) {
	for _, s := range c.series {
		n += len(s.points)
	}
	return n
}

// barPitch gives a few bars more room.
func (c chart) barPitch() vg.Length {
	if c.bars() <= 6 {
		return 1.5 * rowHeight
	}
	return rowHeight
}

func (c chart) addBars(p *plot.Plot, legend *plot.Legend) error {
	grid := plotter.NewGrid()
	grid.Horizontal.Color, grid.Vertical.Color = nil, gridColor
	p.Add(grid)
	var ticks plot.ConstantTicks
	for i, s := range c.series {
		for j, q := range s.points {
			// Rows go downwards, and an axis upwards. In a sweep, each model's bar follows its measurement's.
			row := -float64(len(ticks) + 1)
			if c.styles != nil {
				row = -q.x - 1
			}
			ticks = append(ticks, plot.Tick{Value: row, Label: shorten(q.label, 28)})
			bar, err := c.addBar(p, q, row)
			if err != nil {
				return err
			}
			bar.Color = palette[i]
			if j == 0 && len(c.series) > 1 {
				legend.Add(shorten(s.name, 44), bar)
			}
		}
	}
	p.Y.Min, p.Y.Max, p.Y.Tick.Marker, p.Y.Tick.Length = -float64(len(ticks))-0.5, -0.5, ticks, 0
	p.X.Label.Text = shorten(c.yLabel, 40)
	layOutValues(&p.X, c.unit, false)
	return nil
}

// addBar adds one with its figure, and its whisker if it has an interval.
func (c chart) addBar(p *plot.Plot, q point, row float64) (*plotter.BarChart, error) {
	var data intervals
	data.add(q.y, row, q)
	bar, barErr := plotter.NewBarChart(plotter.Values{q.y}, 0.7*c.barPitch())
	whisker, whiskerErr := plotter.NewXErrorBars(data)
	label, labelErr := plotter.NewLabels(plotter.XYLabels{XYs: plotter.XYs{{X: q.high, Y: row}}, Labels: []string{brief(c.unit, q.y)}})
	if err := errors.Join(barErr, whiskerErr, labelErr); err != nil {
		return nil, err
	}
	bar.Horizontal, bar.XMin, bar.LineStyle.Width = true, row, 0
	label.Offset, label.TextStyle[0].Font = vg.Point{X: 4, Y: -3.5}, typeface
	p.Add(bar, label)
	if q.low < q.high {
		p.Add(whisker)
	}
	return bar, nil
}
