package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sievebench/sievebench/internal/atomicfile"
	"github.com/sievebench/sievebench/internal/safetext"
	"github.com/sievebench/sievebench/internal/textfile"
	"github.com/sievebench/sievebench/results"
)

var irreplaceableFormat = regexp.MustCompile(`(?:"|\A)sievebench-(genesis|checkpoint|peer-key)/`)

// isOutputFlag reports whether the flag names one file that its command writes.
func isOutputFlag(f *pflag.Flag) bool {
	return (f.Name == "out" || f.Name == "trace") && placeholderOf(f) != "directory"
}

// guardOutputs runs a command only if its outputs can be written, and so that they destroy nothing that cannot be made again.
func (c *console) guardOutputs(cmd *cobra.Command, args []string, run func() error) error {
	inputs, outputs := slices.Clone(args), []*pflag.Flag{}
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if list, isList := f.Value.(pflag.SliceValue); isList && isPathFlag(f) {
			inputs = append(inputs, list.GetSlice()...)
		} else if isOutputFlag(f) {
			outputs = append(outputs, f)
		} else if isPathFlag(f) {
			inputs = append(inputs, f.Value.String())
		}
	})
	for _, f := range outputs {
		path := f.Value.String()
		if err := atomicfile.Check(path); err != nil {
			return err
		}
		if atomicfile.IsStdout(path) && !c.json {
			c.out.w = c.err // so that a pipe gets the file alone
		}
		settle, err := c.keepIfIrreplaceable(path, inputs)
		if err != nil {
			return fmt.Errorf("--%s: %w", f.Name, err)
		}
		defer settle()
	}
	return run()
}

// keepIfIrreplaceable copies a genesis, a checkpoint, a peer key, or one of the command's own inputs. Once the command has
// ended, settle says where the copy is, or removes it if the file was left alone.
func (c *console) keepIfIrreplaceable(path string, inputs []string) (settle func(), err error) {
	settle = func() {}
	info, err := os.Stat(path)
	if err != nil || atomicfile.IsStream(path) {
		return settle, nil //nolint:nilerr // there is nothing to lose, and writing reports the cause
	}
	if isNodeData(path) {
		return settle, errors.New(path + " is part of a node's data: choose another name")
	}
	old, _ := textfile.Read(path, results.MaxFileSize) // what is not text is none of these
	var what string
	if format := irreplaceableFormat.FindSubmatch(old); format != nil {
		what = "a " + strings.ReplaceAll(string(format[1]), "-", " ")
	} else if slices.ContainsFunc(inputs, func(input string) bool { return isFile(input, info) }) {
		what = "an input of this command"
	} else {
		return settle, nil
	}
	kept, err := atomicfile.Keep(path)
	if err != nil {
		return settle, fmt.Errorf("%s is %s, and is not replaced without a copy: %w", path, what, err)
	}
	return func() {
		if now, _ := textfile.Read(path, results.MaxFileSize); bytes.Equal(now, old) {
			_ = os.Remove(kept) // a spare copy does no harm
			return
		}
		fmt.Fprintln(c.err, safetext.Terminal(fmt.Sprintf("Replaced %s, which was %s. The old one is kept as %s.", path, what, kept)))
	}, nil
}

func isFile(path string, info os.FileInfo) bool {
	other, err := os.Stat(path)
	return err == nil && os.SameFile(other, info)
}

// isNodeData tells a data directory by its node.db. People keep files of their own there too.
func isNodeData(path string) bool {
	dir := filepath.Dir(path)
	if parent := filepath.Base(dir); parent == "segments" || parent == "transactions" {
		dir = filepath.Dir(dir)
	} else if !nodeFileName.MatchString(filepath.Base(path)) {
		return false
	}
	_, err := os.Stat(filepath.Join(dir, "node.db"))
	return err == nil
}

var nodeFileName = regexp.MustCompile(`^(node\.db|peer\.key|peers\.json|ballast|pending.*)$`)
