package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
)

// The kinds of move. Together they are all that a faulty participant can do.
const (
	// sending spends Work on Count messages, and shows them to Nodes At a time.
	sending = "send"
	// continuing spends Work on the tree of a message that it sent at least Back steps ago, and shows the result likewise.
	continuing = "continue"
	// relaying tells Nodes of each correct message as it is sent, under Count names, and then keeps its word or not.
	relaying = "relay"
	// serving chooses how it answers the requests of Nodes, under all names after the first Count.
	serving = "serve"
	// linking is what it does with its links.
	linking = "link"
	// leaving has Node leave, and come back after Count steps. weighing changes what Node proves.
	leaving, weighing = "leave", "weigh"
)

var (
	moveKinds = []string{sending, continuing, relaying, serving, linking, leaving, weighing}
	showings  = []string{"fresh", "stale", "push", "history"}
	ways      = map[string][]string{
		sending:    showings,
		continuing: showings,
		relaying:   {"fresh", "stale", "twin", "silent", "push", "gone", "garbage"},
		serving:    {"all", "own", "drip", "silent", "empty", "endless", "recent", "no blocks"},
		linking:    {"leech", "deaf", "deaf leech", "rename"},
		leaving:    {byWaking, bySuspending, byRestart, asNewcomer, byCheckpoint},
		weighing:   {"lightest", "first"},
	}
)

// A player is the adversary that makes a scenario's moves.
type player struct {
	*scenario
	// made has the last messages of each move.
	made [][]*message
	// block is the last that it proposed.
	block mmr.BlockID
	// shown has the nodes that it offers each of its messages to, when they ask.
	shown map[*message]uint16
}

func newPlayer(s *scenario) *player {
	return &player{scenario: s, made: make([][]*message, len(s.Moves)), shown: map[*message]uint16{}}
}

func (p *player) presence() presence { return presence{names: p.Names, dialled: p.Dialled} }

// current calls do for each move of a kind that acts in a step.
func (p *player) current(step uint64, kind string, do func(i int, m *move)) {
	for i := range p.Moves {
		if m := &p.Moves[i]; m.Kind == kind && m.actsIn(step) {
			do(i, m)
		}
	}
}

func (p *player) work(a *arena) {
	w := a.world
	w.presence.leech, w.presence.deaf = false, false
	p.current(a.step, linking, func(_ int, m *move) { p.useLinks(w, m) })
	p.current(a.step, sending, func(i int, m *move) { p.send(a, i, m) })
	p.current(a.step, continuing, func(_ int, m *move) { p.continueTree(a, m) })
}

func (p *player) useLinks(w *world, m *move) {
	w.presence.leech = w.presence.leech || m.Way == "leech" || m.Way == "deaf leech"
	w.presence.deaf = w.presence.deaf || m.Way == "deaf" || m.Way == "deaf leech"
	if m.Way != "rename" {
		return
	}
	w.at(p.moment(w, m), func() {
		for _, n := range w.nodes {
			if m.aimsAt(n) && n.running() {
				for _, r := range slices.Clone(n.rogues) {
					w.unlink(r.end)
				}
				n.admitRogues()
			}
		}
	})
}

func (p *player) moment(w *world, m *move) time.Duration {
	return w.startOf(w.step) + w.genesis.Step*time.Duration(m.At)/1000
}

func (p *player) release(a *arena) {
	w := a.world
	p.current(a.step, leaving, func(_ int, m *move) {
		if n := w.nodes[m.Node%len(w.nodes)]; n.mayLeave() {
			n.leave()
			n.planned = true
			w.at(w.startOf(a.step+1+uint64(m.Count))+w.genesis.SendAt*time.Duration(1+m.At%1000)/2000, func() { n.comeBack(m.Way) })
		}
	})
	p.current(a.step, weighing, func(_ int, m *move) {
		n := w.nodes[m.Node%len(w.nodes)]
		weight := w.setting.weights[n.index]
		if m.Way == "lightest" {
			weight = slices.Min(w.setting.weights)
		}
		w.tell(fmt.Sprintf("%s now proves %d", n.label(), weight))
		n.weight = weight
		n.later(0, func() { n.setWeight(weight) })
	})
}

// spreading acts as soon as a message's maker has sent it, before any correct peer can have heard of it.
func (p *player) spreading(a *arena, holder *node, sent *message) {
	if holder.index != sent.serial || sent.Step != a.step {
		return
	}
	p.current(a.step, relaying, func(_ int, m *move) {
		shown := sent
		if m.Way == "twin" {
			if shown = a.twin(sent, sent.Weight/2); shown == nil {
				return
			}
		}
		claim, o := claimOf(shown, shown.Ticket, m.Way != "stale"), offer{data: a.ledger.dataOf(shown, shown.Ticket)}
		o.wait, o.push, o.gone = a.genesis.Step*time.Duration(m.At%1000)/8000, m.Way == "push", m.Way == "gone"
		switch m.Way {
		case "silent", "push":
			o.short = true
		case "garbage":
			o.data = garbage(shown.size)
		}
		for _, n := range a.world.nodes {
			for i := 0; n != holder && m.aimsAt(n) && i < min(max(m.Count, 1), len(n.rogues)); i++ {
				n.rogues[(i+sent.serial*max(m.Count, 1))%len(n.rogues)].announce(claim, o)
			}
		}
	})
}

func (p *player) answer(a *arena, n *node, r machine.Request, from *rogue) {
	way := "own"
	p.current(a.step, serving, func(_ int, m *move) {
		if m.aimsAt(n) && from.place >= m.Count%p.Names {
			way = m.Way
		}
	})
	own := func(m *message) bool { return p.shown[m]>>n.index&1 == 1 }
	h := n.showing(func(m *message) bool {
		return own(m) || m.correct && (way == "all" || way == "drip" || way == "recent" && m.Step+3 >= a.step)
	})
	switch {
	case way == "silent" || way == "no blocks" && r.Kind == machine.AskBlocks:
		n.endRequest(r, wire.RequestTimeout, false)
	case way == "empty":
		n.serve(r, history{n.showing(func(*message) bool { return false }).copyOf, newStore(n)})
	case way == "endless" && r.Kind == machine.AskKeys:
		n.list(r, a.genesis.Step, madeUpKeys(min(r.After.Step+1, a.step)))
	case way == "drip" && r.Kind == machine.AskMessages:
		n.serveMessages(r, h, wire.RequestTimeout*5/6)
	default:
		n.later(time.Millisecond/10, func() { n.serve(r, h) })
	}
}
