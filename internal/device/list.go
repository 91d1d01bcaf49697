// Package device lets a prover use OpenCL devices. Each runs in a helper program, sievebench-opencl, and is tested,
// tuned and watched from here.
package device

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
)

const (
	helperName = "sievebench-opencl"
	// How long a helper may take to list devices, to build kernels, and to answer once they are built.
	listWithin, buildWithin, answerWithin = 30 * time.Second, 5 * time.Minute, 5 * time.Second

	cpuID, allID, openCLPrefix = "cpu", "all", "opencl:"
)

// Listing is what the host has, or the part that it lacks.
type Listing struct {
	Devices []Listed  `json:"devices"`
	Missing pipe.Part `json:"missing,omitempty"`
	Reason  string    `json:"reason,omitempty"`

	kernels string
}

// Listed is one device.
type Listed struct {
	ID        string `json:"id"`
	Name      string `json:"name"`
	Driver    string `json:"driver"`
	GPU       bool   `json:"gpu"`
	Available bool   `json:"available"`
	Reason    string `json:"reason,omitempty"`
}

// List asks the helper for the host's devices.
func List(ctx context.Context) Listing {
	client, err := startHelper()
	if err != nil {
		return Listing{Devices: []Listed{}, Missing: pipe.Helper, Reason: err.Error()}
	}
	defer client.Close()
	inventory, err := client.List(ctx)
	if err != nil {
		return Listing{Devices: []Listed{}, Missing: pipe.Helper, Reason: fmt.Sprintf("%s cannot list the devices: %v", helperName, err)}
	}
	listing := Listing{Devices: []Listed{}, Missing: inventory.Missing, Reason: inventory.Reason, kernels: inventory.Kernels}
	for i, info := range inventory.Devices {
		listing.Devices = append(listing.Devices, Listed{idOf(i), info.Name, info.Driver, info.GPU, info.Unusable == "", info.Unusable})
	}
	return listing
}

// gpus returns the indices of the GPUs that can be used.
func (l Listing) gpus() (indices []int) {
	for i, d := range l.Devices {
		if d.GPU && d.Available {
			indices = append(indices, i)
		}
	}
	return indices
}

func idOf(index int) string { return openCLPrefix + strconv.Itoa(index) }

func startHelper() (*pipe.Client, error) {
	path, err := findHelper()
	if err != nil {
		return nil, err
	}
	helper := exec.Command(path)
	// PoCL would otherwise compile again for each group size, in the middle of a proof. A user's own setting comes later, and wins.
	helper.Env = append([]string{"POCL_WORK_GROUP_SPECIALIZATION=0"}, os.Environ()...)
	client, err := pipe.Start(helper, listWithin)
	if err != nil {
		return nil, fmt.Errorf("the helper program cannot start, and on Linux needs glibc: %w", err)
	}
	return client, nil
}

func findHelper() (string, error) {
	if self, err := os.Executable(); err == nil {
		resolved, _ := filepath.EvalSymlinks(self) // "" on an error, which is skipped
		for _, program := range []string{resolved, self} {
			if path, err := exec.LookPath(filepath.Join(filepath.Dir(program), helperName)); program != "" && err == nil {
				return path, nil
			}
		}
	}
	path, err := exec.LookPath(helperName)
	if err != nil {
		return "", fmt.Errorf("the helper program %s is neither beside sievebench nor on the path: take it from the release, or build ./cmd/%[1]s", helperName)
	}
	return path, nil
}

// A selection is what the values of --device name.
type selection struct {
	cpu, all bool
	indices  []int
}

// CheckIDs returns why these cannot be the values of --device, or nil.
func CheckIDs(ids []string) error {
	_, err := parseIDs(ids)
	return err
}

func parseIDs(ids []string) (s selection, err error) {
	s.cpu = len(ids) == 0
	for _, typed := range ids {
		id := strings.ToLower(strings.TrimSpace(typed))
		number, isOpenCL := strings.CutPrefix(id, openCLPrefix)
		index, err := strconv.ParseUint(number, 10, 16)
		switch {
		case id == cpuID:
			s.cpu = true
		case id == allID:
			s.cpu, s.all = true, true
		case isOpenCL && err == nil:
			s.add(int(index))
		default:
			return s, fmt.Errorf("unknown device %.40q: use cpu, all, or an ID like opencl:0 from sievebench devices", typed)
		}
	}
	return s, nil
}

func (s *selection) add(index int) {
	if !slices.Contains(s.indices, index) {
		s.indices = append(s.indices, index)
	}
}

// Idle returns the GPUs that the host has and ids leave out, each with its remembered rate, or 0.
// With measure, one that has no such rate is tested and tuned, which takes seconds.
func Idle(ctx context.Context, ids []string, hash hashers.Hash, measure bool) (idle []Status) {
	chosen, err := parseIDs(ids)
	if err != nil || chosen.all {
		return nil
	}
	listing := List(ctx)
	for _, index := range listing.gpus() {
		if slices.Contains(chosen.indices, index) {
			continue
		}
		gpu := listing.Devices[index]
		known, found := recall(identity{gpu.Name, gpu.Driver, hash, listing.kernels})
		status := Status{ID: gpu.ID, Name: gpu.Name, Driver: gpu.Driver, CallsPerSecond: known.CallsPerSecond}
		if measure && !found {
			if set, err := Open(ctx, []string{gpu.ID}, hash, Config{}); err == nil {
				status.CallsPerSecond = set.Status()[0].CallsPerSecond
				set.Close()
			}
		}
		idle = append(idle, status)
	}
	return idle
}

// IdleHint tells the user of idle GPUs, or is "".
func IdleHint(idle []Status) string {
	if len(idle) == 0 {
		return ""
	}
	var names []string
	for _, gpu := range idle {
		names = append(names, fmt.Sprintf("%s (%s)", gpu.Name, gpu.ID))
	}
	return fmt.Sprintf("This host leaves %s idle, which an adversary would not: pass --device all.", strings.Join(names, " and "))
}
