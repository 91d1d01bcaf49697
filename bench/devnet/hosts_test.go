package devnet

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// loopbackHosts runs each job in this process. The last host never answers.
func loopbackHosts(t *testing.T, count int) *Hosts {
	hosts := &Hosts{}
	for i := range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = listener.Close() }() // held until all differ
		addr := fmt.Sprint("/ip4/127.0.0.1/tcp/", listener.Addr().(*net.TCPAddr).Port)
		hosts.All = append(hosts.All, Host{fmt.Sprint("host", i), modestProfile(), addr, addr, node.PeerID([32]byte{byte(i)})})
	}
	hosts.Launch = func(ctx context.Context, jobs [][]byte, _ time.Time) ([][]byte, []error, error) {
		outputs, losses := make([][]byte, count), make([]error, count)
		var all sync.WaitGroup
		for i := range count - 1 {
			all.Go(func() { outputs[i], losses[i] = RunJob(ctx, jobs[i], [32]byte{byte(i)}) })
		}
		all.Wait()
		losses[count-1] = errors.New("it caught fire")
		return outputs, losses, nil
	}
	return hosts
}

func TestHostsAgreeAndALostOneIsNamed(t *testing.T) {
	t.Parallel()
	s, err := Run(t.Context(), Config{Nodes: 3, Steps: 10, Step: 600 * time.Millisecond, Weight: 5000, Load: 10, Profile: modestProfile(), Hosts: loopbackHosts(t, 3)})
	if err != nil {
		t.Fatal(err)
	}
	// Of 24 transactions, a third were the lost host's to submit.
	if !s.Consistent || s.Nodes != 2 || s.Height == 0 || s.Submitted != 16 || s.Committed == 0 || s.Copies < 1 || s.MeanWeight > 5000 || fmt.Sprint(s.LostHosts) != "[host2]" {
		t.Errorf("%+v", s)
	}
	if w := s.WarningDetails[len(s.WarningDetails)-1]; w.Code != WarnHostLost || w.Host != "host2" {
		t.Errorf("%+v", s.WarningDetails)
	}
}

func TestAForkBetweenHostsIsNoticed(t *testing.T) {
	c := Config{Nodes: 2, Steps: 2, Hosts: &Hosts{All: []Host{{Name: "a"}, {Name: "b"}}}}
	l := layout{genesis: core.Genesis{Start: time.Now(), Step: time.Second}, weight: 1}
	for name, second := range map[string]trace{
		"":           {Chain: []mmr.BlockID{{1}}},
		"a fork":     {Chain: []mmr.BlockID{{1}, {3}}},
		"a conflict": {Stop: "it conflicts", Conflict: true},
		"a repeat":   {Faults: []string{"A transaction committed twice."}},
	} {
		second.Reports = make([]node.Report, c.Steps)
		s, err := mergeTraces(c, l, []trace{{Chain: []mmr.BlockID{{1}, {2}}, Reports: second.Reports}, second}, make([]error, 2))
		if err != nil || s.Consistent != (name == "") {
			t.Errorf("%q is judged wrongly: %v", name, err)
		}
	}
}

func TestAnOpenNetworkOfHostsHasTheModelsHops(t *testing.T) {
	for hosts := 2; hosts <= maxNodes; hosts++ {
		linked := make([]uint64, hosts) // a bit for each host
		for i := range hosts {
			for _, peer := range hostDials(results.Open, i, hosts) {
				linked[i], linked[peer] = linked[i]|1<<peer, linked[peer]|1<<i
			}
		}
		// The model's longest route is that of nearly every pair, so a few may need one hop more.
		far := 0
		for i := range hosts {
			reached := uint64(1) << i
			for range budget.Hops(results.Open, hosts) {
				for other, before := 0, reached; other < hosts; other++ {
					if before>>other&1 == 1 {
						reached |= linked[other]
					}
				}
			}
			far += hosts - bits.OnesCount64(reached)
		}
		if far > hosts*hosts/50 {
			t.Errorf("of %d hosts, %d pairs are farther apart than in the model", hosts, far/2)
		}
	}
}
