package core

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
)

const (
	minBlockSize = 1 << 10
	minStep      = time.Millisecond
	maxStep      = 24 * time.Hour
	maxHeight    = 1 << 52 // exact in any JSON library, with room to grow
)

// Genesis defines a network. It is saved and read with encoding/json, and reading validates
// it. Its other methods assume that it is valid.
type Genesis struct {
	// Random must be unknown until shortly before Start, or work can be done in advance.
	Random [32]byte
	// Start is when step 0 begins, in whole milliseconds.
	Start time.Time
	// Hash and Paths are the hash function and the k of every proof.
	Hash  hashers.Hash
	Paths int
	// Step is the length of a step, and SendAt is how far into it messages are sent.
	Step, SendAt time.Duration
	// MinWeight and MaxWeight bound the weight of a message.
	MinWeight, MaxWeight uint64
	// BlockSize bounds the encoding of a block: from 1 KiB to mmr.MaxBlockSize.
	BlockSize int
	// Base, unless zero, is a chain committed by an earlier network, which this one extends.
	// A node that lacks its blocks asks for them, and commits nothing until it has them all.
	Base Tip
	// ProofFormat is that of every proof. Zero means format 1.
	ProofFormat dpow.Format
}

// Tip names a committed chain. The zero Tip is the empty chain.
type Tip struct {
	ID     mmr.BlockID
	Height uint64 // the number of blocks
}

// Validate reports the first field that is out of range, by its key in the file.
func (g Genesis) Validate() error {
	if hash, err := hashers.ParseHash(string(g.Hash)); err != nil || hash != g.Hash {
		return fmt.Errorf("hash is %q, and must be %q or %q", string(g.Hash), string(hashers.SHA256), string(hashers.BLAKE3))
	}
	switch {
	case g.ProofFormat.Validate() != nil:
		return fmt.Errorf("proof_format is %d, and must be 1 or 2", g.ProofFormat)
	case g.Random == [32]byte{}:
		return errors.New("random is all zeros, and must be unpredictable")
	case g.Start.UTC().Year() < 2000 || g.Start.UTC().Year() > 2199:
		return fmt.Errorf("start is in the year %d, and must be in 2000 to 2199", g.Start.UTC().Year())
	case g.Start.Nanosecond()%int(time.Millisecond) != 0:
		return errors.New("start must be in whole milliseconds")
	case g.Paths < 1 || g.Paths > dpow.MaxPaths:
		return fmt.Errorf("paths is %d, and must be 1 to %d", g.Paths, dpow.MaxPaths)
	case g.Step < minStep || g.Step > maxStep:
		return fmt.Errorf("step is %v, and must be %v to %v", g.Step, minStep, maxStep)
	case g.SendAt <= 0 || g.SendAt >= g.Step:
		return fmt.Errorf("send_at is %v, and must lie inside the step of %v", g.SendAt, g.Step)
	case g.MinWeight < uint64(g.Paths):
		return fmt.Errorf("min_weight is %d, and must be at least paths, %d", g.MinWeight, g.Paths)
	case g.MaxWeight < g.MinWeight || g.MaxWeight > dpow.MaxWeight:
		return fmt.Errorf("max_weight is %d, and must be min_weight, %d, to %d", g.MaxWeight, g.MinWeight, uint64(dpow.MaxWeight))
	case g.BlockSize < minBlockSize || g.BlockSize > mmr.MaxBlockSize:
		return fmt.Errorf("block_size is %d, and must be %d to %d", g.BlockSize, minBlockSize, mmr.MaxBlockSize)
	case (g.Base.Height == 0) != (g.Base.ID == mmr.BlockID{}) || g.Base.Height > maxHeight:
		return fmt.Errorf("base must have both a block and a height of 1 to %d", uint64(maxHeight))
	}
	return nil
}

// ID names the network. It hashes the values, so it survives any re-saving of the file.
func (g Genesis) ID() ID {
	data := append(make([]byte, 0, 192), g.fileFormat()...)
	data = append(append(data, g.Random[:]...), g.Base.ID[:]...)
	for _, n := range [...]uint64{
		g.Base.Height, uint64(g.Start.UnixMilli()), uint64(g.Paths), uint64(g.Step), uint64(g.SendAt),
		g.MinWeight, g.MaxWeight, uint64(g.BlockSize),
	} {
		data = binary.LittleEndian.AppendUint64(data, n)
	}
	return sha256.Sum256(append(data, g.Hash...))
}

// StepAt returns the step in which t lies. Before Start it returns 0 and false.
func (g Genesis) StepAt(t time.Time) (step uint64, started bool) {
	if t.Before(g.Start) {
		return 0, false
	}
	return uint64(t.Sub(g.Start) / g.Step), true
}

// StepStart returns when a step begins. Steps more than 292 years on all begin then.
func (g Genesis) StepStart(step uint64) time.Time {
	return g.Start.Add(time.Duration(min(step, uint64(math.MaxInt64/g.Step))) * g.Step)
}

// CheckTx says why a transaction could never be in a block of this network.
func (g Genesis) CheckTx(tx []byte) error {
	if limit := g.MaxTxSize(); len(tx) == 0 || len(tx) > limit {
		return fmt.Errorf("the transaction has %d bytes, and must have 1 to %d", len(tx), limit)
	}
	return nil
}

// MaxTxSize is the size of the largest transaction that fits in a block.
func (g Genesis) MaxTxSize() int {
	return min(mmr.MaxTxSize, g.BlockSize-mmr.Block{Txs: [][]byte{nil}}.Size())
}

// DecodeBlock reads a block that was fetched by ID, and checks that it is that block. The
// block points into data. A network with a Base takes blocks of any valid size this way,
// since the earlier network may have allowed more.
func (g Genesis) DecodeBlock(id mmr.BlockID, data []byte) (mmr.Block, error) {
	if g.Base.Height == 0 && len(data) > g.BlockSize {
		return mmr.Block{}, fmt.Errorf("the block has %d bytes, and may have %d", len(data), g.BlockSize)
	}
	b, err := mmr.DecodeBlock(data)
	if err != nil {
		return mmr.Block{}, err
	}
	if got := b.ID(); got != id {
		return mmr.Block{}, fmt.Errorf("the block is %v, not %v", got, id)
	}
	return b, nil
}
