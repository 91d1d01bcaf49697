package node

import (
	"testing"
	"time"

	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
)

func TestFloodIsStoredOnlyUpToTheBudgetAndShutsOutNothingHeavier(t *testing.T) {
	t.Parallel()
	const budget, flood = 1024, 1400 // messages of the least weight
	g := testGenesis(t, time.Hour, 0)
	g.Start = g.Start.Add(-time.Hour - time.Minute)
	g.MinWeight = uint64(g.Paths)
	attacker := peertest.Start(t, peertest.Options{Genesis: g})
	n := launch(t, Config{Genesis: g, Peers: attacker.DialAddrs(), NoDiscovery: true})
	await(t, "the link", func() bool { return attacker.Links.Working() == 1 })
	send := func(weight uint64) { attacker.Offer(n.claimOf(t, proved(t, g, core.Header{Weight: weight}))) }
	stored := func() int {
		records, err := n.store.Records(0)
		must(t, err)
		return len(records)
	}
	for range flood {
		send(g.MinWeight)
	}
	await(t, "the flood", func() bool { return stored()+int(n.dropped(transport.DropBudget)) >= flood })
	before := stored()
	// A few more than the budget may have been asked for when it ran out.
	if before < budget || before > budget+256 {
		t.Errorf("%d messages are stored", before)
	}
	send(2 * g.MinWeight)
	await(t, "the heavier message", func() bool { return stored() > before })
}
