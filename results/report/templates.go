package report

import (
	_ "embed" // for the templates
	"encoding/base64"
	html "html/template"
	"strings"
	text "text/template"

	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/units"
)

var (
	//go:embed page.html.tmpl
	htmlSource string
	//go:embed page.md.tmpl
	markdownSource string
	//go:embed page.css
	styleSource string

	// A chart goes in as an image and not as inline SVG, so nothing in it could run.
	htmlTemplate = html.Must(html.New("page").Funcs(html.FuncMap{
		"signature": func() string { return signature },
		"plain":     safetext.Terminal,
		"questions": func() []questionText { return questions[:] },
		"plural":    units.Plural,
		"companion": companion,
		"lines":     plainLines,
		"style":     func() html.CSS { return html.CSS(styleSource) },
		"image": func(svg []byte) html.URL {
			return html.URL("data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString(svg))
		},
	}).Parse(htmlSource))

	markdownTemplate = text.Must(text.New("page").Funcs(text.FuncMap{
		"signature": func() string { return signature },
		"plain":     safetext.Markdown,
		"questions": func() []questionText { return questions[:] },
		"plural":    units.Plural,
		"code":      codeSpan,
		"companion": companion,
		"lines":     plainLines,
	}).Parse(markdownSource))
)

// codeSpan fences a command. Inside a span only a backtick has a meaning.
func codeSpan(command string) string {
	return "`" + strings.ReplaceAll(safetext.Terminal(command), "`", "'") + "`"
}

// plainLines splits a file's text into lines that cannot drive a terminal.
func plainLines(file string) (lines []string) {
	for line := range strings.Lines(file) {
		lines = append(lines, safetext.Terminal(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", "  ")))
	}
	return lines
}
