package calibrate

import (
	"path"
	"slices"
	"strconv"
	"strings"
)

// cpuGroups lists the directories of the process's CPU control group and of its visible ancestors, under v1 and v2.
func (s system) cpuGroups() (dirs []string) {
	var v1, v2 string
	for line := range strings.Lines(s.text("proc/self/cgroup")) {
		switch fields := strings.SplitN(strings.TrimSpace(line), ":", 3); {
		case len(fields) < 3:
		case fields[1] == "":
			v2 = fields[2]
		case slices.Contains(strings.Split(fields[1], ","), "cpu"):
			v1 = fields[2]
		}
	}
	unescape := strings.NewReplacer(`\040`, " ", `\134`, `\`).Replace
	for line := range strings.Lines(s.text("proc/self/mountinfo")) {
		before, after, _ := strings.Cut(line, " - ")
		mount, source := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(source) < 3 {
			continue
		}
		var group string
		if source[0] == "cgroup2" {
			group = v2
		} else if source[0] == "cgroup" && slices.Contains(strings.Split(source[2], ","), "cpu") {
			group = v1
		}
		if group == "" {
			continue
		}
		// In a container the mount's root is often the group itself.
		below, inside := strings.CutPrefix(group+"/", strings.TrimSuffix(unescape(mount[3]), "/")+"/")
		if !inside {
			below = ""
		}
		for below = path.Clean("/" + below); ; below = path.Dir(below) {
			dirs = append(dirs, path.Join(unescape(mount[4]), below))
			if below == "/" {
				break
			}
		}
	}
	return dirs
}

// quota returns the tightest limit on the process in cores, or 0 if there is none.
func (s system) quota() (cores float64) {
	for _, dir := range s.cpuGroups() {
		limit, period, isV2 := strings.Cut(s.text(dir+"/cpu.max"), " ")
		if !isV2 {
			limit, period = s.text(dir+"/cpu.cfs_quota_us"), s.text(dir+"/cpu.cfs_period_us")
		}
		// No limit reads "max" or -1.
		if l, p := number(limit), number(period); l > 0 && p > 0 && (cores == 0 || l/p < cores) {
			cores = l / p
		}
	}
	return cores
}

// number returns 0 for anything that is not a number.
func number(text string) float64 {
	n, _ := strconv.ParseInt(text, 10, 64)
	return float64(n)
}
