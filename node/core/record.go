package core

import (
	"bytes"
	"errors"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
)

// Record is what the protocol needs of a valid message: no proof and no transactions.
type Record struct {
	ID ID
	// Challenge is shared by twins: messages of format 2 that differ in their weight alone. It is zero in format 1.
	Challenge ID
	Step      uint64
	Weight    uint64
	// Arrived is the step during which the node first received a valid copy. The record
	// counts only in deliveries for later steps.
	Arrived uint64
	Ticket  hashers.Node
	Vote    mmr.BlockID
	// Proposal is the ID under which to store the header's block, or zero if it has none.
	Proposal mmr.BlockID
	Coffer   []ID
}

// NewRecord sums up a message whose proof is valid and yields ticket.
func NewRecord(h Header, ticket hashers.Node, arrived uint64) Record {
	r := Record{ID: h.Challenge(), Step: h.Step, Weight: h.Weight, Arrived: arrived, Ticket: ticket, Vote: h.Vote, Coffer: h.Coffer}
	if h.ProofFormat == dpow.Format2 {
		r.Challenge, r.ID = r.ID, MessageID(r.ID, h.Weight)
	}
	if h.Proposal != nil {
		r.Proposal = h.Proposal.ID()
	}
	return r
}

// Late reports whether the message arrived after its step had ended.
func (r Record) Late() bool { return r.Arrived > r.Step }

// Merge returns the one record for two valid copies of a message: it has the first arrival
// and the best ticket, except that a late copy never changes the ticket of a timely one.
// If the result has other's ticket and not r's, other's proof is the one to keep and relay.
// In format 2 only its maker can make a second copy, so r keeps its ticket.
func (r Record) Merge(other Record) Record {
	better := r.Late() && !other.Late() || r.Late() == other.Late() && bytes.Compare(other.Ticket[:], r.Ticket[:]) < 0
	if better && r.Challenge == (ID{}) {
		r.Ticket = other.Ticket
	}
	r.Arrived = min(r.Arrived, other.Arrived)
	return r
}

// Encode returns the record in a versioned form for storage.
func (r Record) Encode() []byte {
	const overhead = 1 + 4*idSize + 3*8 + len(r.Ticket) + 4
	data := append(append(make([]byte, 0, overhead+idSize*len(r.Coffer)), version), r.ID[:]...)
	if r.Challenge != (ID{}) {
		data[0] = version2
		data = append(data, r.Challenge[:]...)
	}
	data = appendUint64(appendUint64(appendUint64(data, r.Step), r.Weight), r.Arrived)
	data = append(append(append(data, r.Ticket[:]...), r.Vote[:]...), r.Proposal[:]...)
	return appendIDs(data, r.Coffer)
}

// DecodeRecord reads what [Record.Encode] wrote. The record shares no memory with data.
func DecodeRecord(data []byte) (Record, error) {
	var rec Record
	r := newReaderUpTo(version2, "record", data)
	r.fill(rec.ID[:])
	if r.version == version2 {
		r.fill(rec.Challenge[:])
	}
	rec.Step, rec.Weight, rec.Arrived = r.uint64(), r.uint64(), r.uint64()
	r.fill(rec.Ticket[:])
	r.fill(rec.Vote[:])
	r.fill(rec.Proposal[:])
	rec.Coffer = r.ids()
	if err := r.close(); err != nil {
		return Record{}, err
	}
	if r.version == version2 && rec.Challenge == (ID{}) {
		return Record{}, errors.New("the record is damaged: it has version 2 and no challenge")
	}
	return rec, nil
}
