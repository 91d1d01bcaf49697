package node

import (
	"errors"
	"slices"
	"testing"

	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/internal/store"
)

func TestABacklogDropsWhatPeersSendAndStopsNothing(t *testing.T) {
	n := idle(t)
	s := protocolStore{n.store, n}
	id, huge := mmr.BlockID{1}, mmr.Block{Txs: slices.Repeat([][]byte{make([]byte, 1<<20)}, 600)}
	if err := n.store.AddBlock(id, huge); !errors.Is(err, store.ErrBacklog) {
		t.Fatalf("the store itself gives %v", err)
	}
	must(t, s.AddBlock(id, huge))
	if _, held, err := s.Block(id); held || err != nil {
		t.Errorf("the block is held: %v, %v", held, err)
	}
	if novelty, err := s.Add(wire.Message{Data: make([]byte, 600<<20)}, true); novelty != wire.Unstored || err != nil {
		t.Errorf("a message gives %v, %v", novelty, err)
	}
}
