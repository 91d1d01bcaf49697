package core_test

import (
	"crypto/rand"
	"fmt"
	"log"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
)

// A network of one node, which trusts its own messages and so skips their proofs, and Sieve.
func Example() {
	genesis := core.Genesis{
		Start: time.Now().Truncate(time.Second), Step: 10 * time.Second, SendAt: 9 * time.Second,
		Hash: hashers.SHA256, Paths: 507, MinWeight: 1 << 16, MaxWeight: 1 << 36, BlockSize: 1 << 16,
	}
	rand.Read(genesis.Random[:])
	store := new(core.MemoryStore)
	node, err := core.New(genesis, store, core.State{}, core.Tip{})
	if err != nil {
		log.Fatal(err)
	}
	var delivered []core.Record
	for step := range uint64(4) {
		in := core.Input{Weight: 1 << 20, Pending: [][]byte{[]byte("hello")}}
		rand.Read(in.Nonce[:])
		out, err := node.Decide(core.Round{Step: step, Delivered: delivered}, in)
		if err != nil {
			log.Fatal(err)
		}
		// A real node proves genesis.ProofParams(out.Header) here, and sends the message.
		// Verifying the proof yields the ticket.
		var ticket hashers.Node
		delivered = []core.Record{core.NewRecord(out.Header, ticket, step)}
		store.Add(delivered[0], out.Header.Proposal)
		if out.Committed > 0 {
			fmt.Printf("step %d commits %q\n", step, store.Chain[0].Txs)
		}
	}
	// Output: step 3 commits ["hello"]
}
