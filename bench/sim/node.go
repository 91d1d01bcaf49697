package sim

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/sievebench/sievebench/internal/protocol"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

const never = time.Duration(math.MaxInt64)

// A node is a correct node: a driver of protocol.Node, as a real one is.
type node struct {
	*world
	host
	index    int
	weight   uint64
	store    *store
	protocol *protocol.Node // nil while the node is down
	// life counts its starts, so that an event of an earlier one finds nobody.
	life   int
	wakeAt time.Duration
	onWake func()
	// cancelled has the requests and surveys that need no answer.
	cancelled map[uint64]bool
	unchecked []relay.Arrival

	// Its wall clock is ahead by offset, and its steady clock has lost slept.
	offset, slept time.Duration
	// While it is asleep, backlog has what will happen when it wakes.
	asleep  bool
	backlog []func()
	stopped bool
	absence

	side   int
	links  []*end
	ends   map[wire.LinkID]*end
	rogues []*rogue

	// header is its last. headerFor and sentIn are one more than the steps of that and of its last punctual message.
	header            core.Header
	headerFor, sentIn uint64
	last              machine.Report
	// delivers is set if it has a header in this step, and due if it has had the whole window for that.
	delivers, due bool
	conduct
}

func newNode(w *world, index int, weight uint64) *node {
	n := &node{world: w, host: host{peer: wire.Peer(strconv.Itoa(index))}, index: index, weight: weight, delivers: true, ends: map[wire.LinkID]*end{}}
	n.offset = -between(w.delays, 0, w.setting.skew)
	n.store = newStore(n)
	n.onWake = func() {
		if n.wakeAt == n.now {
			n.wakeAt = never
			n.tick()
		}
	}
	return n
}

func (n *node) label() string { return "node " + string(n.peer) }
func (n *node) running() bool { return n.protocol != nil && !n.asleep }

func (n *node) time() wire.Time {
	return wire.Time{Wall: n.now + n.offset, Steady: time.Hour + n.now - n.slept}
}

// start runs the node on what its store has saved.
func (n *node) start() {
	if n.stopped {
		return
	}
	s := n.store
	state, err := core.DecodeState(s.state.Encode())
	if err == nil {
		n.protocol, err = protocol.New(protocol.Config{Budget: n.setting.budget, Config: machine.Config{
			Genesis: n.genesis, Store: s, State: state, Memory: s.memory, Tip: s.tip, Root: s.root, Checkpointed: s.checkpointed,
			Patience: uint64(n.config.Patience), Retain: uint64(n.config.Retain), Given: min(1, n.index), // node 0 is the seed
			Nonce: func() [32]byte { return randomBytes(n.secrets) },
			// Empty proposals of one step are all the same block, which would hide a fork.
			Pending: func() [][]byte { return [][]byte{fmt.Appendf(nil, "%d/%d", n.time().Wall/n.genesis.Step, n.index)} },
		}}, n.time())
	}
	if err != nil {
		n.fail(err)
		return
	}
	n.wakeAt, n.cancelled, s.checkpointed = never, map[uint64]bool{}, false
	n.setWeight(n.weight)
	n.reconnect()
}

func (n *node) kill() {
	n.protocol, n.asleep, n.backlog, n.unchecked, n.delivers = nil, false, nil, nil, false
	n.life++
	n.store.crash()
	n.disconnect()
}

func (n *node) sleep() { n.asleep, n.delivers = n.protocol != nil, false }

func (n *node) wake() {
	if !n.asleep {
		return
	}
	backlog := n.backlog
	n.asleep, n.backlog, n.wakeAt = false, nil, never
	n.tick()
	for _, do := range backlog {
		if n.protocol != nil {
			do()
		}
	}
	n.readAll()
	n.reconnect()
}

func (n *node) tick() {
	if n.running() {
		n.store.oldestRead = math.MaxUint64
		n.protocol.Tick(n.time())
		n.checkReading(n)
		n.act()
	}
}

// later makes something happen to the node after a while, or when it wakes, unless it is killed first.
func (n *node) later(d time.Duration, do func()) {
	life := n.life
	n.after(d, func() {
		switch {
		case n.life != life:
		case n.asleep:
			n.backlog = append(n.backlog, do)
		case n.protocol != nil:
			do()
		}
	})
}

