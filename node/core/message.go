package core

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/mmr"
)

// MaxCoffer is the most messages that a coffer may name.
const MaxCoffer = 1 << 16

const (
	idSize         = 32
	headerOverhead = 1 + idSize + 8 + 8 + 32 + idSize + 4 + 4
	proofOverhead  = 4
	headerDomain   = "sieve-header"
	nameDomain     = "sieve-message"
)

// ID names a message, a network or a transaction. IDs are SHA-256 hashes, whichever
// function the proofs use.
type ID [idSize]byte

// String returns the ID in hexadecimal.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

func compareIDs(a, b ID) int { return bytes.Compare(a[:], b[:]) }

// TxID is the SHA-256 hash of a transaction.
func TxID(tx []byte) ID { return sha256.Sum256(tx) }

// Header is all of a message but its proof. It must stay secret until it is sent.
type Header struct {
	Network ID
	Step    uint64
	Weight  uint64
	// Nonce is secret and random. In format 2 it is [MessageKey.Nonce].
	Nonce [32]byte
	Vote  mmr.BlockID
	// Coffer is sorted and has no repeats.
	Coffer []ID
	// Proposal is nil in odd steps. Its Step is the header's.
	Proposal *mmr.Block
	// ProofFormat is that of the network. Zero means format 1.
	ProofFormat dpow.Format
}

// Message is a header and a proof of its weight.
type Message struct {
	Header
	Proof []byte
	// Signature is in messages of format 2 only. See [MessageKey.Sign].
	Signature [ed25519.SignatureSize]byte
}

// ID names the message, in coffers and elsewhere. It does not cover the proof, since one piece of work
// yields many valid proofs.
func (h Header) ID() ID {
	if h.ProofFormat == dpow.Format2 {
		return MessageID(h.Challenge(), h.Weight)
	}
	return h.Challenge()
}

// MessageID names a message of format 2. It covers the weight, so that more work on a message that
// coffers name already makes another message.
func MessageID(challenge ID, weight uint64) ID {
	data := append(make([]byte, 0, len(nameDomain)+idSize+8), nameDomain...)
	return sha256.Sum256(appendUint64(append(data, challenge[:]...), weight))
}

// Challenge returns the challenge of the message's proof: the hash of the header. In format 2 that
// leaves out the weight, which is not known until the proof is closed. In format 1 it is the ID.
func (h Header) Challenge() ID {
	data := append(make([]byte, 0, len(headerDomain)+headerOverhead+idSize*len(h.Coffer)), headerDomain...)
	data = h.appendBeforeWeight(data)
	if h.ProofFormat != dpow.Format2 {
		data = appendUint64(data, h.Weight)
	}
	data = h.appendAfterWeight(data)
	if h.Proposal == nil {
		return sha256.Sum256(data)
	}
	return h.Proposal.HashAfter(data)
}

func (h Header) size() int { return headerOverhead + idSize*len(h.Coffer) + h.proposalSize() }

func (h Header) proposalSize() int {
	if h.Proposal == nil {
		return 0
	}
	return h.Proposal.Size()
}

func (h Header) appendBeforeWeight(data []byte) []byte {
	data = append(append(data, byte(h.ProofFormat.Number())), h.Network[:]...)
	return appendUint64(data, h.Step)
}

// appendAfterWeight stops before the proposal's bytes, which can be hashed without a copy.
func (h Header) appendAfterWeight(data []byte) []byte {
	data = append(append(data, h.Nonce[:]...), h.Vote[:]...)
	return appendCount(appendIDs(data, h.Coffer), h.proposalSize())
}

func (h Header) append(data []byte) []byte {
	data = h.appendAfterWeight(appendUint64(h.appendBeforeWeight(data), h.Weight))
	if h.Proposal != nil {
		data = h.Proposal.Append(data)
	}
	return data
}

// Encode returns the message's one encoding.
func (m Message) Encode() []byte {
	data := m.append(make([]byte, 0, m.size()+proofOverhead+len(m.Proof)+len(m.Signature)))
	data = append(appendCount(data, len(m.Proof)), m.Proof...)
	return append(data, m.Signature[:signatureSize(m.ProofFormat)]...)
}

func signatureSize(format dpow.Format) int {
	if format == dpow.Format2 {
		return ed25519.SignatureSize
	}
	return 0
}

// ErrWrongNetwork means that a message or a state belongs to another genesis.
var ErrWrongNetwork = errors.New("it belongs to another network")

