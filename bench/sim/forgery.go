package sim

import (
	"sync"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
)

// othersCanReweigh asks the real check of signatures whether it takes a message whose weight someone
// has changed. The simulator signs nothing, and so lets the adversary do exactly what that check would.
var othersCanReweigh = sync.OnceValue(func() bool {
	g := core.Genesis{
		Random: [32]byte{1}, Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Step: time.Second, SendAt: time.Second / 2,
		Hash: hashers.SHA256, Paths: 1, MinWeight: 1, MaxWeight: 2, BlockSize: 1 << 10, ProofFormat: dpow.Format2,
	}
	key := core.NewMessageKey([32]byte{1})
	m := key.Sign(core.Message{
		Header: core.Header{ProofFormat: dpow.Format2, Network: g.ID(), Weight: 2, Nonce: key.Nonce()},
		Proof:  make([]byte, dpow.Format2.HeadSize()),
	})
	m.Weight = 1
	_, err := g.Authenticate(m)
	return err == nil
})
