package report

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/charmap"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/vgpdf"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/sievebench/sievebench/internal/safetext"
)

// darkStyle recolours the background, text, axes and grid for a reader who prefers a dark page.
const darkStyle = `<style>@media screen and (prefers-color-scheme: dark) {
text { fill: #dfe4ea }
[style="fill:#FFFFFF"] { fill: #1c2229 !important }
[style*="stroke:#000000"] { stroke: #c5ccd5 !important }
[style*="stroke:#E1E1E1"] { stroke: #39424d !important }
}</style>
`

// An svgCanvas notes how wide each text was laid out.
type svgCanvas struct {
	*vgsvg.Canvas
	widths []vg.Length
}

func (c *svgCanvas) FillString(face font.Face, at vg.Point, text string) {
	c.widths = append(c.widths, face.Width(text))
	c.Canvas.FillString(face, at, text)
}

func (c chart) svg() ([]byte, error) {
	height, paint, err := c.layOut()
	if err != nil {
		return nil, err
	}
	canvas := &svgCanvas{Canvas: vgsvg.New(chartWidth, height)}
	paint(canvas)
	var drawn, out strings.Builder
	if _, err := canvas.WriteTo(&drawn); err != nil {
		return nil, err
	}
	// Each text is held to its width, since a reader may have only a wider font, such as DejaVu.
	parts := strings.Split(drawn.String(), "<text ")
	out.WriteString(parts[0])
	for i, part := range parts[1:] {
		fmt.Fprintf(&out, `<text textLength="%.1f" lengthAdjust="spacingAndGlyphs" %s`, canvas.widths[i].Points(), part)
	}
	// Liberation Sans has the metrics of Arial, which more readers have.
	return []byte(strings.NewReplacer(
		`style="font-family:Liberation Sans;`, `style="font-family:Liberation Sans,Arial,sans-serif;`,
		"<svg ", "<!-- "+signature+" -->\n<svg ",
		"</svg>", darkStyle+"</svg>",
	).Replace(out.String())), nil
}

// A pdfCanvas writes text in the one encoding that the embedded font has.
type pdfCanvas struct{ *vgpdf.Canvas }

func (c pdfCanvas) FillString(face font.Face, at vg.Point, text string) {
	var encoded []byte
	for _, r := range text {
		b, known := charmap.Windows1252.EncodeRune(r)
		if !known {
			b = '?'
		}
		encoded = append(encoded, b)
	}
	c.Canvas.FillString(face, at, string(encoded))
}

// pdf draws the chart with its font embedded, as publishers ask.
func (c chart) pdf() ([]byte, error) {
	height, paint, err := c.layOut()
	if err != nil {
		return nil, err
	}
	canvas := pdfCanvas{vgpdf.New(chartWidth, height)}
	paint(canvas)
	var out bytes.Buffer
	_, err = canvas.WriteTo(&out)
	return out.Bytes(), err
}

// csv lists every point in base units, for drawing the chart again with another tool.
func (c chart) csv() ([]byte, error) {
	number := func(x float64) string { return strconv.FormatFloat(x, 'g', -1, 64) }
	rows := [][]string{{"series", "x", "median", "low", "high", "unit", "basis"}}
	for _, s := range c.series {
		for _, p := range s.points {
			x := safetext.Cell(p.label)
			if c.xLabel != "" {
				x = number(p.x)
			}
			rows = append(rows, []string{safetext.Cell(s.name), x, number(p.y), number(p.low), number(p.high), safetext.Cell(string(c.unit)), string(p.basis)})
		}
	}
	var out bytes.Buffer
	err := csv.NewWriter(&out).WriteAll(rows)
	return out.Bytes(), err
}
