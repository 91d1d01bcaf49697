package node

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/disk/disktest"
)

func TestANodeOnAFullDiskRecoversWithARetentionAndCommitsAllThatItAccepted(t *testing.T) {
	t.Parallel()
	d, inside := disktest.Mount(t)
	if !inside {
		return
	}
	const step = 200 * time.Millisecond
	c := Config{Genesis: legacyGenesis(t, step, time.Second), DataDir: d.Dir, Weight: testWeight, Threads: 1, StartLate: true}
	c.Genesis.Paths, c.Genesis.MinWeight = 256, 256 // for proofs of a usual size
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	n, err := Start(ctx, c)
	must(t, err)
	await(t, "history to prune", func() bool { return n.height() >= 15 })

	var accepted [][]byte
	for i := 0; err == nil && i < 200; i++ {
		if i == 20 {
			d.LeavePages(0)
		}
		tx := fmt.Appendf(nil, "%0100d", i)
		if _, err = n.Submit(tx); err == nil {
			accepted = append(accepted, tx)
		}
	}
	if err := n.Wait(); err == nil || !strings.Contains(err.Error(), "the disk is full") || !strings.Contains(err.Error(), "--retain") {
		t.Fatalf("it ends with %v", err)
	}

	c.Retain = 3 * step
	n, err = Start(ctx, c)
	must(t, err)
	from := n.height()
	await(t, "commits", func() bool { return n.height() >= from+3 && len(n.pool.Pending()) == 0 || isClosed(n.stopping) })
	for _, tx := range accepted {
		if height, err := n.store.CommittedAt(core.TxID(tx)); height == 0 {
			t.Errorf("an accepted transaction is lost: %v", err)
		}
	}
	stop()
	must(t, n.Wait())
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
