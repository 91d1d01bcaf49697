package bench

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/internal/experiment"
	"github.com/sievebench/sievebench/results"
)

// The network suite takes real time, and is run by the command's script.
const everySuite = `repeats = 1
[[run]]
suite = "backends"
backend = ["sha256-stdlib", "blake3-zeebo"]
hash = "sha256"
[[run]]
suite = "threads"
threads = 1
[[run]]
suite = "weights"
weight = 2000
proof_format = [1, 2]
[[run]]
suite = "verify"
paths = [16, 256]
weight = 4000
batch = [1, 4]
[[run]]
suite = "cheat"
paths = 32
weight = 1024
attempts = 3
proof_format = [1, 2]
[[run]]
suite = "sieve"
nodes = 8
steps = 10
[[run]]
suite = "sim"
adversary = ["none", "split"]
steps = 30
[[run]]
suite = "plan"
step = ["10s", "1m"]
proof_format = [1, 2]
`

func TestEverySuiteTakesLists(t *testing.T) {
	dir, l := t.TempDir(), newLab()
	l.timer.seconds = 0.005
	path := filepath.Join(dir, "e.toml")
	if err := os.WriteFile(path, []byte(everySuite), 0o600); err != nil {
		t.Fatal(err)
	}
	e, err := experiment.Read(path, l.suites())
	if err != nil {
		t.Fatal(err)
	}
	session, err := e.Prepare(t.Context(), experiment.Options{Dir: dir, Host: testRunner(t).out.Host})
	if err != nil {
		t.Fatal(err)
	}
	run, err := (&Experiment{ExperimentOptions{Dir: dir}, l, session}).Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	value := func(name string) float64 {
		i := slices.IndexFunc(run.Figures, func(f results.Figure) bool { return f.Name() == name })
		if i < 0 {
			t.Fatalf("there is no %s", name)
		}
		return run.Figures[i].Median
	}
	for _, s := range run.Experiment.Sections {
		if !slices.ContainsFunc(run.Figures, func(f results.Figure) bool { return f.Section == s.Name && f.Metric == s.Charted[0] }) {
			t.Errorf("%s has nothing to chart: %s", s.Name, s.Answer)
		}
	}
	for _, point := range []string{"batch=1/paths=16", "batch=4/paths=256"} {
		name := "/" + point + "/weight=4000/section=verify"
		if ratio := value("verify/bytes/measured"+name) / value("verify/bytes/model"+name); ratio < 0.8 || ratio > 1.2 {
			t.Errorf("at %s a proof has %v of the model's bytes", point, ratio)
		}
	}
	speedup := func(point string) float64 { return value("plan/speedup/model/" + point + "/section=plan") }
	if long := speedup("proof_format=2/step=60"); long >= speedup("proof_format=2/step=10") || long <= 1/0.9 {
		t.Errorf("S is %v for a long step", long)
	}
	if latency := value("consensus/latency/simulated/adversary=none/steps=30/section=consensus"); latency != 3 {
		t.Errorf("with no adversary a block takes %v steps", latency)
	}
	if slices.ContainsFunc(run.Figures, func(f results.Figure) bool { return f.Point["backend"] == "blake3-zeebo" }) {
		t.Error("a backend of another hash function was measured")
	}
}
