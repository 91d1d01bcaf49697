package main

import (
	"errors"
	"fmt"
	"iter"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/internal/tomlfile"
	"github.com/sievebench/sievebench/internal/typedpath"
)

const (
	configFlag        = "config"
	variablePrefix    = "SIEVEBENCH_"
	maxConfigFileSize = 256 << 10
)

// A filePath in a configuration file is relative to that file.
type filePath string

func pathFlag(target *string) *filePath { return (*filePath)(target) }

func (p *filePath) Type() string   { return "path" }
func (p *filePath) String() string { return string(*p) }

func (p *filePath) Set(text string) error {
	*p = filePath(text)
	return nil
}

func variableOf(flag string) string {
	return variablePrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

func settableFlags(flags *pflag.FlagSet) (all []*pflag.Flag) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Name != "help" {
			all = append(all, f)
		}
	})
	return all
}

func isListFlag(f *pflag.Flag) bool {
	_, is := f.Value.(pflag.SliceValue)
	return is
}

// setFlag gives a flag its values as the command line would. A list may have none.
func setFlag(f *pflag.Flag, values []string) error {
	f.Changed = true
	for _, value := range values {
		if err := f.Value.Set(value); err != nil {
			return fmt.Errorf("is %.100q: %w", value, err)
		}
	}
	return nil
}

// meansNothing is true of the empty values that templates leave behind, unless one turns a default off.
func meansNothing(f *pflag.Flag, text string) bool {
	return strings.TrimSpace(text) == "" && (f.Value.Type() != "string" || f.DefValue == "")
}

// fillFlags sets each flag that was not given from its variable, or else from the file that --config names.
func fillFlags(flags *pflag.FlagSet, environment []string) error {
	variables := ownVariables(environment)
	for _, f := range settableFlags(flags) {
		text, has := variables[variableOf(f.Name)]
		text = typedpath.Unquote(strings.TrimSpace(text))
		if !has || f.Changed || meansNothing(f, text) {
			continue
		}
		values := []string{text}
		if isListFlag(f) {
			values = splitList(text)
		}
		if err := setFlag(f, values); err != nil {
			return fmt.Errorf("%s %w", variableOf(f.Name), err)
		}
	}
	file := flags.Lookup(configFlag).Value.String()
	if file == "" {
		return nil
	}
	text, err := textfile.Read(file, maxConfigFileSize)
	if err == nil {
		err = fillFromTOML(flags, text, filepath.Dir(file))
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return nil
}

func ownVariables(environment []string) map[string]string {
	variables := map[string]string{}
	for _, entry := range environment {
		if name, value, _ := strings.Cut(entry, "="); strings.HasPrefix(name, variablePrefix) {
			variables[name] = value
		}
	}
	return variables
}

// misspeltVariables yields those that are nearly a flag's. Others pass, since Kubernetes sets some with this prefix.
func misspeltVariables(flags *pflag.FlagSet, environment []string) iter.Seq2[string, string] {
	return func(yield func(name, meant string) bool) {
		for _, name := range slices.Sorted(maps.Keys(ownVariables(environment))) {
			meant := nearestFlag(flags, strings.TrimPrefix(name, variablePrefix))
			if meant != "" && variableOf(meant) != name && !yield(name, variableOf(meant)) {
				return
			}
		}
	}
}

// nearestFlag returns "" if none is within two letters.
func nearestFlag(flags *pflag.FlagSet, name string) string {
	var names []string
	for _, f := range settableFlags(flags) {
		names = append(names, f.Name)
	}
	return tomlfile.Nearest(strings.TrimLeft(name, "-"), names)
}

func fillFromTOML(flags *pflag.FlagSet, text []byte, dir string) error {
	document, err := tomlfile.Decode(string(text))
	if err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(document)) {
		f := flags.Lookup(key)
		if _, isTable := document[key].(map[string]any); isTable {
			return fmt.Errorf("%.60q is a table, and the file has none: put each key at the top, as its flag is spelt", key)
		}
		if f == nil || key == "help" || key == configFlag {
			if meant := nearestFlag(flags, key); meant != "" && meant != configFlag {
				return fmt.Errorf("unknown key %.60q: did you mean %q?", key, meant)
			}
			return fmt.Errorf("unknown key %.60q: the keys are the other flags of sievebench node --help", key)
		}
		values, err := flagValues(f, document[key], dir)
		if err == nil && !f.Changed && len(values) > 0 {
			err = setFlag(f, values)
		}
		if err != nil {
			return fmt.Errorf("%s %w", key, err)
		}
	}
	return nil
}

// flagValues spells a TOML value as the command line would.
func flagValues(f *pflag.Flag, value any, dir string) (values []string, err error) {
	items, isArray := value.([]any)
	if !isArray {
		items = []any{value}
	} else if !isListFlag(f) {
		return nil, errors.New("takes one value, and not a list")
	}
	isPath := isPathFlag(f)
	for _, item := range items {
		text, isText := item.(string)
		switch {
		case !isText && (isPath || isListFlag(f) || f.Value.Type() == "string"):
			return nil, errors.New("must be text in quotes")
		case strings.ContainsFunc(text, unicode.IsControl):
			return nil, fmt.Errorf("is %.100q, with a control character: %s", text, tomlfile.BackslashAdvice)
		case isText && meansNothing(f, text):
			continue
		case isPath && f.Changed: // it is overridden, and need not resolve
		case isPath:
			path, err := typedpath.Resolve(dir, text)
			if err != nil {
				return nil, fmt.Errorf("is %.100q: %w", text, err)
			}
			text = path
		case !isText:
			text = tomlfile.Spell(item)
		}
		values = append(values, text)
	}
	return values, nil
}
