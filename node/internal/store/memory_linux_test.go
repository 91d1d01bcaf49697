package store_test

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/store"
)

const (
	partVariable = "SIEVEBENCH_TEST_PART"
	txSize       = 16
	txsPerBlock  = 50_000
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A part is work for a process of its own, whose peak memory is then that of the work.
type part struct {
	Genesis core.Genesis
	Dir     string
	// It commits Blocks, or else joins from Peers.
	Blocks uint64
	Peers  []string
}

func (p part) peakMB(t *testing.T) float64 {
	text, err := json.Marshal(p)
	must(t, err)
	process := exec.Command(os.Args[0], "-test.run=^TestPart$")
	process.Env = append(os.Environ(), partVariable+"="+string(text))
	out, err := process.CombinedOutput()
	match := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(out)
	if err != nil || match == nil {
		t.Fatalf("%v: %s", err, out)
	}
	peak, err := strconv.ParseFloat(string(match[1]), 64)
	must(t, err)
	return peak * 1024 / 1e6
}

func TestPart(t *testing.T) {
	var p part
	if json.Unmarshal([]byte(os.Getenv(partVariable)), &p) != nil {
		t.Skip("TestMemoryIsLevelAtTenTimesTheTransactions runs it")
	}
	if p.Blocks > 0 {
		p.commit(t)
	} else {
		n, stop := p.start(t)
		for _, err := range n.Commits(t.Context(), p.Genesis.Base.Height) {
			must(t, err)
			break
		}
		stop()
	}
	status, err := os.ReadFile("/proc/self/status")
	must(t, err)
	fmt.Printf("%s", status)
}

// commit uses the store as a running node does.
func (p part) commit(t *testing.T) {
	s, err := store.Open(p.Dir, p.Genesis)
	must(t, err)
	for tip := (core.Tip{}); tip.Height < p.Blocks; {
		b := mmr.Block{Parent: tip.ID, Step: 2 * tip.Height}
		for i := range uint64(txsPerBlock) {
			tx := binary.BigEndian.AppendUint64(make([]byte, txSize-8, txSize), tip.Height*txsPerBlock+i)
			if committed, err := s.Committed(core.TxID(tx)); committed || err != nil {
				t.Fatalf("a new transaction gives %v, %v", committed, err)
			}
			b.Txs = append(b.Txs, tx)
		}
		tip = core.Tip{ID: b.ID(), Height: tip.Height + 1}
		_, err := s.Add(core.Record{Step: b.Step, Proposal: tip.ID}, &b, b.Append(nil), true)
		must(t, errors.Join(err, s.Commit([]core.Commit{{Tip: tip, Step: b.Step, Txs: b.Txs}}), s.Flush()))
	}
	must(t, s.Close())
}

func (p part) start(t *testing.T) (n *node.Node, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	n, err := node.Start(ctx, node.Config{Genesis: p.Genesis, DataDir: p.Dir, Peers: p.Peers, Weight: p.Genesis.MinWeight, Threads: 1})
	must(t, err)
	return n, func() {
		cancel()
		must(t, n.Wait())
	}
}

// The joiner fills in the base of a genesis, as it would the chain of a checkpoint.
func TestMemoryIsLevelAtTenTimesTheTransactions(t *testing.T) {
	if !*store.Long {
		t.Skip("needs -long")
	}
	var committing, joining []float64
	for _, blocks := range []uint64{36, 360} {
		g, err := node.NewGenesis(nil, time.Second, time.Now().Add(time.Hour))
		must(t, err)
		g.BlockSize = 1 << 20
		source := part{Genesis: g, Dir: t.TempDir(), Blocks: blocks}
		committing = append(committing, source.peakMB(t))

		source.Genesis.Base, err = node.ReadTip(source.Dir)
		must(t, err)
		n, stop := source.start(t)
		joining = append(joining, part{Genesis: source.Genesis, Dir: t.TempDir(), Peers: n.Addrs()}.peakMB(t))
		stop()
		t.Logf("peak MB up to %d transactions: committing %.0f, joining %.0f", blocks*txsPerBlock, committing, joining)
	}
	if committing[1] > 1.25*committing[0] || joining[1] > 1.25*joining[0] {
		t.Error("they grow")
	}
}
