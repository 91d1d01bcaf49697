package calibrate

import (
	"cmp"
	"embed"
	"fmt"
	"io/fs"
	"math"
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
type system struct {
	fs.FS
	maxProcs int // GOMAXPROCS, or 0 if unknown
}

func realSystem() system {
	if runtime.GOOS != "linux" {
		return system{embed.FS{}, runtime.GOMAXPROCS(0)}
	}
	return system{os.DirFS("/"), runtime.GOMAXPROCS(0)}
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
		CPU: s.processor(strings.TrimSpace(cpuid.CPU.BrandName)),
		OS:  runtime.GOOS, Arch: runtime.GOARCH, Go: runtime.Version(), Build: buildinfo.Name(), Commit: buildinfo.Commit(),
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
	if online := s.onlineCores(); online > h.Cores {
		h.MachineCores = online
	}
	if s.maxProcs < usableThreads(h) {
		h.MaxProcs = s.maxProcs
	}
	return h
}

// processor names the processor. Linux gives an Arm one no name, or one that many share, but the numbers of each kind of core.
func (s system) processor(brand string) string {
	var implementer string
	var cores []string
	for line := range strings.Lines(s.text("proc/cpuinfo")) {
		switch key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) {
		case "CPU implementer":
			implementer = strings.TrimSpace(value)
		case "CPU part":
			cores = append(cores, "implementer "+implementer+" part "+strings.TrimSpace(value))
		}
	}
	name := cmp.Or(brand, s.field("proc/cpuinfo", "model name"))
	if len(cores) == 0 {
		return cmp.Or(name, results.Unknown)
	}
	slices.Sort(cores)
	return cmp.Or(name, "Arm") + ", " + strings.Join(slices.Compact(cores), " and ")
}

// usableThreads returns how many threads can run at once.
func usableThreads(h results.Host) int {
	return min(h.Cores, cmp.Or(int(math.Ceil(h.Quota)), h.Cores), cmp.Or(h.MaxProcs, h.Cores))
}

// onlineCores counts a list like "0-3,8".
func (s system) onlineCores() (count int) {
	for span := range strings.FieldsFuncSeq(s.text("sys/devices/system/cpu/online"), func(r rune) bool { return r == ',' }) {
		first, last, _ := strings.Cut(span, "-")
		count += int(number(cmp.Or(last, first))-number(first)) + 1
	}
	return count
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
