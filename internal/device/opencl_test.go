package device

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
	"github.com/sievebench/sievebench/internal/prooftest"
	"github.com/sievebench/sievebench/prover"
)

var everyDriver = flag.Bool("opencl", false, "run the slow tests on PoCL, Oclgrind and rusticl, and fail if PoCL or Oclgrind is missing")

// The drivers, as Debian installs them.
const (
	pocl     = "/etc/OpenCL/vendors/pocl.icd"
	rusticl  = "/etc/OpenCL/vendors/rusticl.icd"
	oclgrind = "/usr/lib/oclgrind/liboclgrind-rt-icd.so"
)

var bothHashes = []hashers.Hash{hashers.SHA256, hashers.BLAKE3}

func TestOpenCL(t *testing.T) {
	if _, err := os.Stat(pocl); err != nil && !*everyDriver {
		t.Skip("PoCL is not installed")
	}
	if testing.Short() {
		t.Skip("builds the helper and its kernels")
	}
	dir := t.TempDir()
	build := exec.CommandContext(t.Context(), "go", "build", "-o", dir, "../../cmd/"+helperName)
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	t.Setenv("PATH", dir+string(os.PathListSeparator)+os.Getenv("PATH"))
	if cache, err := os.UserCacheDir(); err == nil { // so that only the first run waits for PoCL's compiler
		t.Setenv("POCL_CACHE_DIR", filepath.Join(cache, "pocl", "sievebench-tests"))
	}
	useEmptyCache(t)

	t.Run("no driver", func(t *testing.T) {
		t.Setenv("OCL_ICD_VENDORS", t.TempDir())
		if listing := List(t.Context()); len(listing.Devices) > 0 || listing.Missing != pipe.Driver && listing.Missing != pipe.Permission {
			t.Errorf("listed %+v", listing)
		}
	})
	t.Run("PoCL", testPoCL)
	t.Run("Oclgrind", testOclgrind)
	t.Run("rusticl", testRusticl)
}

func slow(t *testing.T) {
	if !*everyDriver {
		t.Skip("slow: pass -opencl")
	}
}

// openTuned opens the first device with a tuning of the test's own.
func openTuned(t *testing.T, hash hashers.Hash, known tuned, ids ...string) *Set {
	listing := List(t.Context())
	if len(listing.Devices) == 0 {
		t.Fatal(listing.Reason)
	}
	known.CallsPerSecond = neverOutrun
	remember(identity{listing.Devices[0].Name, listing.Devices[0].Driver, hash, listing.kernels}, known)
	set := open(t, hash, Config{answerWithin: time.Minute}, append(ids, "opencl:0")...)
	if got := set.Status()[0].Tuning; got != known.Tuning {
		t.Fatalf("%+v failed its tests, and gave way to %+v", known.Tuning, got)
	}
	return set
}

// insistent makes a device seem slower than it is, so that the processor takes none of its work over.
type insistent struct{ prover.Device }

func (d insistent) Ready(hash hashers.Hash) (prover.Launch, bool) {
	launch, ready := d.Device.Ready(hash)
	launch.Time = time.Hour
	return launch, ready
}

func testVectors(t *testing.T, set *Set, hash hashers.Hash, heaviest uint64) {
	options := set.Apply(prover.Options{Threads: 1})
	options.Devices[0] = insistent{options.Devices[0]}
	for _, v := range prooftest.Vectors(t, hash) {
		if v.Weight > heaviest {
			continue
		}
		proof, err := prover.Prove(t.Context(), v.Params(t), options)
		if digest := sha256.Sum256(proof.Bytes); err != nil || hex.EncodeToString(digest[:]) != v.ProofSHA256 {
			t.Fatalf("format %d, weight %d: wrong proof (%v)", v.Format, v.Weight, err)
		}
		if err := set.Err(); err != nil || proof.DeviceLeaves[0] < v.Weight/2 {
			t.Fatalf("format %d, weight %d: the device made %d leaves (%v)", v.Format, v.Weight, proof.DeviceLeaves[0], err)
		}
	}
}

