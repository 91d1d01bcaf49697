package main

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/typedpath"
	"github.com/sievebench/sievebench/internal/units"
)

var takesFiles = regexp.MustCompile(`\b(FILE|PROFILE|OLD)\b`)

// acceptTypedValues makes a command, and those below it, take values as people type them. It goes by each flag's
// type and usage, so a command gets this without asking.
func acceptTypedValues(c *console, cmd *cobra.Command) {
	for _, below := range cmd.Commands() {
		acceptTypedValues(c, below)
	}
	cmd.Flags().VisitAll(acceptTypedValue)
	run := cmd.RunE
	if run == nil {
		return
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if takesFiles.MatchString(cmd.Use) {
			if args, err = fileArguments(cmd, args); err != nil {
				return err
			}
		}
		return c.guardOutputs(cmd, args, func() error { return run(cmd, args) })
	}
}

func fileArguments(cmd *cobra.Command, args []string) (paths []string, err error) {
	for _, arg := range args {
		matches, err := typedpath.Matches(arg)
		if err != nil {
			return nil, fmt.Errorf("argument %.100q: %w", arg, err)
		}
		paths = append(paths, matches...)
	}
	return paths, cmd.ValidateArgs(paths)
}

// A typedValue rewrites what was typed as the one or more values that its flag reads.
type typedValue struct {
	pflag.Value
	rewrite func(string) ([]string, error)
}

func (v typedValue) Set(text string) error {
	values, err := v.rewrite(text)
	for i := 0; i < len(values) && err == nil; i++ {
		err = v.Value.Set(values[i])
	}
	if _, raw := errors.AsType[*strconv.NumError](err); raw {
		return errors.New(wantedOf(v.Type()))
	}
	return err
}

// A typedList is a typedValue that is still known for a list.
type typedList struct {
	typedValue
	pflag.SliceValue
}

func wantedOf(kind string) string {
	switch {
	case kind == "bool":
		return "want true or false"
	case strings.HasPrefix(kind, "float"):
		return "want a number like 2.5"
	case strings.HasSuffix(kind, "Slice"):
		return "want whole numbers like 3,5,2"
	}
	return "want a whole number of a usual size, like 8 or 1e3"
}

func acceptTypedValue(f *pflag.Flag) {
	typed := typedValue{f.Value, rewriterOf(f)}
	if list, isList := f.Value.(pflag.SliceValue); isList {
		f.Value = typedList{typed, list}
	} else {
		f.Value = typed
	}
	if f.DefValue == "0s" || f.DefValue == "[]" { // help hides these only for pflag's own types
		f.DefValue = ""
	}
}

// placeholderOf returns the word that help shows for a flag's value.
func placeholderOf(f *pflag.Flag) string {
	name, _ := pflag.UnquoteUsage(f)
	return name
}

func isPathFlag(f *pflag.Flag) bool {
	name := placeholderOf(f)
	return f.Value.Type() == "path" || f.Name == "out" || name == "file" || name == "directory" || name == "binary"
}

func rewriterOf(f *pflag.Flag) func(string) ([]string, error) {
	switch kind := f.Value.Type(); {
	case f.Name == "label":
		return func(text string) ([]string, error) { return []string{text}, nil }
	case isPathFlag(f):
		return func(text string) ([]string, error) { return rewritePath(f, text) }
	case placeholderOf(f) == "multiaddr" && kind == "stringArray":
		return expanded(splitAddresses)
	case kind == "duration":
		return expanded(rewriteDuration)
	case (kind == "int" || kind == "int64" || kind == "uint64") && strings.Contains(f.Usage, "bytes"):
		return expanded(rewriteSize)
	case kind == "int" || kind == "int64" || kind == "uint64":
		return expanded(rewriteInteger)
	}
	return expanded(func(text string) ([]string, error) { return []string{text}, nil })
}

// expanded refuses a variable that is still in the text, and takes off spaces and quotes.
func expanded(rewrite func(string) ([]string, error)) func(string) ([]string, error) {
	return func(text string) ([]string, error) {
		if err := typedpath.CheckExpanded(text); err != nil {
			return nil, err
		}
		return rewrite(typedpath.Unquote(strings.TrimSpace(text)))
	}
}

func rewritePath(f *pflag.Flag, text string) ([]string, error) {
	switch {
	case text == "" && f.Name == configFlag:
		return []string{""}, nil
	case text == "-" && isOutputFlag(f):
		return []string{"/dev/stdout"}, nil
	}
	path, err := typedpath.Resolve("", text)
	return []string{path}, err
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

func splitAddresses(text string) ([]string, error) {
	if addresses := splitList(text); len(addresses) > 0 {
		return addresses, nil
	}
	return nil, errors.New("the address is empty")
}

func rewriteDuration(text string) ([]string, error) {
	d, err := units.ParseDuration(text)
	return []string{d.String()}, err
}

// rewriteInteger leaves what is no count, such as -1 or 0x10, to the flag.
func rewriteInteger(text string) ([]string, error) {
	if _, err := strconv.ParseUint(text, 10, 64); err == nil && !strings.HasPrefix(text, "0") {
		return []string{text}, nil // it may be too large for a count
	}
	if count, err := units.ParseCount(text); err == nil {
		text = strconv.FormatUint(count, 10)
	}
	return []string{text}, nil
}

func rewriteSize(text string) ([]string, error) {
	size, err := units.ParseSize(text)
	if _, notInteger := strconv.ParseInt(text, 0, 64); err != nil && notInteger == nil {
		return []string{text}, nil
	}
	return []string{strconv.FormatUint(size, 10)}, err
}
