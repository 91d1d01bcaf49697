package sim

import (
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
)

// keyBytes is the size of a key in a list.
const keyBytes = 40

// A server is an adversary that chooses its replies to requests. Any other serves at once the messages
// that it has sent, and no others.
type server interface {
	answer(a *arena, n *node, r machine.Request, from *rogue)
}

// A history is what a peer shows when it is asked.
type history struct {
	// copyOf returns the ticket of the copy that it offers of a message, if any.
	copyOf func(*message) (ticket hashers.Node, offered bool)
	blocks mmr.Blocks
}

func (w *world) showing(chosen func(*message) bool) history {
	return history{func(m *message) (hashers.Node, bool) { return m.Ticket, chosen(m) }, w.ledger}
}

func byzantineAndSent(m *message) bool { return !m.correct && m.public }

func (n *node) ask(r machine.Request) {
	e := n.endTo(r.Peer)
	switch {
	case e == nil:
		n.endRequest(r, time.Millisecond, false)
	case e.far.rogue != nil:
		n.reach(sign{kind: "asked a rogue", name: string(n.last.State), variant: int(r.Kind)})
		if s, is := n.adversary.(server); is {
			s.answer(n.arena, n, r, e.far.rogue)
		} else {
			n.later(time.Millisecond, func() { n.serve(r, n.showing(byzantineAndSent)) })
		}
	default:
		n.later(2*e.delay+n.setting.serveTime, func() {
			if other := e.far.node; other.running() && !e.severed() && !e.closed {
				other.answer(n, r)
			} else {
				n.endRequest(r, wire.RequestTimeout, false)
			}
		})
	}
}

func (n *node) answer(asker *node, r machine.Request) {
	refused := r.Blocks == 1 && !n.protocol.BlockAsked(n.time(), asker.peer, r.Block)
	n.act()
	if refused {
		asker.endRequest(r, 0, true)
	} else {
		asker.serve(r, history{n.store.copyOf, n.store})
	}
}

// reply gives the node a part of the reply to a request after a while, unless it has cancelled that.
func (n *node) reply(r machine.Request, after time.Duration, event func()) {
	n.later(after, func() {
		if !n.cancelled[r.ID] {
			event()
			n.act()
		}
	})
}

func (n *node) endRequest(r machine.Request, after time.Duration, served bool) {
	n.reply(r, after, func() { n.protocol.Ended(n.time(), r.ID, served) })
}

func (n *node) list(r machine.Request, after time.Duration, keys []wire.Key) {
	n.reply(r, after, func() { n.protocol.Listed(n.time(), r.ID, keys) })
}

// serve gives the node the whole reply of a peer, in the time that its bytes take on an idle link.
func (n *node) serve(r machine.Request, h history) {
	switch r.Kind {
	case machine.AskKeys:
		keys := n.ledger.keys(r.After, wire.PageKeys, h.copyOf)
		n.list(r, n.transferTime(keyBytes*len(keys)), keys)
	case machine.AskMessages:
		n.serveMessages(r, h, 0)
	case machine.AskBlocks:
		n.serveBlocks(r, h.blocks)
	}
}

// serveMessages leaves a pause before each message, unless that is 0.
func (n *node) serveMessages(r machine.Request, h history, pause time.Duration) {
	var messages []wire.Message
	var took time.Duration
	for _, key := range r.Keys {
		m, ticket := n.ledger.find(key, h.copyOf)
		if m == nil {
			continue
		}
		served := n.ledger.wireOf(m, ticket)
		took += pause + n.transferTime(m.size)
		if pause > 0 {
			n.reply(r, took, func() { n.protocol.Fetched(n.time(), r.ID, served) })
		} else {
			messages = append(messages, served)
		}
	}
	n.reply(r, took, func() {
		for _, m := range messages {
			n.protocol.Fetched(n.time(), r.ID, m)
		}
		n.protocol.Ended(n.time(), r.ID, true)
	})
}

func (n *node) serveBlocks(r machine.Request, blocks mmr.Blocks) {
	n.reply(r, n.transferTime(n.genesis.BlockSize), func() {
		for id, count := r.Block, 0; count < r.Blocks; count++ {
			b, held, _ := blocks.Block(id) // these stores never fail
			if !held || !n.protocol.FetchedBlock(n.time(), r.ID, id, b) {
				break
			}
			id = b.Parent
		}
		n.protocol.Ended(n.time(), r.ID, true)
	})
}