// act carries out every action of the node. It must follow every event, and so makes none until it has done.
func (n *node) act() {
	if n.protocol == nil {
		return
	}
	a := n.protocol.Actions()
	n.write(a.Send)
	n.unchecked = append(n.unchecked, a.Verify...)
	if len(a.Legacy) > 0 {
		n.fail(errors.New("a node has messages for peers of the first release, and there are none"))
	}
	for _, ban := range a.Bans {
		n.expel(ban)
	}
	for _, d := range a.Dropped {
		n.reach(sign{kind: "dropped", variant: int(d.Verdict)})
	}
	n.perform(&a.Tasks)
	if wakeAt := n.now + a.Wake; wakeAt < n.wakeAt {
		n.wakeAt = wakeAt
		n.at(wakeAt, n.onWake)
	}
	if err := n.protocol.Err(); err != nil {
		n.stop(err)
	}
	n.verifyArrivals()
}

func (n *node) write(sends []relay.Send) {
	for i := range sends {
		n.checkAnnouncement(n, &sends[i].Frame)
		if e := n.ends[sends[i].To]; e != nil {
			e.outbox = append(e.outbox, sends[i].Frame)
		}
	}
	for i := 0; len(sends) > 0 && i < len(n.links); i++ {
		if e := n.links[i]; len(e.outbox) > 0 {
			n.transmit(e)
		}
	}
}

func (n *node) perform(t *machine.Tasks) {
	for _, job := range t.Prove {
		n.prove(job)
	}
	for _, id := range t.Cancel {
		n.cancelled[id] = true
	}
	for _, request := range t.Ask {
		n.ask(request)
	}
	if t.Survey != nil {
		n.survey(t.Survey)
	}
	if t.Flush {
		n.store.flush(t.Prune)
	}
	for _, notice := range t.Notices {
		n.checkNotice(n, notice)
	}
	for i := range t.Reports {
		n.last = t.Reports[i]
		n.checkReport(n, &n.last)
	}
	if len(n.store.unchecked) > 0 {
		n.checkCommits(n)
	}
}

func (n *node) verifyArrivals() {
	for len(n.unchecked) > 0 {
		a := n.unchecked[0]
		n.unchecked = n.unchecked[1:]
		if n.setting.verifyTime > 0 {
			n.later(n.setting.verifyTime, func() { n.verify(a) })
		} else {
			n.verify(a)
		}
	}
}

func (n *node) verify(a relay.Arrival) {
	var valid *wire.Message
	if c := n.ledger.copyOf(a.Pieces[0]); c.message != nil && c.size == a.Claim.Size {
		valid = new(n.ledger.wireOf(c.message, c.ticket))
	}
	n.protocol.Verified(n.time(), a, valid)
	n.act()
}

func (n *node) survey(s *machine.Survey) {
	n.reachHistory()
	n.later(n.surveyTime(), func() {
		if !n.cancelled[s.ID] {
			n.protocol.Surveyed(n.time(), s.Run(n.ctx, n.store))
			n.act()
		}
	})
}

// surveyTime is mostly short. A long one ends in another step.
func (n *node) surveyTime() time.Duration {
	if n.setting.slowSurveys && n.delays.IntN(3) == 0 {
		return between(n.delays, n.genesis.SendAt, 3*n.genesis.Step)
	}
	return between(n.delays, time.Millisecond, 10*time.Millisecond)
}

func (n *node) expel(ban protocol.Ban) {
	n.reach(sign{kind: "ban", name: ban.Cause})
	if slices.ContainsFunc(n.nodes, func(other *node) bool { return other.peer == ban.Peer }) {
		n.report(n, Relay, fmt.Sprintf("banned node %s, since %s", ban.Peer, ban.Cause))
	}
	if e := n.endTo(ban.Peer); e != nil {
		n.unlink(e)
	}
}

func (n *node) stop(err error) {
	n.stopped = true
	if errors.Is(err, core.ErrConflict) {
		n.report(n, Consistency, "stopped rather than commit a chain that conflicts with its own")
	} else {
		n.fail(fmt.Errorf("seed %d, step %d, %s: %w", n.config.Seed, n.step, n.label(), err))
	}
	n.kill()
}
