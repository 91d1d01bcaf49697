//go:build linux

package main

import (
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/results"
)

var marginSteps = flag.Uint64("margin-steps", 500, "for how many steps of a second TestMargin runs a node")

// runFor waits without asking the node, which would take time from it.
func (p *process) runFor(steps uint64) results.Speedup {
	p.Helper()
	p.awaitSending()
	time.Sleep(time.Duration(float64(steps) * p.status().StepSeconds * float64(time.Second)))
	return *p.status().Speedup
}

// toggleLoad runs a busy loop on a processor, and stops and continues it every 1 to 10 s.
func (c *cluster) toggleLoad(cpu string) {
	load := exec.Command("taskset", "-c", cpu, "sh", "-c", "while :; do :; done")
	c.must(load.Start())
	c.Cleanup(func() { _, _ = load.Process.Kill(), load.Wait() })
	go func() {
		random := rand.New(rand.NewPCG(1, 2))
		for i := 0; load.Process.Signal([]syscall.Signal{syscall.SIGSTOP, syscall.SIGCONT}[i%2]) == nil; i++ {
			time.Sleep(time.Second + time.Duration(random.Int64N(int64(9*time.Second))))
		}
	}()
}

func TestMarginOfANodeThatProvesUntilItsDeadline(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	for i, name := range []string{"alone", "loaded"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel() // each has a processor of its own, if there are two
			cpus := affinity.Allowed()
			c, cpu := newCluster(t, "--step", "1s"), fmt.Sprint(cpus[i%len(cpus)])
			p := c.define()
			p.wrapper = []string{"taskset", "-c", cpu}
			p.start()
			if name == "loaded" {
				c.toggleLoad(cpu)
			}
			margin, missed := p.runFor(*marginSteps).Margin, p.metric("sievebench_missed_steps_total")
			t.Logf("%s: a mean margin of %.4f over %d steps, of which %v were missed", name, margin, *marginSteps, missed)
			if margin > 1.02 || missed > 0 {
				t.Error("the margin is over 1.02, or a step was missed")
			}
		})
	}
}

// The plan's step is longer than the profile's, as it is by the README.
func TestSpeedupOfANodeIsThatOfItsPlan(t *testing.T) {
	if !*longRuns {
		t.Skip("needs -long")
	}
	dir := t.TempDir()
	profile, planFile := filepath.Join(dir, "profile.json"), filepath.Join(dir, "plan.json")
	for _, args := range [][]string{{"calibrate", "--out", profile}, {"plan", profile, "--nodes", "100", "--step", "30s", "--out", planFile}} {
		if out, err := exec.Command("sievebench", args...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %v\n%s", args, err, out)
		}
	}
	c := newCluster(t, "--profile", planFile)
	plan, err := results.ReadPlan(planFile)
	c.must(err)
	planned, measured := plan.Deadline.Speedup, c.add(1, "--profile", profile).runFor(4)
	t.Logf("S is %.4f of the plan's\nplanned:  %+v\nmeasured: %+v", measured.Total/planned.Total, planned, measured)
	if math.Abs(measured.Total/planned.Total-1) > 0.03 {
		t.Error("that is over 3% off")
	}
}