// MaxMessageSize bounds the encoding of a valid message.
func (g Genesis) MaxMessageSize() int {
	return headerOverhead + idSize*MaxCoffer + g.BlockSize + proofOverhead +
		g.ProofFormat.MaxProofSize(g.MaxWeight, g.Paths) + signatureSize(g.ProofFormat)
}

// DecodeMessage reads a message, and checks all of it but the signature, which is for
// [Genesis.Authenticate], and the content of the proof. What it accepts encodes to the same bytes.
// The proof and the transactions point into data.
func (g Genesis) DecodeMessage(data []byte) (Message, error) {
	if limit := g.MaxMessageSize(); len(data) > limit {
		return Message{}, fmt.Errorf("the message has %d bytes, and may have %d", len(data), limit)
	}
	var m Message
	r := newReaderUpTo(version2, "message", data)
	if r.version == version2 {
		m.ProofFormat = dpow.Format2
	}
	r.fill(m.Network[:])
	m.Step, m.Weight = r.uint64(), r.uint64()
	r.fill(m.Nonce[:])
	r.fill(m.Vote[:])
	m.Coffer = r.ids()
	block := r.list(1)
	m.Proof = r.list(1)
	r.fill(m.Signature[:signatureSize(m.ProofFormat)])
	if err := r.close(); err != nil {
		return Message{}, err
	}
	if len(block) > 0 {
		proposal, err := mmr.DecodeBlock(block)
		if err != nil {
			return Message{}, err
		}
		m.Proposal = &proposal
	}
	if err := g.CheckHeader(m.Header); err != nil {
		return Message{}, err
	}
	least, limit := g.ProofFormat.HeadSize(), g.ProofFormat.MaxProofSize(m.Weight, g.Paths)
	if len(m.Proof) < least || len(m.Proof) > limit {
		return Message{}, fmt.Errorf("the proof has %d bytes, and must have %d to %d", len(m.Proof), least, limit)
	}
	return m, nil
}

// CheckHeader says why no node of this network would accept a header.
func (g Genesis) CheckHeader(h Header) error {
	if h.Network != g.ID() {
		return fmt.Errorf("the message is for network %v: %w", h.Network, ErrWrongNetwork)
	}
	if h.ProofFormat.Number() != g.ProofFormat.Number() {
		return fmt.Errorf("the message has proof format %d, and the network has %d", h.ProofFormat.Number(), g.ProofFormat.Number())
	}
	if err := g.checkWeight(h.Weight); err != nil {
		return err
	}
	if len(h.Coffer) > MaxCoffer {
		return fmt.Errorf("the coffer names %d messages, and may name %d", len(h.Coffer), MaxCoffer)
	}
	if h.Step == 0 && len(h.Coffer) > 0 {
		return errors.New("a coffer of step 0 must be empty")
	}
	for i := 1; i < len(h.Coffer); i++ {
		if compareIDs(h.Coffer[i-1], h.Coffer[i]) >= 0 {
			return errors.New("the coffer is not sorted, or repeats a name")
		}
	}
	switch b := h.Proposal; {
	case b == nil:
		return nil
	case h.Step%2 != 0:
		return fmt.Errorf("step %d is odd and takes no proposal", h.Step)
	case b.Step != h.Step:
		return fmt.Errorf("a message of step %d proposes a block of step %d", h.Step, b.Step)
	case b.Size() > g.BlockSize:
		return fmt.Errorf("the block has %d bytes, and may have %d", b.Size(), g.BlockSize)
	default:
		return b.Validate()
	}
}

func (g Genesis) checkWeight(weight uint64) error {
	if weight < g.MinWeight || weight > g.MaxWeight {
		return fmt.Errorf("the weight is %d, and must be %d to %d", weight, g.MinWeight, g.MaxWeight)
	}
	return nil
}

// ProofParams says what the proof of a header must show.
func (g Genesis) ProofParams(h Header) dpow.Params {
	return dpow.Params{Hash: g.Hash, Challenge: h.Challenge(), Weight: h.Weight, Paths: g.Paths, Format: g.ProofFormat}
}

// Reissue returns h with another weight, for when its proof would not be ready in time, as happens
// in format 1. The nonce must be fresh, secret and random.
func (g Genesis) Reissue(h Header, weight uint64, nonce [32]byte) (Header, error) {
	if err := g.checkWeight(weight); err != nil {
		return Header{}, err
	}
	if nonce == h.Nonce || nonce == [32]byte{} {
		return Header{}, errNonce
	}
	h.Weight, h.Nonce = weight, nonce
	return h, nil
}

var errNonce = errors.New("the nonce must be fresh and random")
