package budget

import (
	"math"
	"strings"
	"testing"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/results"
)

func sized(t *testing.T, s results.Settings, hosts []Host) (results.Parameters, []uint64) {
	t.Helper()
	o, fits := Size(s, hosts)
	if !fits {
		t.Fatalf("%+v does not fit", s)
	}
	return results.Parameters{Settings: s, Budget: o.Budget}, o.Weights
}

func near(got, want float64) bool { return math.Abs(got/want-1) < 1e-6 }

func TestThatManyDevicesHaveTheToleratedShare(t *testing.T) {
	s := results.DefaultSettings()
	p, weights := sized(t, s, typical)
	a := Attack(p, float64(weights[0]), DeviceOfRate(0))
	theirs := a.Count * 21_975.5e6
	if share := theirs / (theirs + 32*1e8); !near(share, p.ToleratedShare) || a.Basis != results.Published {
		t.Errorf("%+v have %v of all hardware, and %v is tolerated", a, share, p.ToleratedShare)
	}

	// A device's rate already holds its advantage.
	s.HardwareFactor, s.Hash = 100, hashers.BLAKE3
	p, _ = sized(t, s, typical)
	if given := Attack(p, float64(weights[0]), DeviceOfRate(1e6)); !near(given.Count*1e6, theirs) || given.Basis != results.Given || strings.Contains(DescribeAttack(given), "published") {
		t.Errorf("%+v", given)
	}
	blake3 := Attack(p, float64(weights[0]), DeviceOfRate(0))
	if text := DescribeAttack(blake3); !near(blake3.Count, a.Count/2) || !strings.Contains(text, "extrapolated, not measured: twice") || !strings.Contains(text, "less than one") {
		t.Error(text)
	}
	if corrected := SavedAttack(p, float64(weights[0]), a); *corrected != *blake3 {
		t.Errorf("an early file keeps SHA-256's rate: %+v", corrected)
	}
}

func TestADeviceIsFoundByAPartOfItsName(t *testing.T) {
	for text, want := range map[string]string{"4090": "NVIDIA RTX 4090", "rtx-3090": "NVIDIA RTX 3090", "h200": "NVIDIA H200", "rtx": "", "": "", "5090": ""} {
		if d, err := FindDevice(text); d.Device != want || (err == nil) != (want != "") {
			t.Errorf("%q: %q, %v", text, d.Device, err)
		}
	}
}
