package device

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

// Under the helper's name, the test binary is a stand-in for it.
func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) != helperName {
		m.Run()
		return
	}
	if err := pipe.Serve(new(standIn), os.Stdin, os.Stdout); err != nil {
		os.Exit(1)
	}
}

// neverOutrun is a remembered rate that keeps a device from being tuned again.
const neverOutrun = 1e12

const faultFileVariable = "STAND_IN_FAULT_FILE"

var standInIdentity = identity{"Stand-in", "None 1.0", hashers.BLAKE3, "stand-in"}

// useStandIn puts a tuned stand-in on the path, and returns how to give it a fault, even while it runs.
func useStandIn(t *testing.T) (setFault func(string)) {
	dir := t.TempDir()
	self, err := os.Executable()
	if err == nil {
		err = os.Symlink(self, filepath.Join(dir, helperName))
	}
	if err != nil {
		t.Skip(err)
	}
	t.Setenv("PATH", dir)
	t.Setenv(faultFileVariable, filepath.Join(dir, "fault"))
	useEmptyCache(t)
	known, found := readTuning("testdata/tuning-v1.json", standInIdentity)
	if !found {
		t.Fatal("the fixture cannot be read")
	}
	known.CallsPerSecond = neverOutrun
	remember(standInIdentity, known)
	return func(fault string) {
		if err := os.WriteFile(filepath.Join(dir, "fault"), []byte(fault), 0o600); err != nil {
			t.Error(err)
		}
	}
}

func useEmptyCache(t *testing.T) {
	dir := t.TempDir()
	for _, variable := range []string{"XDG_CACHE_HOME", "HOME", "LocalAppData"} {
		t.Setenv(variable, dir)
	}
}

// A standIn is two GPUs and a device that cannot be used. It computes on the processor.
type standIn struct {
	mu    sync.Mutex
	setup pipe.Setup
}

// has reports whether the test has asked for that fault. Only the first device has any.
func (s *standIn) has(fault string) bool {
	text, _ := os.ReadFile(os.Getenv(faultFileVariable))
	return s.setup.Device == 0 && strings.Contains(string(text), fault)
}

func (s *standIn) List() pipe.Inventory {
	if s.has("no driver") {
		return pipe.Inventory{Missing: pipe.Driver, Reason: "no driver is installed"}
	}
	gpu := pipe.Info{Name: standInIdentity.Name, Driver: standInIdentity.Driver, GPU: true, NativeWidth: 1}
	return pipe.Inventory{Devices: []pipe.Info{gpu, gpu, {Name: "Old", GPU: true, Unusable: "no compiler"}}, Kernels: standInIdentity.Kernels}
}

func (s *standIn) Configure(setup pipe.Setup) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.setup = setup
	return nil
}

func (s *standIn) Subtrees(o pipe.Order) (pipe.Harvest, error) {
	s.mu.Lock()
	if s.has("dies") {
		fmt.Fprintln(os.Stderr, "the driver is gone")
		os.Exit(3)
	}
	defer s.mu.Unlock()
	opening := o.Indices != nil
	switch {
	case s.has("hangs"):
		time.Sleep(time.Hour)
	case s.has("babbles"):
		fmt.Print("\x05driver says hello\n")
	case s.has("fails"):
		return pipe.Harvest{}, errors.New("out of resources")
	case s.has("slow, most at width 1"):
		time.Sleep(time.Duration(o.Count<<o.Height) * 10 * time.Microsecond / time.Duration(s.setup.Width*s.setup.Width))
	}
	for i := range o.Count - len(o.Indices) {
		o.Indices = append(o.Indices, o.First+uint64(i))
	}
	backend, err := hashers.Fastest(s.setup.Hash)
	if err != nil {
		return pipe.Harvest{}, err
	}
	forest, h := backend.NewForest(o.Seed), pipe.Harvest{Roots: make([]hashers.Node, o.Count)}
	err = forest.Roots(context.Background(), h.Roots, o.Height, o.Indices)
	h.Ticket, h.Found = forest.Least(), forest.Least().Beats(hashers.Ticket{Output: o.Least})
	switch {
	case s.has("wrong ticket"):
		h.Found, h.Ticket.Output = true, hashers.Node{}
	case s.has("too few roots"):
		h.Roots = h.Roots[1:]
	case s.has("wrong roots"), s.has("wrong if tall") && min(o.Height, s.setup.Height) >= 10, s.has("wrong if large") && o.Count<<o.Height > 1000:
		for i := range h.Roots {
			h.Roots[i][0]++
		}
	case s.has("one wrong root") && !opening:
		h.Roots[len(h.Roots)/2][0]++
	}
	return h, err
}

func (s *standIn) PayToll(o pipe.TollOrder) (pipe.Payment, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	wrong := s.has("wrong toll")
	for n := o.First; n < o.First+o.Count; n++ {
		if _, paid := o.Toll.Key(s.setup.Hash, o.Seed, n); paid != wrong {
			return pipe.Payment{Toll: n, Found: true}, nil
		}
	}
	return pipe.Payment{}, nil
}
