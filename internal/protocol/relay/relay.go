// Package relay decides how a step's messages move between nodes: a node announces what it has taken on every
// link, and pulls each message from one announcer. It is a part of protocol.Node. docs/relay.md gives the rules
// and their reasons.
//
// Its caller calls Advance and then reports an event, carries out what Drain returns, and calls Advance again
// by the time that Wake names.
package relay

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

const never = time.Duration(math.MaxInt64)

// Config holds what the relay needs of a genesis.
type Config struct {
	Step, SendAt         time.Duration
	MinWeight, MaxWeight uint64
	Paths                int
	BlockSize            int
	MaxMessageSize       int
	// Budget, unless 0, replaces the least budget of each lane.
	Budget int64
	// Seed must be secret, since peers must not foresee a Probe.
	Seed [32]byte
}

func (c *Config) reserve() time.Duration { return c.Step - c.SendAt }

// replyTime is how long a peer may take to begin a reply.
func (c *Config) replyTime() time.Duration { return c.reserve() / 6 }

// Send is a frame to write.
type Send struct {
	To    wire.LinkID
	Frame Frame
}

// Arrival is a message to verify. Each must be answered by Judged.
type Arrival struct {
	Peer   wire.Peer
	Claim  Claim
	Pieces [][]byte
	offer  *offer
}

// Fault is something that no correct peer does. The relay has dropped the link.
type Fault struct {
	Peer  wire.Peer
	Cause string
}

// A Refusal is a message that is not taken, or an announcement that is not followed.
type Refusal struct {
	wire.Key
	Verdict wire.Verdict
}

// Output is what a driver must do.
type Output struct {
	Sends    []Send
	Arrivals []Arrival
	Refusals []Refusal
}

// Counters only rise.
type Counters struct {
	// Received is the bytes of messages that came in pieces, and Distinct those of the first valid copies from peers.
	Received, Distinct uint64
	// Retries counts the pulls that began because another was slow or failed.
	Retries uint64
}

// Relay is one node's part. It is not safe for concurrent use.
type Relay struct {
	config Config
	random *rand.Rand
	// wall is the driver's time, and now a clock that follows it forwards only.
	wall, now, wake time.Duration
	step            uint64

	links   []*link // the most trusted first
	byID    map[wire.LinkID]*link
	ledgers map[uint64]*ledger
	norm    norm
	pace    pace
	held    map[uint64]*heldCopy // by Ref
	pushes  []push
	pushAt  time.Duration
	lastRef uint64
	turns   []*link // strangers that wait to be served

	out, drained Output
	faults       []Fault
	counters     Counters
}

// New returns a relay with no links. Times count from the start of step 0.
func New(c Config, now time.Duration) *Relay {
	r := &Relay{
		config: c, random: rand.New(rand.NewChaCha8(c.Seed)), wall: now, wake: never,
		byID: map[wire.LinkID]*link{}, ledgers: map[uint64]*ledger{}, held: map[uint64]*heldCopy{},
	}
	r.step = r.stepAt(now)
	r.Expect(nil)
	return r
}

func (r *Relay) stepAt(t time.Duration) uint64 { return uint64(max(t, 0) / r.config.Step) }

func (r *Relay) sendTime(step uint64) time.Duration {
	return time.Duration(step)*r.config.Step + r.config.SendAt
}

// Advance sets the time, which may go back.
func (r *Relay) Advance(now time.Duration) {
	r.now += max(now-r.wall, 0)
	r.wall = now
	if step := r.stepAt(now); step != r.step {
		r.beginStep(step)
		r.wake = r.now
	}
	if r.wake <= r.now {
		r.wake = never
		r.finishPushes()
		r.markOverdue()
		r.schedule()
		r.serveStrangers()
	}
}

// Wake returns when Advance is next needed.
func (r *Relay) Wake() time.Duration {
	nextStep := time.Duration(r.step+1) * r.config.Step
	return r.wall + min(r.wake-r.now, nextStep-r.wall)
}

func (r *Relay) wakeBy(t time.Duration) { r.wake = min(r.wake, t) }

// Drain returns what has become due. Its slices are valid until the next Drain.
func (r *Relay) Drain() Output {
	spare := r.drained
	clear(spare.Sends)
	clear(spare.Arrivals)
	r.drained, r.out = r.out, Output{spare.Sends[:0], spare.Arrivals[:0], spare.Refusals[:0]}
	return r.drained
}

// Faults returns those since its last call.
func (r *Relay) Faults() (faults []Fault) {
	faults, r.faults = r.faults, nil
	return faults
}

// Counters returns the totals so far.
func (r *Relay) Counters() Counters { return r.counters }

// Receive takes a frame, and keeps its Data.
func (r *Relay) Receive(from wire.LinkID, f *Frame) {
	l := r.byID[from]
	if l == nil {
		return
	}
	switch f.Kind {
	case Announce, Push:
		r.announced(l, f)
	case Invite:
		if f.Ref == l.pushesSent {
			l.mayPush = f.Bytes
		}
	case Ask:
		r.asked(l, f.Ref, f.Bytes)
	case Piece:
		r.gotPiece(l, f)
	case Cancel:
		r.cancelled(l, f.Ref)
	case Gone:
		r.gone(l, f.Ref)
	case Probe:
		r.send(l, Frame{Kind: Echo, Ref: f.Ref})
	case Echo:
		r.echoed(l, f.Ref)
	}
}

func (r *Relay) send(l *link, f Frame) { r.out.Sends = append(r.out.Sends, Send{l.ID, f}) }

func (r *Relay) refuse(c *Claim, why wire.Verdict) {
	r.out.Refusals = append(r.out.Refusals, Refusal{c.Key, why})
}

func (r *Relay) blame(l *link, cause string) {
	r.faults = append(r.faults, Fault{l.Peer, cause})
	r.LinkDown(l.ID)
}

// Judged ends an arrival. truth describes its message, and is nil if it was none. If the node has
// taken the message, [Relay.Hold] comes first.
func (r *Relay) Judged(a Arrival, truth *Claim) {
	o, l := a.offer, a.offer.link
	claimed := o.claim
	if truth != nil && truth.Ticket == [16]byte{} {
		claimed.Ticket = truth.Ticket
	}
	first := o.message != nil && o.message.copies > 0 && !o.message.judged
	if first {
		o.message.judged = true
		r.counters.Distinct += uint64(claimed.Size)
	}
	o.withdraw()
	switch {
	case l.down || truth == nil:
	case claimed != *truth:
		r.blame(l, "it delivered another message than it announced")
	case first && o.lane == fast:
		r.credit(o)
	}
	r.schedule()
}
