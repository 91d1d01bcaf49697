package sim

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/protocol/relay"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

const (
	ms = time.Millisecond
	// With racePaths, a message of raceWeight has about raceSize bytes.
	racePaths, raceWeight, raceSize = 400, 1 << 24, 99_000
	lightest, oversize              = 1 << 14, 2_090_000
	// attackFrom is the first step that is attacked.
	attackFrom = 2
)

// A race times the relay on a fixed graph, in which the attackers follow the correct nodes.
type race struct {
	nodes, attackers int
	graph            graph
	// sybils is how many more names dial the first node.
	sybils     int
	attack     attack
	bits       float64
	delay      time.Duration
	reserve    time.Duration
	blockBytes int
	weightOf   func(node int) uint64
	steps      int
	seed       uint64
}

// oneCopy is the time in which a link carries one copy of each other host's message, without blocks.
func (r race) oneCopy() time.Duration {
	return time.Duration(float64(r.nodes+r.attackers-1) * raceSize * 8 / r.bits * float64(time.Second))
}

// A lap is what became of one step's messages.
type lap struct {
	// last is from the send time to the last arrival of a correct message, and arrivals counts those.
	last     time.Duration
	arrivals int
	// copies is the bytes that the nodes received, over those of the distinct messages.
	copies float64
	// mostBytes is the most that a node took of messages with this stamp, from anyone.
	mostBytes int
}

// An attack is what the attackers do from attackFrom on.
type attack struct {
	// Each floods with messages of a weight and a size, lead before the send time, with the work of so
	// many steps. If those are more than one, the messages are stale and announced as fresh.
	weight uint64
	size   int
	lead   time.Duration
	hoard  uint64

	// Or each announces every correct message to a node just before a correct peer can. When asked it waits, and
	// then sends a piece at each pace: all but the last, or forged ones. From pushAfter on it pushes.
	lies, forge           bool
	wait, pace, pushAfter time.Duration

	leech bool
}

// A racer is the adversary of a race, and its timekeeper.
type racer struct {
	race
	laps    []lap
	rogues  [][]*rogue // by attacker
	told    map[*rogue]map[*message]bool
	counted relay.Counters
}

func (*racer) presence() presence { return presence{} }

func (r race) run(ctx context.Context) ([]lap, Result, error) {
	const window = 10 * time.Second
	s := setting{step: window + r.reserve, sendAt: window, paths: racePaths, blockBytes: r.blockBytes, leastDelay: r.delay, greatestDelay: r.delay, skew: 2 * ms, verifyTime: ms}
	for i := range r.nodes {
		s.weights = append(s.weights, raceWeight)
		if r.weightOf != nil {
			s.weights[i] = r.weightOf(i)
		}
	}
	edges := r.graph(r.nodes+r.attackers, stream(r.seed, 9))
	for i := range r.sybils {
		edges = append(edges, [2]int{r.nodes + r.attackers + i, 0})
	}
	s.shape = func(n *node, _ []*node) (peers []*node) {
		for _, e := range edges {
			if e[0] == n.index && e[1] < r.nodes {
				peers = append(peers, n.nodes[e[1]])
			}
		}
		return peers
	}
	w, err := newWorld(ctx, Config{Share: maxShare, Steps: r.steps + 1, Seed: r.seed, Bandwidth: r.bits, ProofFormat: dpow.Format2}, s)
	if err != nil {
		return nil, Result{}, err
	}
	racer := &racer{race: r, laps: make([]lap, r.steps+1), rogues: make([][]*rogue, r.attackers+r.sybils), told: map[*rogue]map[*message]bool{}}
	w.at(0, func() { racer.connect(w, edges) })
	result, err := w.run(racer)
	for _, n := range w.nodes {
		for step := range racer.laps {
			bytes := 0
			for _, m := range w.ledger.stamped[uint64(step)] {
				if n.store.holds(m) {
					bytes += m.size
				}
			}
			racer.laps[step].mostBytes = max(racer.laps[step].mostBytes, bytes)
		}
	}
	return racer.laps[:r.steps], result, err
}

func (r *racer) connect(w *world, edges [][2]int) {
	for i := range r.rogues {
		name := &host{peer: wire.Peer("b" + strconv.Itoa(i))}
		for _, e := range edges {
			if other := min(e[0], e[1]); max(e[0], e[1]) == r.nodes+i && other < r.nodes {
				r.rogues[i] = append(r.rogues[i], w.nodes[other].admit(name, i, e[0] == other, r.delay))
			}
		}
	}
}

func (r *racer) work(a *arena) {
	var sum relay.Counters
	for _, n := range a.world.nodes {
		c := n.protocol.Counters()
		sum.Received, sum.Distinct = sum.Received+c.Received, sum.Distinct+c.Distinct
	}
	if a.step > 0 {
		r.laps[a.step-1].copies = float64(sum.Received-r.counted.Received) / float64(cmp.Or(sum.Distinct-r.counted.Distinct, 1))
	}
	r.counted, a.world.presence.leech = sum, r.attack.leech && a.step >= attackFrom
	for _, rogues := range r.rogues[:r.attackers] {
		if f := r.attack; f.weight > 0 && a.step >= attackFrom {
			r.flood(a, rogues, f)
		} else {
			r.flood(a, rogues, attack{weight: raceWeight})
		}
	}
}

func (r *racer) flood(a *arena, rogues []*rogue, f attack) {
	if int(a.step) >= r.steps {
		return
	}
	coffer, begun := a.world.nodes[0].header.Coffer, a.step
	if f.hoard > 1 {
		coffer, begun = []core.ID{{1}}, 0
	}
	for range max(f.hoard, 1) * (raceWeight / f.weight) {
		m := a.proveSince(begun, a.header(a.step, f.weight/racePaths, coffer, a.world.nodes[0].header.Vote))
		m.size = cmp.Or(f.size, m.size)
		a.ledger.publish(m)
		a.world.at(a.world.startOf(a.step)+a.genesis.SendAt-f.lead, func() {
			for _, rogue := range rogues {
				rogue.announce(claimOf(m, m.Ticket, true), offer{data: a.ledger.dataOf(m, m.Ticket), push: true})
			}
		})
	}
}

func (*racer) release(*arena) {}

func (r *racer) spreading(a *arena, holder *node, m *message) {
	w, lap := a.world, &r.laps[m.Step]
	sinceSendTime := w.now - w.startOf(m.Step) - a.genesis.SendAt
	lap.arrivals, lap.last = lap.arrivals+1, max(lap.last, sinceSendTime)
	f := r.attack
	if !f.lies || a.step < attackFrom {
		return
	}
	o := offer{data: a.ledger.dataOf(m, m.Ticket), wait: f.wait, pace: f.pace, short: !f.forge, push: f.pushAfter > 0 && sinceSendTime >= f.pushAfter}
	if f.forge {
		o.data = garbage(m.size)
	} else if f.pace == 0 {
		o.from = never / 2
	}
	for _, e := range holder.links {
		victim := e.far.node
		if victim == nil || victim.store.holds(m) {
			continue
		}
		for _, liar := range slices.Clone(victim.rogues) {
			if r.told[liar] == nil {
				r.told[liar] = map[*message]bool{}
			}
			if !r.told[liar][m] {
				r.told[liar][m] = true
				liar.announce(claimOf(m, m.Ticket, true), o)
			}
		}
	}
}
