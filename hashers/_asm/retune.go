package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"go/format"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	tableFile      = "timetables.go"
	mostCandidates = 64
)

// retune searches for a faster timetable of each kernel named, and rewrites the table and the assembly for a clear win.
func retune(args []string) error {
	kernels := slices.Sorted(maps.Keys(hostArchitecture().recipesByName()))
	flags := flag.NewFlagSet("retune", flag.ExitOnError)
	duration := flags.Duration("for", 5*time.Minute, "how long to search for each kernel; Ctrl-C stops without a change to it")
	candidates := flags.Int("candidates", 16, "how many timetables each generation tries")
	seed := flags.Uint64("seed", rand.Uint64(), "the seed of the variations")
	flags.Lookup("seed").DefValue = "random"
	flags.Usage = func() {
		fmt.Fprintf(flags.Output(), "Usage: go -C hashers/_asm run . retune [flags] KERNEL...\nKernels: %s\n", strings.Join(kernels, " "))
		flags.PrintDefaults()
	}
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() == 0 {
		flags.Usage()
		return errors.New("name a kernel")
	}
	for _, kernel := range flags.Args() {
		if !slices.Contains(kernels, kernel) {
			return fmt.Errorf("%q is no kernel of this architecture: flags come first, and the kernels are %s", kernel, strings.Join(kernels, " "))
		}
	}
	if *candidates < 1 || *candidates > mostCandidates {
		return fmt.Errorf("-candidates must be 1 to %d", mostCandidates)
	}
	if _, err := os.Stat(tableFile); err != nil {
		return fmt.Errorf("run this in hashers/_asm: %w", err)
	}

	// Ctrl-C ends the search with an error, and not the process, so that the workshop is cleared.
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	directory, err := os.MkdirTemp("", "retune")
	if err != nil {
		return err
	}
	s := search{random: rand.New(rand.NewPCG(*seed, 0)), candidates: *candidates, log: os.Stdout}
	for _, kernel := range flags.Args() {
		if err = retuneKernel(ctx, s, workshop{kernel, directory}, *duration); err != nil {
			break
		}
	}
	return errors.Join(err, os.RemoveAll(directory))
}

func retuneKernel(ctx context.Context, s search, w workshop, duration time.Duration) error {
	fmt.Println(w.kernel)
	s.build = func(candidates []timetable) (trial, error) {
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		return w.build(candidates)
	}
	end := time.Now().Add(duration)
	best, won, err := s.run(timetables[w.kernel], func() bool { return time.Now().Before(end) })
	if err != nil {
		return err
	}
	if !won {
		fmt.Println("  No clear win, so its timetable stays.")
		return nil
	}
	source, err := os.ReadFile(tableFile)
	if err != nil {
		return err
	}
	if source, err = withEntry(source, w.kernel, best); err != nil {
		return err
	}
	if err := os.WriteFile(tableFile, source, 0o644); err != nil {
		return err
	}
	timetables[w.kernel] = best
	if err := execute(exec.Command("go", "run", ".")); err != nil {
		return fmt.Errorf("%s has changed, but go generate ./hashers must still be run: %w", tableFile, err)
	}
	fmt.Printf("  Rewrote its entry in %s, and the assembly.\n", tableFile)
	return nil
}

// withEntry returns the table's source with one kernel's timetable replaced.
func withEntry(source []byte, kernel string, t timetable) ([]byte, error) {
	at := regexp.MustCompile(`(?ms)^\t"` + regexp.QuoteMeta(kernel) + `": \{\r?$.*?^\t\},`).FindIndex(source)
	if at == nil {
		return nil, fmt.Errorf("%s has no entry of several lines for %s, whose best is %+v", tableFile, kernel, t)
	}
	entry := fmt.Sprintf("%q: {\nsteps: %#v,\nchains: %#v,\n", kernel, t.steps, t.chains)
	if len(t.inputs) > 0 {
		entry += fmt.Sprintf("inputs: %#v,\n", t.inputs)
	}
	return format.Source(slices.Concat(source[:at[0]], []byte(entry+"},"), source[at[1]:]))
}
