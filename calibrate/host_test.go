package calibrate

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/sievebench/sievebench/results"
)

type files map[string]string

func (f files) system() system {
	fake := fstest.MapFS{}
	for name, content := range f {
		fake[name] = &fstest.MapFile{Data: []byte(content + "\n")}
	}
	return system{FS: fake}
}

func TestQuota(t *testing.T) {
	const v2 = "30 23 0:26 / /cg rw,nosuid shared:4 - cgroup2 cgroup2 rw"
	v1 := func(root string) string {
		return "34 25 0:29 " + root + " /cg/cpuset rw - cgroup cgroup rw,cpuset\n35 25 0:30 " + root + " /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"
	}
	for name, c := range map[string]struct {
		groups, mounts string
		files          files
		want           float64
	}{
		"v2, fractional": {"0::/a", v2, files{"cg/a/cpu.max": "150000 100000"}, 1.5},
		"v2, on a parent": {"0::/a/b/c", v2,
			files{"cg/a/cpu.max": "25000 50000", "cg/a/b/cpu.max": "400000 100000", "cg/a/b/c/cpu.max": "max 100000"}, 0.5},
		"v2, in a namespace": {"0::/", v2, files{"cg/cpu.max": "200000 100000"}, 2},
		"v2, none":           {"0::/a", v2, files{"cg/a/cpu.max": "max 100000", "cg/other/cpu.max": "1000 100000"}, 0},
		"v1, on a parent": {"3:cpuset:/x\n2:cpu,cpuacct:/a/b\n0::/", v1("/") + "\n" + v2, files{
			"cg/cpu,cpuacct/a/cpu.cfs_quota_us": "250000", "cg/cpu,cpuacct/a/cpu.cfs_period_us": "100000",
			"cg/cpu,cpuacct/a/b/cpu.cfs_quota_us": "-1", "cg/cpu,cpuacct/a/b/cpu.cfs_period_us": "100000"}, 2.5},
		"v1, mounted at the group": {"2:cpu,cpuacct:/docker/f00", v1("/docker/f00"),
			files{"cg/cpu,cpuacct/cpu.cfs_quota_us": "30000", "cg/cpu,cpuacct/cpu.cfs_period_us": "100000"}, 0.3},
		"junk": {"junk", "junk - junk", files{"cg/cpu.max": "1 0"}, 0},
	} {
		c.files["proc/self/cgroup"], c.files["proc/self/mountinfo"] = c.groups, c.mounts
		if got := c.files.system().quota(); got != c.want {
			t.Errorf("%s: %v cores, want %v", name, got, c.want)
		}
	}
}

func TestTopologyAndUnknownFacts(t *testing.T) {
	f := files{cpuFile(1, "cpufreq/scaling_governor"): "powersave"}
	for cpu, siblings := range []string{"0,2", "1,3", "0,2", "1,3"} {
		f[cpuFile(cpu, "topology/thread_siblings_list")] = siblings
	}
	allowed := []int{1, 2, 3}
	if h := f.system().host("", allowed); h.Cores != 3 || h.PhysicalCores != 2 || h.Governor != "powersave" || !slices.Equal(f.system().onePerCore(allowed), []int{1, 2}) {
		t.Errorf("%+v", h)
	}
	if h := (files{}).system().host("", allowed); h.Governor != results.Unknown || !strings.Contains(h.String(), "unknown physical") {
		t.Errorf("%+v", h)
	}
}

func TestLimitsOnTheProcessAreNamed(t *testing.T) {
	for _, c := range []struct {
		online   string
		maxProcs int
		want     string
	}{{"0-1", 2, ""}, {"0-3,8", 2, "only 2 of the machine's 5 cores"}, {"0-1", 1, "GOMAXPROCS allows only 1 thread"}, {"0,1", 8, ""}} {
		s := files{"sys/devices/system/cpu/online": c.online}.system()
		s.maxProcs = c.maxProcs
		h := s.host("", []int{0, 1})
		if got := strings.Join(results.Texts(advice(h, counters{}, counters{})), " "); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: %q", c, got)
		}
		if text := h.String(); strings.Contains(text, "machine's 5") != (c.online == "0-3,8") || strings.Contains(text, "GOMAXPROCS 1") != (c.maxProcs == 1) {
			t.Errorf("%+v: %s", c, text)
		}
	}
}

