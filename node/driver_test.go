package node

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/transport"
)

// A movableClock is a wall clock that a test can set forward or back.
type movableClock struct{ offset atomic.Int64 }

func (c *movableClock) now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.offset.Load()))
}

func TestNodeRecoversFromJumpsOfItsClock(t *testing.T) {
	t.Parallel()
	var clock movableClock
	steady := found(t, Config{Weight: 4 * testWeight})
	jumpy := launch(t, Config{Genesis: steady.genesis, wallClock: clock.now}, steady)
	agree(t, steady, jumpy)
	for _, jump := range []time.Duration{time.Hour, -time.Hour} {
		clock.offset.Store(int64(jump))
		time.Sleep(2 * testStep)
		clock.offset.Store(0)
		agree(t, steady, jumpy)
	}
	if !jumpy.doubted(machine.ClockJump) {
		t.Error("no jump was noticed")
	}
}

func TestPatienceIsCountedInWholeSteps(t *testing.T) {
	g := testGenesis(t, time.Second, 0)
	for patience, want := range map[time.Duration]uint64{-1: 0, 0: 30, 1: 1, time.Second: 1, 2500 * time.Millisecond: 3} {
		if got := patienceSteps(Config{Genesis: g, Patience: patience}); got != want {
			t.Errorf("%v is %d steps, want %d", patience, got, want)
		}
	}
}

func TestGivenPeersAreCountedOnceAndWithoutTheNodeItself(t *testing.T) {
	a, b, self := PeerID([32]byte{1}), PeerID([32]byte{2}), [32]byte{3}
	addresses, err := transport.ParseAddresses(nil, []string{
		"/ip4/192.0.2.1/tcp/1/p2p/" + a, "/dns4/a.example/tcp/1/p2p/" + a + " ", "/ip4/192.0.2.2/tcp/1/p2p/" + b, "/ip4/192.0.2.3/tcp/1/p2p/" + PeerID(self),
	})
	must(t, err)
	if got := givenPeers(addresses, self); got != 2 {
		t.Errorf("%d peers are given, want 2", got)
	}
}

func TestConflictStopsTheNode(t *testing.T) {
	t.Parallel()
	g := testGenesis(t, testStep, 3*time.Second)
	reports := make(chan Report, 1024)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	n, err := Start(ctx, Config{Genesis: g, DataDir: t.TempDir(), Weight: testWeight, OnStep: func(r Report) { reports <- r }})
	must(t, err)
	stopped := make(chan error, 1)
	go func() { stopped <- n.Wait() }()
	// An adversary with most of the power names what the node names, and votes for a rival chain.
	rival := mmr.Block{Txs: [][]byte{[]byte("rival")}}
	must(t, n.store.AddBlock(rival.ID(), rival))
	for {
		select {
		case r := <-reports:
			if r.Height > 0 && r.Step%2 == 0 {
				_ = n.Relay(ctx, proved(t, g, core.Header{Step: r.Step, Weight: 3 * testWeight, Coffer: r.Coffer, Vote: rival.ID()})) // it may have stopped
			}
		case err := <-stopped:
			if !errors.Is(err, core.ErrConflict) {
				t.Fatalf("the node ended with %v", err)
			}
			return
		}
	}
}

func TestAMissingDeviceIsShownAndStopsNothing(t *testing.T) {
	t.Setenv("PATH", t.TempDir()) // which has no helper program
	n := found(t, Config{Devices: []string{"opencl:0"}, API: "127.0.0.1:0"})
	agree(t, n)
	n.expect(t, "GET /v1/status", "", http.StatusOK, `"code":"device_fault","explanation":"Device opencl:0 is out of service`)
	n.expect(t, "GET /metrics", "", http.StatusOK, `sievebench_device_in_service\{device="opencl:0"\} 0`)
}

func TestAnUncappedNodeProvesUntilItsSendTimeAndACappedOneIsWarnedOf(t *testing.T) {
	t.Parallel()
	var weight atomic.Uint64
	capped := found(t, Config{Tune: true})
	await(t, "the warning", func() bool {
		return slices.ContainsFunc(capped.Status().Warnings, func(f Finding) bool { return f.Code == "high_speedup" && strings.Contains(f.Explanation, "--weight") })
	})
	free := launch(t, Config{Genesis: capped.genesis, Weight: capped.genesis.MaxWeight, OnStep: func(r Report) { weight.Store(r.Weight) }}, capped)
	await(t, "a heavy message", func() bool { return weight.Load() > 4*testWeight })
	agree(t, capped, free)
	if s := capped.Status(); s.Weight > testWeight || s.ProofFormat != 2 {
		t.Errorf("the capped node shows %+v", s)
	}
}

func TestAWrongClockIsNamed(t *testing.T) {
	t.Parallel()
	right := found(t, Config{})
	agree(t, right)
	for shift, want := range map[time.Duration]string{time.Hour: "ahead of", -time.Hour: "behind"} {
		var clock movableClock
		clock.offset.Store(int64(shift))
		wrong := launch(t, Config{Genesis: right.genesis, wallClock: clock.now, NoDiscovery: true}, right)
		await(t, "the diagnosis", func() bool {
			d := wrong.Status().Diagnosis
			return d != nil && d.Code == "wrong_clock" && strings.Contains(d.Explanation, "3,600 s "+want)
		})
	}
}
