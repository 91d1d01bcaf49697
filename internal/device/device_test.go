package device

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/device/pipe"
	"github.com/sievebench/sievebench/prover"
)

var someProof = dpow.Params{Hash: hashers.BLAKE3, Weight: 300_007, Paths: 343, Format: dpow.Format2}

func open(t *testing.T, hash hashers.Hash, config Config, ids ...string) *Set {
	t.Helper()
	set, err := Open(t.Context(), ids, hash, config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(set.Close)
	return set
}

// wantFaithful holds a proof to the one that the processor makes of its weight.
func wantFaithful(t *testing.T, p dpow.Params, proof prover.Proof, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	p.Weight = proof.Weight
	if want, err := prover.Prove(t.Context(), p, prover.Options{}); err != nil || !bytes.Equal(proof.Bytes, want.Bytes) {
		t.Fatalf("the proof of weight %d is not the processor's (%v)", p.Weight, err)
	}
}

// proveUntil doubles the time until the host, however busy, makes a proof in it.
func proveUntil(t *testing.T, options prover.Options, p dpow.Params, window time.Duration) prover.Proof {
	t.Helper()
	for p.Weight = dpow.MaxWeight; ; window *= 2 {
		proof, err := prover.New(options).ProveUntil(t.Context(), p, prover.Goal{Deadline: time.Now().Add(window), MinWeight: 50_000})
		if !errors.Is(err, prover.ErrTooLight) || window > time.Minute {
			wantFaithful(t, p, proof, err)
			return proof
		}
	}
}

func wantError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestAllHardwareWorksOnOneTree(t *testing.T) {
	useStandIn(t)
	for _, ids := range [][]string{{"all"}, {"opencl:1", " OpenCL:0", "opencl:1"}} {
		set := open(t, hashers.BLAKE3, Config{}, ids...)
		options := set.Apply(prover.Options{Threads: 2})
		proof, err := prover.Prove(t.Context(), someProof, options)
		wantFaithful(t, someProof, proof, err)
		if len(proof.DeviceLeaves) != 2 || !set.UsesCPU() && proof.DeviceLeaves[0]+proof.DeviceLeaves[1] == 0 {
			t.Errorf("%v: the devices made %v leaves", ids, proof.DeviceLeaves)
		}
		proveUntil(t, options, someProof, 40*time.Millisecond)
		if err := set.Err(); err != nil {
			t.Error(err)
		}
	}
}

func TestAFaultyDeviceCostsNoProofAndIsTriedAgain(t *testing.T) {
	for fault, want := range map[string]string{
		"wrong roots": "is not the processor's", "wrong ticket": "its ticket", "too few roots": "roots for",
		"dies": "exit status 3): the driver is gone", "hangs": "it hangs", "babbles": "cannot be read", "fails": "out of resources",
	} {
		t.Run(fault, func(t *testing.T) {
			setFault := useStandIn(t)
			changes := make(chan Status, 100)
			config := Config{Tolerant: true, firstPause: 10 * time.Millisecond}
			config.Changed = func(s Status) {
				if !s.InService {
					setFault("")
				}
				changes <- s
			}
			if fault == "hangs" {
				config.answerWithin = time.Second
			}
			options := open(t, hashers.BLAKE3, config, "opencl:0").Apply(prover.Options{Threads: 1})
			setFault(fault)
			proveUntil(t, options, someProof, 40*time.Millisecond)
			if s := <-changes; s.InService || s.Faults != 1 || !strings.Contains(s.LastFault, want) {
				t.Fatalf("after the fault: %+v", s)
			}
			if s := <-changes; !s.InService {
				t.Fatalf("after the pause: %+v", s)
			}
			if proof, err := prover.Prove(t.Context(), someProof, options); err != nil || proof.DeviceLeaves[0] == 0 {
				t.Errorf("back in service, it made %v leaves (%v)", proof.DeviceLeaves, err)
			}
		})
	}
}

// Samples seldom meet one wrong root of many. With a path for every 8 leaves, the verifier does.
func TestAWrongRootThatNoSampleMeetsIsCaught(t *testing.T) {
	setFault := useStandIn(t)
	set := open(t, hashers.BLAKE3, Config{}, "opencl:0")
	setFault("one wrong root")
	p := someProof
	p.Paths = int(p.Weight / 8)
	proof, err := prover.Prove(t.Context(), p, set.Apply(prover.Options{}))
	wantFaithful(t, p, proof, err)
	wantError(t, set.Err(), "device opencl:0 (Stand-in) has failed")
}

func TestALateMiscountLeavesTheSpareProof(t *testing.T) {
	setFault := useStandIn(t)
	options := open(t, hashers.BLAKE3, Config{}, "opencl:0").Apply(prover.Options{Threads: 1})
	verify, spare := options.Verify, uint64(0)
	options.Verify = func(p dpow.Params, proof []byte) error {
		if spare == 0 {
			spare = p.Weight
			return verify(p, proof)
		}
		setFault("fails")
		time.Sleep(100 * time.Millisecond) // past the deadline, so that no other tree can be grown
		return errors.New("refused")
	}
	if proof := proveUntil(t, options, someProof, 200*time.Millisecond); proof.Weight < spare {
		t.Errorf("the weight is %d, and the spare's was %d", proof.Weight, spare)
	}
}

func TestOneFaultyDeviceLeavesTheOtherAtWork(t *testing.T) {
	setFault := useStandIn(t)
	set := open(t, hashers.BLAKE3, Config{}, "opencl:0", "opencl:1")
	setFault("wrong roots")
	p := someProof
	p.Weight *= 4
	proof, err := prover.Prove(t.Context(), p, set.Apply(prover.Options{}))
	wantFaithful(t, p, proof, err)
	if status := set.Status(); status[0].InService || !status[1].InService || proof.DeviceLeaves[0] > 0 || proof.DeviceLeaves[1] == 0 {
		t.Errorf("they made %v leaves: %+v", proof.DeviceLeaves, status)
	}
}

func TestADeviceThatFailsItsTestsIsRefused(t *testing.T) {
	setFault := useStandIn(t)
	for fault, want := range map[string]string{
		"wrong roots": "wrong answers for small subtrees", "wrong ticket": "wrong answers for small subtrees",
		"wrong toll": "wrong answers for tolls", "wrong if large": "wrong answers in launches", "no driver": "no driver is installed",
	} {
		setFault(fault)
		_, err := Open(t.Context(), []string{"opencl:0"}, hashers.BLAKE3, Config{})
		wantError(t, err, want)
	}
	setFault("")
	for id, want := range map[string]string{"opencl:2": "no compiler", "opencl:3": "the last device here is opencl:2", "gpu": "use cpu, all", "opencl:-1": "unknown device"} {
		_, err := Open(t.Context(), []string{id}, hashers.BLAKE3, Config{})
		wantError(t, err, want)
	}
}

func TestTuningFindsTheFastestRightLayoutAndRemembersIt(t *testing.T) {
	if testing.Short() {
		t.Skip("takes some seconds")
	}
	setFault := useStandIn(t)
	setFault("slow, most at width 1; wrong if tall")
	whileBusy, _ := recall(standInIdentity)
	whileBusy.LaunchLeaves, whileBusy.CallsPerSecond = 256, 1
	remember(standInIdentity, whileBusy)
	first := open(t, hashers.BLAKE3, Config{}, "opencl:0").Status()[0]
	if first.Tuning.Width != 2 || first.Tuning.Height >= 10 {
		t.Errorf("tuned to %+v", first.Tuning)
	}
	if known, _ := recall(standInIdentity); known.Tuning != first.Tuning {
		t.Errorf("remembered %+v, not %+v", known, first.Tuning)
	}
	updated := standInIdentity
	updated.Kernels = "newer"
	if _, found := recall(updated); found {
		t.Error("a tuning outlives its kernels")
	}
}

func TestADamagedTuningIsForgotten(t *testing.T) {
	good, err := os.ReadFile("testdata/tuning-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "tuning.json")
	for _, edit := range [][2]string{{"{", "\xef\xbb\xbf{"}, {"tuning/1", "tuning/2"}, {"}", ""}, {"16384", "0"}, {"16384", "1000000000000"}, {`"height": 8`, `"height": -1`}, {"10000000", "0"}, {"1.0", "1.1"}} {
		if err := os.WriteFile(path, bytes.Replace(good, []byte(edit[0]), []byte(edit[1]), 1), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, found := readTuning(path, standInIdentity); found != (edit[0] == "{") {
			t.Errorf("%q as %q: found is %v", edit[0], edit[1], found)
		}
	}
}

func TestIdleGPUsAreNamed(t *testing.T) {
	useStandIn(t)
	idle := Idle(t.Context(), []string{"opencl:1"}, hashers.BLAKE3, false)
	if len(idle) != 1 || idle[0].CallsPerSecond != neverOutrun || !strings.Contains(IdleHint(idle), "Stand-in (opencl:0)") {
		t.Errorf("idle: %+v", idle)
	}
	if hint := IdleHint(Idle(t.Context(), []string{"all"}, hashers.BLAKE3, false)); hint != "" {
		t.Error(hint)
	}
}

func TestWithoutTheHelper(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if listing := List(t.Context()); listing.Missing != pipe.Helper || !strings.Contains(listing.Reason, helperName) {
		t.Errorf("listed %+v", listing)
	}
	if set := open(t, hashers.BLAKE3, Config{}, "all"); !set.Empty() || !strings.Contains(set.Notice(), helperName) {
		t.Errorf("all gave the notice %q", set.Notice())
	}
	var warned sync.Once
	faults := 0
	set := open(t, hashers.BLAKE3, Config{Tolerant: true, Changed: func(s Status) { warned.Do(func() { faults = s.Faults }) }}, "opencl:0")
	proof, err := prover.Prove(t.Context(), someProof, set.Apply(prover.Options{}))
	if wantFaithful(t, someProof, proof, err); faults != 1 {
		t.Errorf("heard of %d faults", faults)
	}
}
