package sim

import (
	"encoding/binary"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
)

// This file has the adversaries that attack the node around the protocol: its cut-off, its fetches and its hold.

// silent takes part for some steps, so that its weight becomes usual, and then sends nothing for as long.
// It keeps its links, and never answers a request.
type silent struct{ message *message }

const silentSteps = 12

func (s *silent) work(a *arena) {
	if s.message = nil; a.left > 0 {
		s.message = a.prove(a.plausible(a.step, a.left, a.longestVote()))
	}
}

func (s *silent) release(a *arena) {
	if s.message != nil && a.step/silentSteps%2 == 0 {
		a.send(s.message, everyone)
	}
}

func (*silent) answer(_ *arena, n *node, r machine.Request, _ *rogue) {
	n.endRequest(r, wire.RequestTimeout, false)
}

// stall dials every node under more names than a fetch has places, and hangs up and dials again. Its replies
// are slow, empty or endless. Half its work is a trail of light messages for it to drip, and the rest goes
// into heavy messages that come late, to make nodes fetch.
type stall struct {
	job  *job
	late []*message
}

const (
	stallMessages = 4
	stallRogues   = 10
)

func (s *stall) work(a *arena) {
	if a.left < 4*stallMessages {
		return
	}
	for range stallMessages - 1 {
		a.ledger.publish(a.prove(a.plausible(a.step, a.left/(2*stallMessages), a.longestVote())))
	}
	if s.job == nil {
		s.job = a.begin(a.plausible(a.step, (1+a.random.Uint64N(3))*a.left, a.longestVote()))
	}
	if m := a.pay(s.job, a.left); m != nil {
		s.job, s.late = nil, append(s.late, m)
	}
}

func (s *stall) release(a *arena) {
	for _, m := range s.late {
		a.sendAt(m, m.Ticket, everyone, a.cutOff()+between(a.random, 0, a.genesis.SendAt))
	}
	s.late = nil
	if len(a.audience) == 0 {
		return
	}
	if n := a.audience[a.random.IntN(len(a.audience))]; len(n.rogues) > 1 {
		a.world.unlink(n.rogues[0].end)
	}
}

func (*stall) presence() presence { return presence{names: stallRogues} }

func (*stall) answer(a *arena, n *node, r machine.Request, _ *rogue) {
	slowly := between(a.random, a.genesis.SendAt/2, wire.RequestTimeout)
	switch way := a.random.IntN(16); {
	case r.Kind == machine.AskMessages:
		n.serveMessages(r, n.showing(byzantineAndSent), slowly)
	case r.Kind == machine.AskBlocks || way < 4:
		n.endRequest(r, wire.RequestTimeout, false)
	case way < 8:
		n.list(r, time.Millisecond, nil)
	case way < 14:
		n.later(slowly/8, func() { n.serve(r, n.showing(byzantineAndSent)) })
	default:
		n.list(r, slowly, madeUpKeys(max(r.After.Step+1, a.step+3*uint64(way%2))))
	}
}

// madeUpKeys is a full page of keys of one step.
func madeUpKeys(step uint64) []wire.Key {
	keys := make([]wire.Key, wire.PageKeys)
	for i := range keys {
		keys[i].Step = step
		binary.BigEndian.PutUint64(keys[i].ID[:], uint64(i))
	}
	return keys
}

// boundary sends one message a step, which some nodes get in the last nanosecond before the cut-off and the
// others in the first after it. The message votes against every uncommitted block, and proposes a rival. With
// over a third of the work, the first nodes never commit what the others do, and later commit the rival.
type boundary struct {
	message *message
	// misled are the first nodes, until the step restart.
	misled  recipients
	restart uint64
	base    mmr.BlockID
}

const boundarySteps = 12

func (b *boundary) work(a *arena) {
	if a.step >= b.restart {
		b.restart, b.base, b.misled = a.step+boundarySteps, a.committed, a.someNodes()
		if victim := a.random.IntN(2 * a.ledger.nodes); victim < a.ledger.nodes {
			b.misled = func(node int) bool { return node != victim }
		}
	}
	if b.message = nil; a.left == 0 {
		return
	}
	// Once most correct nodes vote for a block of its own on the base, it joins them.
	chain, _ := heaviestVote(a.votes)
	if carriers := a.ledger.carriers[chain]; len(carriers) == 0 || carriers[0].correct {
		chain = b.base
	}
	b.message = a.prove(a.plausible(a.step, a.left, chain))
}

func (b *boundary) release(a *arena) {
	if m, misled := b.message, b.misled; m != nil {
		a.sendAt(m, m.Ticket, misled, a.cutOff()-1)
		a.sendAt(m, m.Ticket, everyone, a.cutOff())
	}
}