func TestNoMoreThreadsAreTriedThanCanRun(t *testing.T) {
	r := fakeRig(steady)
	r.host.MaxProcs = 1
	for _, candidate := range calibrated(t, DefaultOptions(), r).Candidates {
		if candidate.Threads != 1 {
			t.Errorf("%s was tried", candidate.Describe())
		}
	}
}

func TestTheHostHasNoName(t *testing.T) {
	text, err := json.Marshal(ThisHost(""))
	if name, _ := os.Hostname(); err != nil || strings.Contains(string(text), `"`+name+`"`) || strings.Contains(string(text), "label") {
		t.Errorf("%s, %v", text, err)
	}
}

func TestAdvice(t *testing.T) {
	at := func(cpu0, own, throttles string) counters {
		return files{
			"proc/stat":        "cpu 9 9 9 9 9 9 9 9\ncpu0 " + cpu0 + "\ncpu1 " + own + " 0 0 0 0 0 0 " + own,
			"proc/self/stat":   "7 (a b) c) R 1 1 1 0 -1 0 0 0 0 0 " + own + " 0 0",
			"proc/self/cgroup": "0::/", "proc/self/mountinfo": "1 1 0:1 / /cg rw - cgroup2 cgroup2 rw",
			"cg/cpu.stat": "nr_periods 5\nnr_throttled " + throttles,
			cpuFile(0, "thermal_throttle/core_throttle_count"): throttles,
		}.system().counters([]int{0})
	}
	start := at("0 0 0 0 0 0 0 0", "0", "3")
	if got := results.Texts(advice(results.Host{Cores: 2, Governor: "performance"}, start, at("990 0 0 10 0 0 0 0", "985", "3"))); len(got) > 0 {
		t.Errorf("a quiet host: %q", got)
	}
	got := results.Texts(advice(results.Host{Cores: 2, Quota: 1.5, Governor: "powersave"}, start, at("800 0 100 0 0 0 0 100", "600", "4")))
	for _, want := range []string{"allows 1.5 of the 2 cores", "quota throttled", "heat", "powersave", "took 10%", "used 30%"} {
		if !mentions(got, want) {
			t.Errorf("no %q in %q", want, got)
		}
	}
}

func TestArmProcessorsAreToldApart(t *testing.T) {
	named := func(parts ...string) results.Host {
		var info string
		for _, part := range parts {
			info += "CPU implementer\t: 0x41\nCPU architecture: 8\nCPU part\t: " + part + "\n\n"
		}
		return results.Host{CPU: files{"proc/cpuinfo": info}.system().processor("")}
	}
	n1, v1 := named("0xd0c", "0xd0c"), named("0xd40", "0xd40")
	if hardware, _ := n1.Changes(v1); len(hardware) != 1 || n1.CPU != "Arm, implementer 0x41 part 0xd0c" || named("0xd05", "0xd0b").CPU != named("0xd0b", "0xd05").CPU {
		t.Errorf("%q and %q", n1.CPU, v1.CPU)
	}
	if hardware, _ := (results.Host{CPU: results.Unknown}).Changes(n1); len(hardware) > 0 {
		t.Errorf("a released profile no longer suits its host: %q", hardware)
	}
}

func TestAHelpersTimeIsNoOtherLoad(t *testing.T) {
	const before = "1 (a b) S 0 0 0 0 0 0 0 0 0 0 "
	host := files{"proc/self/stat": before + "100 10 5 1 20", "proc/self/task/3/children": "7 ", "proc/7/stat": before + "800 80 0 0 20"}
	if own := host.system().counters(nil).own; own != 996 {
		t.Errorf("its own time is %v ticks", own)
	}
}