func testPoCL(t *testing.T) {
	t.Setenv("OCL_ICD_VENDORS", pocl)
	for _, hash := range bothHashes {
		for _, width := range []int{1, 16, pipe.MaxWidth} {
			t.Run(fmt.Sprintf("%s at width %d", hash, width), func(t *testing.T) {
				if hash != hashers.BLAKE3 || width > 1 { // the quickest to compile
					slow(t)
				}
				known := tuned{Tuning: pipe.Tuning{Width: width, Group: 4, Height: 4}, LaunchLeaves: 50_000}
				testVectors(t, openTuned(t, hash, known), hash, 1e6)
			})
		}
	}
	t.Run("tuned, beside the processor", func(t *testing.T) {
		slow(t)
		set := open(t, hashers.BLAKE3, Config{Retune: true}, "cpu", "opencl:0")
		if proof := proveUntil(t, set.Apply(prover.Options{Threads: 1}), someProof, time.Second); proof.DeviceLeaves[0] == 0 || set.Err() != nil {
			t.Errorf("the device made %v of %d leaves (%v)", proof.DeviceLeaves, proof.Weight, set.Err())
		}
	})
}

func testOclgrind(t *testing.T) {
	slow(t)
	log := filepath.Join(t.TempDir(), "log")
	for variable, value := range map[string]string{"OCL_ICD_VENDORS": oclgrind, "OCLGRIND_DATA_RACES": "1", "OCLGRIND_CHECK_API": "1", "OCLGRIND_LOG": log} {
		t.Setenv(variable, value)
	}
	// The forms of a SHA-256 round that are meant for GPUs get their arithmetic checked here.
	for _, c := range []struct {
		hash    hashers.Hash
		width   int
		options string
	}{{hashers.SHA256, 1, "-DON_NVIDIA"}, {hashers.SHA256, 4, "-DON_AMD"}, {hashers.BLAKE3, 2, ""}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			t.Setenv("OCLGRIND_BUILD_OPTIONS", c.options)
			set := openTuned(t, c.hash, tuned{Tuning: pipe.Tuning{Width: c.width, Group: 3, Height: 3}, LaunchLeaves: 256})
			testVectors(t, set, c.hash, 1025)
			set.Close()
			if complaints, err := os.ReadFile(log); err != nil || len(complaints) > 0 {
				t.Errorf("%v: %.2000s", err, complaints)
			}
		})
	}
}

// On llvmpipe, long loops end early with no error.
func testRusticl(t *testing.T) {
	slow(t)
	t.Setenv("OCL_ICD_VENDORS", rusticl)
	t.Setenv("RUSTICL_ENABLE", "llvmpipe")
	if !slices.ContainsFunc(List(t.Context()).Devices, func(d Listed) bool { return strings.Contains(d.Name, "llvmpipe") }) {
		t.Skip("rusticl is not installed")
	}
	set, err := Open(t.Context(), []string{"opencl:0"}, hashers.SHA256, Config{})
	if err != nil {
		t.Logf("refused: %v", err)
		return
	}
	defer set.Close()
	t.Logf("admitted: %+v", set.Status()[0])
	testVectors(t, set, hashers.SHA256, 4096)

	// With one work item to a group, a launch of this size has lanes that are long enough to go wrong.
	set.Close()
	listing := List(t.Context())
	long := tuned{Tuning: pipe.Tuning{Width: 1, Group: 1, Height: pipe.MaxHeight}, LaunchLeaves: 1 << 19}
	client, err := startHelper()
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	client.SetTimeout(buildWithin)
	rate, err := examiner{client, hashers.Available(hashers.SHA256)[0], 0}.admit(t.Context(), long)
	t.Logf("long lanes on %s: %v calls/s, %v", listing.Devices[0].Driver, rate, err)
	if strings.Contains(listing.Devices[0].Driver, " 22.3") && !errors.Is(err, errWrongAnswer) {
		t.Error("this version is known to miscount them")
	}
}
