package transactions_test

import (
	"fmt"
	"testing"

	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/peertest"
	"github.com/sievebench/sievebench/node/internal/transport"
)

var must, await = peertest.Must, peertest.Await

func pair(t *testing.T, o peertest.Options) (sender, receiver *peertest.Peer) {
	t.Parallel()
	receiver = peertest.Start(t, o)
	sender = peertest.Linked(t, o, receiver)
	await(t, "the link", func() bool { return receiver.Links.Working() == 1 })
	return sender, receiver
}

func TestJunkIsReportedAndNotForwarded(t *testing.T) {
	sender, hub := pair(t, peertest.Options{})
	bystander := peertest.Linked(t, peertest.Options{}, hub)
	sent := 0
	await(t, "a transaction to pass the hub", func() bool {
		sent++
		must(t, sender.Txs.Send(t.Context(), [][]byte{fmt.Append(nil, "junk", sent), fmt.Append(nil, "good", sent)}))
		return bystander.Count("tx") > 3
	})
	if hub.Count("junk") == 0 || bystander.Count("junk") > 0 {
		t.Errorf("the hub saw %d and forwarded %d", hub.Count("junk"), bystander.Count("junk"))
	}
}

func TestOversizedRPCIsCountedAndTheLinkMends(t *testing.T) {
	sender, receiver := pair(t, peertest.Options{})
	// The sender's router opens its own stream again at once, which may replace this one before it is read.
	await(t, "the drop", func() bool {
		s, err := sender.NewStream(t.Context(), receiver.ID(), "/meshsub/1.2.0")
		must(t, err)
		_, err = s.Write([]byte{0xff, 0xff, 0xff, 0x7f}) // the length of an RPC of 256 MB
		must(t, err)
		_, _ = s.Read(make([]byte, 1)) // until the receiver resets it
		return receiver.Drops(transport.DropOversized) > 0
	})
	sent := 0
	await(t, "gossip both ways", func() bool {
		sent++
		must(t, sender.Txs.Send(t.Context(), [][]byte{fmt.Append(nil, "there", sent)}))
		must(t, receiver.Txs.Send(t.Context(), [][]byte{fmt.Append(nil, "back", sent)}))
		return receiver.Count("tx") > 10 && sender.Count("tx") > 10
	})
}

func TestFloodIsCutOff(t *testing.T) {
	sender, receiver := pair(t, peertest.Options{})
	sent := 0
	await(t, "the limit", func() bool {
		for range 16 {
			sent++
			must(t, sender.Txs.Topic().Publish(t.Context(), fmt.Append(make([]byte, 60<<10), sent)))
		}
		return receiver.Drops(transport.DropTxRate) > 0
	})
}

func TestLargeBlocksAreFilledInBatches(t *testing.T) {
	g := peertest.Genesis
	g.BlockSize = mmr.MaxBlockSize
	sender, receiver := pair(t, peertest.Options{Genesis: g})
	txs := [][]byte{make([]byte, mmr.MaxTxSize)}
	for i := range 3000 {
		txs = append(txs, fmt.Append(make([]byte, i%2*1000), i))
	}
	for i := range 2048 {
		txs = append(txs, fmt.Append(nil, "small", i))
	}
	must(t, sender.Txs.Send(t.Context(), txs))
	await(t, "every transaction", func() bool { return receiver.Count("tx") == len(txs) })
}
