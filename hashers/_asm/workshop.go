package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

// writeCandidatesCommand is how a workshop calls this program. Each build needs a process, since avo's state is global.
const writeCandidatesCommand = "write-candidates"

// A workshop builds candidates for one kernel into a test binary of package hashers, whose trial_test.go judges them.
// They are laid over the package, so its directory is never touched.
type workshop struct{ kernel, directory string }

// An order is what write-candidates reads.
type order struct {
	Kernel     string
	Candidates [][3][]int // steps, chains and inputs
}

const trialSource = `package hashers

import "testing"

func TestTrial(t *testing.T) { reportTrial(t, %s, %s) }
`

func candidateName(i int) string { return fmt.Sprint("candidate", i) }

func (w workshop) path(name string) string { return filepath.Join(w.directory, name) }

func (w workshop) build(candidates []timetable) (trial, error) {
	if err := w.writeSources(candidates); err != nil {
		return nil, err
	}
	overlay := struct{ Replace map[string]string }{map[string]string{}}
	for _, name := range []string{"candidates.s", "candidates.go", "candidates_test.go"} {
		laidAt, err := filepath.Abs(filepath.Join("..", name))
		if err != nil {
			return nil, err
		}
		overlay.Replace[laidAt] = w.path(name)
	}
	text, err := json.Marshal(overlay)
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(w.path("overlay.json"), text, 0o644); err != nil {
		return nil, err
	}
	return w.try, execute(exec.Command("go", "-C", "..", "test", "-c", "-vet=off", "-ldflags=-s", "-overlay", w.path("overlay.json"), "-o", w.path("trial.exe")))
}

func (w workshop) writeSources(candidates []timetable) error {
	o := order{Kernel: w.kernel}
	var names []string
	for i, t := range candidates {
		o.Candidates, names = append(o.Candidates, [3][]int{t.steps, t.chains, t.inputs}), append(names, candidateName(i))
	}
	text, err := json.Marshal(o)
	if err != nil {
		return err
	}
	self, err := os.Executable()
	if err != nil {
		return err
	}
	generator := exec.Command(self, writeCandidatesCommand, w.path("candidates"))
	generator.Stdin = bytes.NewReader(text)
	if err := execute(generator); err != nil {
		return err
	}
	return os.WriteFile(w.path("candidates_test.go"), fmt.Appendf(nil, trialSource, w.kernel, strings.Join(names, ", ")), 0o644)
}

func (w workshop) try(rounds int) (outcomes []outcome, err error) {
	report := w.path("outcomes.json")
	if err := execute(exec.Command(w.path("trial.exe"), "-test.run=^TestTrial$", fmt.Sprint("-trial-rounds=", rounds), "-trial-report="+report)); err != nil {
		return nil, err
	}
	text, err := os.ReadFile(report)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &outcomes)
	return outcomes, err
}

func execute(command *exec.Cmd) error {
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", filepath.Base(command.Path), err, output)
	}
	return nil
}

// writeCandidates writes one kernel under each timetable of an order, to stem.s and stem.go.
func writeCandidates(stem string, orderText io.Reader) error {
	var o order
	if err := json.NewDecoder(orderText).Decode(&o); err != nil {
		return err
	}
	a := hostArchitecture()
	r, found := a.recipesByName()[o.Kernel]
	if !found {
		return fmt.Errorf("%s has no kernel %q", a.name, o.Kernel)
	}
	for i, numbers := range o.Candidates {
		d := r()
		d.name = candidateName(i)
		d.compile(timetable{numbers[0], numbers[1], numbers[2]})
	}
	return a.write(stem)
}

// hostArchitecture has no recipes on a processor for which there is no assembly.
func hostArchitecture() architecture {
	for _, a := range []architecture{amd64(), arm64()} {
		if a.name == runtime.GOARCH {
			return a
		}
	}
	return architecture{name: runtime.GOARCH}
}

func (a architecture) recipesByName() map[string]recipe {
	byName := map[string]recipe{}
	for _, r := range a.recipes {
		byName[r().name] = r
	}
	return byName
}
