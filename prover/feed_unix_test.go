//go:build unix

package prover

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

const (
	standInVariable = "PROVER_TEST_STAND_IN"
	// The stand-in makes 20 G calls/s, in launches of 20 ms.
	standInLeavesPerSecond = 10e9
	standInLaunch          = 20 * time.Millisecond
)

func TestMain(m *testing.M) {
	if os.Getenv(standInVariable) == "" {
		m.Run()
		return
	}
	if err := pipe.Serve(new(fastHelper), os.Stdin, os.Stdout); err != nil {
		os.Exit(1)
	}
}

// A fastHelper takes as long as a GPU would, and answers with zeros.
type fastHelper struct {
	pipe.Engine
	mu   sync.Mutex
	free time.Time
}

func (h *fastHelper) Subtrees(o pipe.Order) (pipe.Harvest, error) {
	h.mu.Lock()
	done := time.Now().Add(max(0, time.Until(h.free)) + timeAt(standInLeavesPerSecond, float64(o.Count<<o.Height)))
	h.free = done
	h.mu.Unlock()
	time.Sleep(time.Until(done))
	return pipe.Harvest{Roots: make(pipe.Nodes, o.Count)}, nil
}

type fastDevice struct{ *pipe.Client }

func (fastDevice) Ready(hashers.Hash) (Launch, bool) {
	return Launch{uint64(standInLeavesPerSecond * standInLaunch.Seconds()), standInLaunch}, true
}

func (d fastDevice) Distrust(cause error) { d.Stop(cause) }

func processorTime(t *testing.T) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		t.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// The host does all its real work, samples included, and only their verdict is ignored.
func TestMeasureFeedingAFastDevice(t *testing.T) {
	if !*long {
		t.Skip("a measurement: pass -long")
	}
	believeAnyRoot(t)
	for _, step := range []time.Duration{time.Second, 10 * time.Second} {
		helper := exec.Command(os.Args[0])
		helper.Env = append(os.Environ(), standInVariable+"=1")
		client, err := pipe.Start(helper, time.Minute)
		if err != nil {
			t.Fatal(err)
		}
		p := dpow.Params{Hash: hashers.SHA256, Weight: uint64(standInLeavesPerSecond * step.Seconds()), Paths: 343, Format: dpow.Format2}
		ctx, stop := context.WithCancel(t.Context())
		var made uint64
		options := Options{Threads: 1, Devices: []Device{fastDevice{client}}, DevicesOnly: true}
		options.Verify = func(dpow.Params, []byte) error { return errors.New("no proof is to be finished") }
		options.Progress = func(leaves uint64) {
			if made = leaves; made > min(p.Weight/10*9, 3*standInLeavesPerSecond) {
				stop()
			}
		}
		if _, err := hashers.Fastest(p.Hash); err != nil { // its first use takes time
			t.Fatal(err)
		}
		start, before := time.Now(), processorTime(t)
		_, err = Prove(ctx, p, options)
		took, used := time.Since(start), processorTime(t)-before
		stop()
		client.Close()
		if !errors.Is(err, context.Canceled) {
			t.Fatal(err)
		}
		helperUsed := helper.ProcessState.UserTime() + helper.ProcessState.SystemTime()
		floor, fullRate := floorLevel(p.Weight, p.Paths), timeAt(standInLeavesPerSecond, float64(made))
		t.Logf("a step of %v, roots of 2^%d leaves: fed %.1f G calls/s with %.2f cores, and %.2f in the helper; %v for each root",
			step, floor, 2*float64(made)/took.Seconds()/1e9, used.Seconds()/fullRate.Seconds(), helperUsed.Seconds()/fullRate.Seconds(), used/time.Duration(made>>floor))
	}
}
