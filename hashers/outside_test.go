package hashers_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/stat"
)

var (
	outsideWeight = flag.Int("outside-weight", 1<<26, "the weight of BenchmarkFromOutside's proofs")
	outsideRounds = flag.Int("outside-rounds", 5, "how many rounds BenchmarkFromOutside takes the median of")
)

// BenchmarkFromOutside times `sievebench prove` on one thread from its start to its exit, against its backend's limit.
// It also reports the share by the command's own clock, and the time that this leaves out. Use -benchtime 1x.
func BenchmarkFromOutside(b *testing.B) {
	program := filepath.Join(b.TempDir(), "sievebench.exe")
	if output, err := exec.Command("go", "build", "-o", program, "../cmd/sievebench").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, output)
	}
	for _, hash := range []hashers.Hash{hashers.SHA256, hashers.BLAKE3} {
		backend, err := hashers.Fastest(hash)
		if err != nil {
			b.Fatal(err)
		}
		b.Run(backend.Name(), func(b *testing.B) { timeFromOutside(b, program, backend) })
	}
}

func timeFromOutside(b *testing.B, program string, backend *hashers.Backend) {
	if backend.RunLimit(1) == 0 {
		b.Skip("this backend has no limit")
	}
	limit := func() float64 {
		start := time.Now()
		return float64(backend.RunLimit(*outsideWeight/4)) / time.Since(start).Seconds()
	}
	calls := 2 * float64(*outsideWeight)
	var outside, inside, leftOut []float64
	before := limit()
	for range *outsideRounds {
		whole, proving := runProve(b, program, backend)
		after := limit()
		atLimit := calls / ((before + after) / 2)
		outside, inside, leftOut = append(outside, atLimit/whole), append(inside, atLimit/proving), append(leftOut, whole-proving)
		before = after
	}
	b.Logf("from outside, by round: %.3f", outside)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(stat.Median(outside), "x-limit-outside")
	b.ReportMetric(stat.Median(inside), "x-limit-inside")
	b.ReportMetric(1000*stat.Median(leftOut), "ms-start-and-exit")
}

// runProve returns the seconds of the whole process, and those that it reports. The command chooses its own backend.
func runProve(b *testing.B, program string, expected *hashers.Backend) (whole, proving float64) {
	prove := exec.Command(program, "prove", "--json", "--threads=1", "--paths=507", "--hash", string(expected.Hash()),
		"--weight", fmt.Sprint(*outsideWeight), "--challenge", fmt.Sprintf("%064x", rand.Uint64()), "--out", filepath.Join(b.TempDir(), "proof"))
	start := time.Now()
	output, err := prove.Output()
	whole = time.Since(start).Seconds()
	if err != nil {
		b.Fatal(err)
	}
	var report struct {
		Backend string
		Seconds float64
	}
	if err := json.Unmarshal(output, &report); err != nil {
		b.Fatal(err)
	}
	if report.Backend != expected.Name() {
		b.Fatalf("the command chose %s, so the host is too busy to say which backend is fastest", report.Backend)
	}
	return whole, report.Seconds
}
