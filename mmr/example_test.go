package mmr_test

import (
	"fmt"
	"log"

	"github.com/sievebench/sievebench/mmr"
)

type blocks map[mmr.BlockID]mmr.Block

func (m blocks) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	b, held := m[id]
	return b, held, nil
}

// A lone node's proposal of step 0 is committed in step 3.
func Example() {
	block := mmr.Block{Step: 0, Txs: [][]byte{[]byte("hello")}}
	held := blocks{block.ID(): block}
	sent := mmr.Ballot{Weight: 1, Proposal: block.ID()}
	for step := uint64(1); step <= 3; step++ {
		d, err := mmr.Decide(mmr.View{Step: step, Ballots: []mmr.Ballot{sent}, Blocks: held})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("step %d: votes for it: %t, blocks committed: %d\n", step, d.Vote == block.ID(), len(d.Commit))
		sent = mmr.Ballot{Weight: 1, Vote: d.Vote}
	}
	// Output:
	// step 1: votes for it: true, blocks committed: 0
	// step 2: votes for it: true, blocks committed: 0
	// step 3: votes for it: true, blocks committed: 1
}
