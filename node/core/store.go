package core

import (
	"slices"

	"github.com/sievebench/sievebench/mmr"
)

// Store is the caller's storage. A Core calls it only from within its own methods, and never
// changes what it returns. That must stay valid until the method returns, even if the receiving
// path stores more meanwhile.
type Store interface {
	// Records returns one record for each valid message stamped step, in any order.
	Records(step uint64) ([]Record, error)
	// Block finds a block of any valid message, delivered or not, or one fetched by ID.
	// Committed blocks must stay here as they were proposed: see [Commit].
	Block(id mmr.BlockID) (b mmr.Block, held bool, err error)
	// Committed reports whether an earlier call of Commit has listed a transaction, by TxID.
	Committed(tx ID) (bool, error)
	// Commit appends blocks to the committed chain, all or none. The last one is the Tip
	// to restart from. A long run of blocks comes in several calls of a few megabytes.
	Commit(blocks []Commit) error
}

// Commit is a block that joins the committed chain.
type Commit struct {
	Tip
	// Step is when the block was proposed.
	Step uint64
	// Txs are the transactions that commit here: those of the block, less any that the
	// chain or the block has already. Show these to users, and serve peers the block itself.
	Txs [][]byte
}

// MemoryStore is a Store for tests and short runs. Its zero value is empty and ready. It
// is not safe for concurrent use.
type MemoryStore struct {
	// Chain is the committed chain.
	Chain []Commit

	records map[uint64][]Record // sorted by ID
	blocks  map[mmr.BlockID]mmr.Block
	txs     map[ID]bool
}

// Add stores a record and, unless nil, the block of its message.
func (s *MemoryStore) Add(r Record, proposal *mmr.Block) {
	if s.records == nil {
		s.records = map[uint64][]Record{}
	}
	step := s.records[r.Step]
	if i, held := slices.BinarySearchFunc(step, r.ID, recordByID); held {
		step[i] = step[i].Merge(r)
	} else {
		s.records[r.Step] = slices.Insert(step, i, r)
	}
	if proposal != nil {
		s.AddBlock(r.Proposal, *proposal)
	}
}

// AddBlock stores a block under its ID.
func (s *MemoryStore) AddBlock(id mmr.BlockID, b mmr.Block) {
	if s.blocks == nil {
		s.blocks = map[mmr.BlockID]mmr.Block{}
	}
	s.blocks[id] = b
}

// Records implements [Store].
func (s *MemoryStore) Records(step uint64) ([]Record, error) { return s.records[step], nil }

// Block implements [Store].
func (s *MemoryStore) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	b, held := s.blocks[id]
	return b, held, nil
}

// Committed implements [Store].
func (s *MemoryStore) Committed(tx ID) (bool, error) { return s.txs[tx], nil }

// Commit implements [Store].
func (s *MemoryStore) Commit(blocks []Commit) error {
	if s.txs == nil {
		s.txs = map[ID]bool{}
	}
	for _, b := range blocks {
		for _, tx := range b.Txs {
			s.txs[TxID(tx)] = true
		}
	}
	s.Chain = append(s.Chain, blocks...)
	return nil
}

func recordByID(r Record, id ID) int { return compareIDs(r.ID, id) }
