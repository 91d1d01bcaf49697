package results

import (
	"cmp"
	"fmt"
	"strings"
)

// Unknown stands for a fact that the system cannot give. An unknown count is 0.
const Unknown = "unknown"

// Host describes a machine. It holds no host or user name, only a label that the user gave.
type Host struct {
	Label    string   `json:"label,omitempty"`
	CPU      string   `json:"cpu"`
	Features []string `json:"features"`
	// Cores counts the logical processors that the process may use, and PhysicalCores the cores that they are on.
	Cores         int `json:"cores"`
	PhysicalCores int `json:"physical_cores"`
	// MachineCores counts the machine's logical processors, if the process may use only some (taskset, a cpuset).
	MachineCores int `json:"machine_cores,omitzero"`
	// MaxProcs is GOMAXPROCS, if that lets fewer threads run at once than Cores and Quota would.
	MaxProcs int `json:"gomaxprocs,omitzero"`
	// Quota is the container's limit in cores, or 0 if none was found.
	Quota    float64 `json:"quota_cores"`
	Governor string  `json:"governor"`
	OS       string  `json:"os"`
	Arch     string  `json:"arch"`
	Go       string  `json:"go"`
	Build    string  `json:"build"`
	// Commit is that of the build's source, if it is known.
	Commit string `json:"commit,omitempty"`
}

// Name returns the label, or else the processor's name.
func (h Host) Name() string { return cmp.Or(h.Label, h.CPU, Unknown) }

// String describes the hardware in one line.
func (h Host) String() string {
	cores := fmt.Sprintf("cores: %d logical, %s physical", h.Cores, knownCount(h.PhysicalCores))
	if h.MachineCores > 0 {
		cores += fmt.Sprintf(", allowed out of the machine's %d", h.MachineCores)
	}
	if h.MaxProcs > 0 {
		cores += fmt.Sprintf(", GOMAXPROCS %d", h.MaxProcs)
	}
	if h.Quota > 0 {
		cores += ", quota " + quota(h.Quota)
	}
	text := fmt.Sprintf("%s (%s), %s/%s", cmp.Or(h.CPU, Unknown), cores, h.OS, h.Arch)
	if h.Label != "" {
		return h.Label + ": " + text
	}
	return text
}

// Changes says how now differs from h: in what sets its speed, and in its software and settings.
func (h Host) Changes(now Host) (hardware, software []string) {
	note := func(changes *[]string, what, before, after string) {
		if before != after {
			*changes = append(*changes, fmt.Sprintf("%s: was %s, now %s", what, cmp.Or(before, "none"), cmp.Or(after, "none")))
		}
	}
	if isLegacyNameFor(h.CPU, now.CPU) {
		note(&software, "processor's name", h.CPU, now.CPU)
	} else {
		note(&hardware, "processor", h.CPU, now.CPU)
	}
	note(&hardware, "architecture", h.Arch, now.Arch)
	note(&hardware, "features", strings.Join(h.Features, " "), strings.Join(now.Features, " "))
	note(&hardware, "cores", knownCount(h.Cores), knownCount(now.Cores))
	note(&hardware, "physical cores", knownCount(h.PhysicalCores), knownCount(now.PhysicalCores))
	note(&hardware, "container quota", quota(h.Quota), quota(now.Quota))
	note(&software, "GOMAXPROCS limit", quota(float64(h.MaxProcs)), quota(float64(now.MaxProcs)))
	note(&software, "frequency governor", h.Governor, now.Governor)
	note(&software, "system", h.OS, now.OS)
	note(&software, "Go", h.Go, now.Go)
	note(&software, "build", h.Build, now.Build)
	return hardware, software
}

func knownCount(n int) string {
	if n == 0 {
		return Unknown
	}
	return fmt.Sprint(n)
}

func quota(cores float64) string {
	if cores == 0 {
		return ""
	}
	return fmt.Sprintf("%.4g", cores)
}

func (h Host) check(c *checker) {
	c.present("host.cpu", h.CPU)
	c.positive("host.cores", float64(h.Cores))
	c.notNegative("host.physical_cores", float64(h.PhysicalCores))
	c.notNegative("host.machine_cores", float64(h.MachineCores))
	c.notNegative("host.gomaxprocs", float64(h.MaxProcs))
	c.notNegative("host.quota_cores", h.Quota)
}
