package calibrate

import (
	"cmp"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"

	"github.com/klauspost/cpuid/v2"

	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/buildinfo"
	"github.com/sievebench/sievebench/results"
)

// hashingFeatures are those that decide which backends run.
var hashingFeatures = []cpuid.FeatureID{cpuid.SSSE3, cpuid.AVX2, cpuid.AVX512F, cpuid.AVX512BW, cpuid.SHA, cpuid.ASIMD, cpuid.SHA2}

// A system is where Linux tells of the host. On other systems every file is missing, and the facts are unknown.
type system struct{ fs.FS }

func realSystem() system {
	if runtime.GOOS != "linux" {
		return system{embed.FS{}}
	}
	return system{os.DirFS("/")}
}

// text returns a file's content, or nothing if it cannot be read.
func (s system) text(name string) string {
	content, _ := fs.ReadFile(s, strings.TrimPrefix(name, "/"))
	return strings.TrimSpace(string(content))
}

// field returns what follows key on the first line of a file that starts with it.
func (s system) field(name, key string) string {
	for line := range strings.Lines(s.text(name)) {
		if rest, found := strings.CutPrefix(line, key); found {
			return strings.Trim(rest, " \t\n:")
		}
	}
	return ""
}

func cpuFile(cpu int, name string) string {
	return "sys/devices/system/cpu/cpu" + strconv.Itoa(cpu) + "/" + name
}

// ThisHost describes the machine that the program runs on.
func ThisHost(label string) results.Host { return realSystem().host(label, affinity.Allowed()) }

func (s system) host(label string, allowed []int) results.Host {
	h := results.Host{
		Label: label, Features: []string{}, Cores: runtime.NumCPU(), Quota: s.quota(), Governor: results.Unknown,
		CPU: cmp.Or(strings.TrimSpace(cpuid.CPU.BrandName), s.field("proc/cpuinfo", "model name"), results.Unknown),
		OS:  runtime.GOOS, Arch: runtime.GOARCH, Go: runtime.Version(), Build: buildinfo.Name(),
	}
	if cpuid.CPU.Family > 0 && runtime.GOARCH == "amd64" { // hypervisors give many generations one name
		h.CPU += fmt.Sprintf(", family %d model %d", cpuid.CPU.Family, cpuid.CPU.Model)
	}
	for _, feature := range hashingFeatures {
		if cpuid.CPU.Supports(feature) {
			h.Features = append(h.Features, strings.ToLower(feature.String()))
		}
	}
	if len(allowed) > 0 {
		h.Cores, h.PhysicalCores = len(allowed), len(s.onePerCore(allowed))
		h.Governor = cmp.Or(s.text(cpuFile(allowed[0], "cpufreq/scaling_governor")), results.Unknown)
	} else if cpuid.CPU.LogicalCores == h.Cores {
		h.PhysicalCores = cpuid.CPU.PhysicalCores
	}
	return h
}

// onePerCore keeps one of the allowed processors for each physical core, or none if the topology is hidden.
func (s system) onePerCore(allowed []int) (cpus []int) {
	var cores []string
	for _, cpu := range allowed {
		siblings := s.text(cpuFile(cpu, "topology/thread_siblings_list"))
		if siblings == "" {
			return nil
		}
		if !slices.Contains(cores, siblings) {
			cores, cpus = append(cores, siblings), append(cpus, cpu)
		}
	}
	return cpus
}
