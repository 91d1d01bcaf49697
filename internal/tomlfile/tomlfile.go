// Package tomlfile decodes TOML that people wrote by hand, and explains their mistakes.
package tomlfile

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/agext/levenshtein"
	"github.com/pelletier/go-toml/v2"
)

// BackslashAdvice is for text in which a backslash was taken for an escape.
const BackslashAdvice = `write a Windows path in single quotes, like 'C:\node\data'`

// A Table holds whatever TOML does: text, numbers, truth values, dates, lists and tables.
type Table = map[string]any

// Decode takes text with any line ends.
func Decode(text string) (Table, error) {
	text = strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text)
	var document Table
	if err := toml.Unmarshal([]byte(text), &document); err != nil {
		return nil, explain(err, text)
	}
	return document, nil
}

func explain(err error, text string) error {
	cause := strings.TrimPrefix(err.Error(), "toml: ")
	decoding, located := errors.AsType[*toml.DecodeError](err)
	if !located {
		return fmt.Errorf("not valid TOML: %.200s", cause)
	}
	number, _ := decoding.Position()
	lines := strings.Split(text, "\n")
	advice := `write each line like key = "value", with text, durations and units in straight quotes`
	switch line := lines[min(max(number, 1), len(lines))-1]; {
	case strings.Contains(cause, "already"):
		advice = `give a key once, and several values like key = ["…", "…"]`
	case strings.Contains(line, "\u00a0"):
		advice = "it has a no-break space, as text from a web page may: type a plain one"
	case strings.Contains(line, `\`):
		advice = BackslashAdvice
	}
	return fmt.Errorf("line %d is not valid TOML (%.200s): %s", number, cause, advice)
}

// Spell writes one value as it would be typed on a command line.
func Spell(value any) string {
	if number, isFloat := value.(float64); isFloat {
		return strconv.FormatFloat(number, 'f', -1, 64)
	}
	return fmt.Sprint(value)
}

// Nearest returns the name that a key may be a misspelling of, or "" if none is within two letters.
func Nearest(key string, names []string) (nearest string) {
	plain := func(s string) string { return strings.ToLower(strings.ReplaceAll(s, "_", "-")) }
	least := 3
	for _, name := range names {
		if distance := levenshtein.Distance(plain(key[:min(len(key), 100)]), plain(name), nil); distance < least {
			nearest, least = name, distance
		}
	}
	return nearest
}
