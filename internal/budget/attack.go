package budget

import (
	"fmt"
	"strings"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

// adversaryPerCorrect is an adversary's weight at ρ, over that of the correct nodes.
const adversaryPerCorrect = results.Rho / (1 - results.Rho)

// Devices lists published rates of SHA-256 on one block, which is one call. The fastest comes first.
func Devices() []results.Adversary {
	device := func(name string, millions float64, source string) results.Adversary {
		return results.Adversary{Device: name, CallsPerSecond: millions * 1e6, Basis: results.Published, Source: source}
	}
	return []results.Adversary{
		device("NVIDIA RTX 4090", 21_975.5, "hashcat 6.2.6, mode 1400, by Chick3nman"),
		device("NVIDIA H200", 16_406.0, "hashcat 6.2.6, mode 1400, by lepomiz"),
		device("NVIDIA RTX 3090", 9_941.0, "hashcat 6.1.1, mode 1400, by noobiex"),
		device("AMD Radeon RX 6800", 7_015.9, "hashcat 6.2.6, mode 1400, by Demontager"),
	}
}

// blake3PerSHA256 is how many BLAKE3 calls a device is taken to make in the time of one of SHA-256, which has twice the operations.
const blake3PerSHA256 = 2

// FindDevice returns the one of [Devices] whose name holds that text, whatever its case and spacing.
func FindDevice(text string) (results.Adversary, error) {
	squeezed := func(name string) string {
		return strings.NewReplacer(" ", "", "-", "", "_", "").Replace(strings.ToLower(name))
	}
	var names []string
	var found []results.Adversary
	for _, d := range Devices() {
		names = append(names, d.Device)
		if strings.Contains(squeezed(d.Device), squeezed(text)) {
			found = append(found, d)
		}
	}
	if len(found) != 1 {
		return results.Adversary{}, fmt.Errorf("%.60q does not name one of the devices with a published rate: %s", text, strings.Join(names, ", "))
	}
	return found[0], nil
}

// DeviceOfRate returns a device of a given rate. A rate of 0 means the first of [Devices].
func DeviceOfRate(rate float64) results.Adversary {
	if rate == 0 {
		return Devices()[0]
	}
	return results.Adversary{Device: "the given device", CallsPerSecond: rate, Basis: results.Given}
}

// DeviceOfProfile returns all of a host's hardware as one device, with its fastest backend.
func DeviceOfProfile(p *results.Profile) results.Adversary {
	return results.Adversary{Device: p.Host.Name(), CallsPerSecond: HostOf(p).fullRate(), Basis: results.Measured, Source: "its profile"}
}

// Attack returns the device with the count that would reach ρ of a network's weight in a bad step.
func Attack(p results.Parameters, meanWeight float64, a results.Adversary) *results.Adversary {
	if a.Basis == results.Published && p.Hash == hashers.BLAKE3 {
		a.CallsPerSecond *= blake3PerSHA256
		a.Basis, a.Source = results.Extrapolated, fmt.Sprintf("twice its published rate for %s, which has twice the operations of %s; %s", hashers.SHA256, p.Hash, a.Source)
	}
	// The rate is absolute, so the speedup's backend, idle and hardware factors have no part in this.
	correctCalls := float64(p.Nodes) * Calls(uint64(meanWeight), p.Paths) * dependable(p.Budget)
	a.Count = adversaryPerCorrect * correctCalls * p.WorkThreshold / (p.StepSeconds + p.Reserve.Total()) / a.CallsPerSecond
	return &a
}

// SavedAttack returns a file's adversary. Early files have none, or SHA-256's rate for either hash function.
func SavedAttack(p results.Parameters, meanWeight float64, saved *results.Adversary) *results.Adversary {
	if saved == nil || saved.Basis == results.Published && p.Hash != hashers.SHA256 {
		return Attack(p, meanWeight, DeviceOfRate(0))
	}
	return saved
}

// DescribeAttack gives the count, and where the rate comes from.
func DescribeAttack(a *results.Adversary) string {
	count := fmt.Sprintf("%s × %s", units.Number(a.Count), a.Device)
	if a.Count < 1 {
		count = fmt.Sprintf("less than one device, %s,", count)
	}
	basis := string(a.Basis)
	if a.Basis == results.Published || a.Basis == results.Extrapolated {
		basis += ", not measured: " + a.Source
	}
	return fmt.Sprintf("At %s each, %s would pass the tolerated share (%s).", units.Rate(a.CallsPerSecond), count, basis)
}
