package calibrate

import (
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/affinity"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// counters are the system's running totals of what competes with a prover. Times are in clock ticks.
type counters struct {
	all, busy, stolen, own        float64
	quotaThrottles, heatThrottles float64
}

func (s system) counters(allowed []int) (c counters) {
	for line := range strings.Lines(s.text("proc/stat")) {
		f := strings.Fields(line)
		if len(f) < 9 || f[0] == "cpu" || !strings.HasPrefix(f[0], "cpu") || !slices.Contains(allowed, int(number(f[0][3:]))) {
			continue
		}
		busy, idle, stolen := number(f[1])+number(f[2])+number(f[3]), number(f[4])+number(f[5]), number(f[8])
		c.busy, c.stolen = c.busy+busy, c.stolen+stolen
		c.all += busy + idle + stolen + number(f[6]) + number(f[7])
	}
	// A device's helper is a child, and its time is no other load.
	c.own = s.processTicks("self")
	lists, _ := fs.Glob(s, "proc/self/task/*/children") // the pattern is valid
	for _, list := range lists {
		for child := range strings.FieldsSeq(s.text(list)) {
			c.own += s.processTicks(child)
		}
	}
	for _, dir := range s.cpuGroups() {
		c.quotaThrottles += number(s.field(dir+"/cpu.stat", "nr_throttled"))
	}
	for _, cpu := range allowed {
		c.heatThrottles += number(s.text(cpuFile(cpu, "thermal_throttle/core_throttle_count")))
	}
	return c
}

// processTicks returns the time of a process, and of its children that have ended.
func (s system) processTicks(process string) (ticks float64) {
	// The program's name comes in brackets, and may hold spaces and brackets itself.
	stat := s.text("proc/" + process + "/stat")
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	for _, field := range fields[min(len(fields), 11):min(len(fields), 15)] {
		ticks += number(field)
	}
	return ticks
}

// WatchHost starts to watch the host. The function that it returns advises on what has slowed the
// process since, as far as the system tells: the governor, a quota, steal time, throttling, other load.
func WatchHost() (advise func() []results.Warning) {
	s, allowed := realSystem(), affinity.Allowed()
	before := s.counters(allowed)
	return func() []results.Warning { return advice(s.host("", allowed), before, s.counters(allowed)) }
}

// Watch is [WatchHost] with only the texts of the warnings.
func Watch() (advise func() []string) {
	coded := WatchHost()
	return func() []string { return results.Texts(coded()) }
}

func advice(h results.Host, before, after counters) (warnings []results.Warning) {
	const leastTicks, mostStolen, mostOtherLoad = 50, 0.02, 0.05
	warn := func(when bool, code results.WarningCode, values results.Values, text string) {
		if when {
			warnings = append(warnings, results.Warning{Code: code, Text: text, Values: values})
		}
	}
	warn(h.Quota > 0 && h.Quota < float64(h.Cores), results.WarnQuota, results.Values{"cores": h.Quota}, fmt.Sprintf(
		"A container quota allows %s of the %d cores. Raise it for more weight, and give the node the same quota as this run.", units.Number(h.Quota), h.Cores))
	warn(h.MachineCores > 0, results.WarnCPUSet, results.Values{"cores": float64(h.Cores), "machine_cores": float64(h.MachineCores)}, fmt.Sprintf(
		"This process may run on only %d of the machine's %d cores (taskset, or a cpuset), so the weight is below what the host could prove. "+
			"Lift the limit, or give the node the same one.", h.Cores, h.MachineCores))
	warn(h.MaxProcs > 0, results.WarnMaxProcs, results.Values{"threads": float64(h.MaxProcs)}, fmt.Sprintf(
		"GOMAXPROCS allows only %s at a time on %d cores, so the weight is below what the host could prove. "+
			"Unset it, or give the node the same one.", units.Plural(h.MaxProcs, "thread"), h.Cores))
	warn(after.quotaThrottles > before.quotaThrottles, results.WarnThrottled, nil,
		"The quota throttled this run, which stalls every thread at once. A set of whole cores (cpuset) is steadier than a quota.")
	warn(after.heatThrottles > before.heatThrottles, results.WarnHeat, nil,
		"The processor slowed itself for heat. Improve the cooling, and measure for longer to find its lasting rate.")
	warn(h.Governor != results.Unknown && h.Governor != "performance", results.WarnGovernor, nil, fmt.Sprintf(
		"The frequency governor is %q, so the clock may rise late in each step. Set it to \"performance\".", h.Governor))
	if ticks := after.all - before.all; ticks >= leastTicks {
		stolen := (after.stolen - before.stolen) / ticks
		other := (after.busy - before.busy - (after.own - before.own)) / ticks
		warn(stolen > mostStolen, results.WarnSteal, results.Values{"share": stolen}, fmt.Sprintf(
			"The hypervisor took %s of the processor time (steal). Dedicated cores would give a steadier rate.", units.Percent(stolen)))
		warn(other > mostOtherLoad, results.WarnOtherLoad, results.Values{"share": other}, fmt.Sprintf(
			"Other processes used %s of the processor time. Stop them and measure again, unless they will run beside the node.", units.Percent(other)))
	}
	return warnings
}
