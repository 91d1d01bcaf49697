// Package safetext keeps users' text from acting as anything but text.
package safetext

import (
	"strconv"
	"strings"
	"unicode"
)

// Terminal spells out, as Go escapes, whatever could move the cursor, start a line or reorder text.
func Terminal(s string) string {
	var out strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) || unicode.Is(unicode.Join_Control, r) { // Persian and emoji need joiners
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// Markdown is Terminal with every character escaped that could start markup, a table cell, a link or a mention.
func Markdown(s string) string { return markdownEscapes.Replace(Terminal(s)) }

var markdownEscapes = func() *strings.Replacer {
	// Entities break up what code hosts would turn into links even after a backslash.
	pairs := []string{"<", "&lt;", ">", "&gt;", "&", "&amp;", "://", ":&#8203;//", "www.", "www&#8203;.", "@", "@&#8203;"}
	for _, c := range "\\`*_[]#|~!$" {
		pairs = append(pairs, string(c), `\`+string(c))
	}
	return strings.NewReplacer(pairs...)
}()

// Cell is Terminal for a CSV cell, with a leading apostrophe where a spreadsheet would see a formula.
func Cell(s string) string {
	s = Terminal(s)
	if strings.IndexAny(strings.TrimSpace(s), "=+-@") == 0 {
		return "'" + s
	}
	return s
}
