package sim

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// A message is a finished piece of work, with the truth about it.
type message struct {
	core.Record
	block           *mmr.Block
	size            int
	correct, public bool
	serial          int // its sender, or its place among the Byzantine messages begun in its step
	begun, finished uint64
	// original is the message that this is a twin of, if any.
	original *message
	// copies has what each node's store holds of it, and is nil while a correct message is secret.
	copies []heldCopy
	// encodings are the places in the ledger's list of its copies.
	encodings []int
	// namesake is another message with the same ID, which there is only if names are unsound.
	namesake *message
}

// A heldCopy is what one node's store has of a message.
type heldCopy struct {
	held    bool
	arrived uint32
	ticket  hashers.Node
}

// name is for people: c (correct) or b, the step it was begun in, and a number. A twin has its weight too.
func (m *message) name() string {
	switch {
	case m.original != nil:
		return fmt.Sprintf("%s/%d", m.original.name(), m.Weight)
	case m.correct:
		return fmt.Sprintf("c%d.%d", m.begun, m.serial)
	}
	return fmt.Sprintf("b%d.%d", m.begun, m.serial)
}

type recipients func(node int) bool

func everyone(int) bool { return true }

// An encoding is a message with one of its proofs.
type encoding struct {
	*message
	ticket hashers.Node
}

// blank stands for the bytes of every message. Those of the ledger's nth encoding start at its nth
// byte, so the capacity of a first piece tells which it is. Nothing reads or writes it.
var blank [32 << 20]byte

// garbage returns bytes that are no message.
func garbage(size int) []byte { return blank[:size] }

// The ledger holds every Byzantine message that is finished, and every correct one that was sent.
type ledger struct {
	nodes int
	// byWork has a message under its challenge, which in proof format 1 is its ID.
	byID, byWork map[core.ID]*message
	stamped      map[uint64][]*message // sorted by ID
	stamps       []uint64              // sorted
	carriers     map[mmr.BlockID][]*message
	encodings    []encoding
	trace        *json.Encoder
	traceErr     error
}

func newLedger(nodes int, trace io.Writer) *ledger {
	l := &ledger{
		nodes: nodes, byID: map[core.ID]*message{}, byWork: map[core.ID]*message{},
		stamped: map[uint64][]*message{}, carriers: map[mmr.BlockID][]*message{},
		encodings: make([]encoding, 1),
	}
	if trace != nil {
		l.trace = json.NewEncoder(trace)
	}
	return l
}

func compareIDs(a, b core.ID) int { return bytes.Compare(a[:], b[:]) }

func (l *ledger) add(m *message) {
	m.copies, m.namesake = make([]heldCopy, l.nodes), l.byID[m.ID]
	l.byID[m.ID], l.byWork[cmp.Or(m.Challenge, m.ID)] = m, m
	if at, known := slices.BinarySearch(l.stamps, m.Step); !known {
		l.stamps = slices.Insert(l.stamps, at, m.Step)
	}
	i, _ := slices.BinarySearchFunc(l.stamped[m.Step], m.ID, func(n *message, id core.ID) int { return compareIDs(n.ID, id) })
	l.stamped[m.Step] = slices.Insert(l.stamped[m.Step], i, m)
	if m.block != nil {
		l.carriers[m.Proposal] = append(l.carriers[m.Proposal], m)
	}
}

func (l *ledger) dataOf(m *message, ticket hashers.Node) []byte {
	i := slices.IndexFunc(m.encodings, func(at int) bool { return l.encodings[at].ticket == ticket })
	if i < 0 {
		i, m.encodings = len(m.encodings), append(m.encodings, len(l.encodings))
		l.encodings = append(l.encodings, encoding{m, ticket})
	}
	return blank[m.encodings[i]:][:m.size]
}

// copyOf returns the encoding that some bytes begin. It has no message if they are garbage.
func (l *ledger) copyOf(data []byte) encoding { return l.encodings[len(blank)-cap(data)] }

func (l *ledger) wireOf(m *message, ticket hashers.Node) wire.Message {
	copied := wire.Message{Record: m.Record, Block: m.block, Data: l.dataOf(m, ticket)}
	copied.Ticket = ticket
	return copied
}

// Block finds any block, as the adversary can.
func (l *ledger) Block(id mmr.BlockID) (mmr.Block, bool, error) {
	if carriers := l.carriers[id]; len(carriers) > 0 {
		return *carriers[0].block, true, nil
	}
	return mmr.Block{}, false, nil
}

func (l *ledger) nameOf(id core.ID) string {
	if m := l.byID[id]; m != nil {
		return m.name()
	}
	return fmt.Sprintf("x%x", id[:8])
}

// publish notes that a message has been sent.
func (l *ledger) publish(m *message) {
	first := !m.public
	m.public = true
	if l.trace == nil || l.traceErr != nil || !first {
		return
	}
	coffer := make([]string, len(m.Coffer))
	for i, id := range m.Coffer {
		coffer[i] = l.nameOf(id)
	}
	if err := l.trace.Encode(struct {
		ID     string   `json:"id"`
		Step   uint64   `json:"step"`
		Weight uint64   `json:"weight"`
		Coffer []string `json:"coffer"`
	}{m.name(), m.Step, m.Weight, coffer}); err != nil {
		l.traceErr = fmt.Errorf("writing the trace: %w", err)
	}
}

// find returns the message of a key, if a peer offers it.
func (l *ledger) find(key wire.Key, copyOf func(*message) (hashers.Node, bool)) (*message, hashers.Node) {
	for m := l.byID[key.ID]; m != nil; m = m.namesake {
		if ticket, offered := copyOf(m); offered && m.Step == key.Step {
			return m, ticket
		}
	}
	return nil, hashers.Node{}
}

// keys lists the first messages after a key, of those that a peer offers.
func (l *ledger) keys(after wire.Key, limit int, copyOf func(*message) (hashers.Node, bool)) (keys []wire.Key) {
	first, _ := slices.BinarySearch(l.stamps, after.Step)
	for _, step := range l.stamps[first:] {
		for _, m := range l.stamped[step] {
			key := wire.Key{Step: step, ID: m.ID}
			if _, offered := copyOf(m); !offered || key.Compare(after) <= 0 {
				continue
			}
			if keys, after = append(keys, key), key; len(keys) == limit {
				return keys
			}
		}
	}
	return keys
}
