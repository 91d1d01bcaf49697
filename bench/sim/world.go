package sim

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// topWeight, in units of the least weight, leaves room for the heaviest adversary within the greatest weight of a proof.
const topWeight = 1 << 20

// A setting is what a run fixes beyond its Config.
type setting struct {
	step, sendAt time.Duration
	// paths is also the least weight. With 1, a message is a few hundred bytes.
	paths int
	// blockBytes pads each correct message of an even step.
	blockBytes int
	weights    []uint64
	shape      shape
	// Each link has a delay of its own, and each clock is behind by up to skew.
	leastDelay, greatestDelay, skew time.Duration
	// verifyTime is for a relayed message, and serveTime for a correct peer's reply.
	verifyTime, serveTime time.Duration
	slowSurveys           bool
	// budget, unless 0, replaces the relay's least budgets.
	budget int64
}

// A world is an execution in progress. Virtual time counts from the start of step 0.
type world struct {
	ctx       context.Context
	config    Config
	setting   setting
	genesis   core.Genesis
	now       time.Duration
	step      uint64
	queue     queue
	nodes     []*node
	lastLink  wire.LinkID
	ledger    *ledger
	oracle    *oracle
	referee   *referee
	spell     spell
	adversary adversary
	presence  presence
	lastName  int
	arena     *arena
	err       error
	// Separate streams give every adversary the same weights and faults for one seed.
	churn, secrets, faults, delays *rand.Rand
}

func stream(seed, n uint64) *rand.Rand {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	binary.LittleEndian.PutUint64(key[8:], n)
	return rand.New(rand.NewChaCha8(key))
}

// realPaths gives proofs about the size of a real network's.
const realPaths = 256

func settingOf(c Config) setting {
	s := setting{
		step: time.Second, sendAt: time.Second / 2, paths: 1, shape: sparse,
		leastDelay: 2 * time.Millisecond, greatestDelay: 10 * time.Millisecond, skew: 4 * time.Millisecond, serveTime: 5 * time.Millisecond,
	}
	if c.Bandwidth > 0 {
		s.paths = realPaths
	}
	random := stream(c.Seed, 0)
	for i := range c.Nodes {
		least := uint64(topWeight) >> (1 + random.IntN(4))
		weight := least + random.Uint64N(least)
		if len(c.Weights) > 0 {
			weight = max(1, c.Weights[i%len(c.Weights)]*topWeight/slices.Max(c.Weights))
		}
		s.weights = append(s.weights, weight*uint64(s.paths))
	}
	return s
}

func newWorld(ctx context.Context, c Config, s setting) (*world, error) {
	w := &world{
		ctx: ctx, config: c, setting: s, now: -s.step, ledger: newLedger(len(s.weights), c.Trace), referee: newReferee(c.Seed),
		churn: stream(c.Seed, 5), secrets: stream(c.Seed, 1), faults: stream(c.Seed, 3), delays: stream(c.Seed, 4),
	}
	w.genesis = core.Genesis{
		Random: randomBytes(w.secrets), Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Step: s.step, SendAt: s.sendAt, ProofFormat: c.ProofFormat,
		Hash: hashers.SHA256, Paths: s.paths, MinWeight: uint64(s.paths), MaxWeight: dpow.MaxWeight, BlockSize: max(1<<10, s.blockBytes),
	}
	w.oracle = newOracle(w.genesis, w.ledger, c.Share, stream(c.Seed, 2))
	w.arena = &arena{oracle: w.oracle, world: w, network: w.genesis.ID(), random: stream(c.Seed, 6)}
	for i, weight := range s.weights {
		w.nodes = append(w.nodes, newNode(w, i, weight))
	}
	w.spell.next = firstSpell + w.faults.Uint64N(firstSpell)
	return w, w.genesis.Validate()
}

func randomBytes(random *rand.Rand) (b [32]byte) {
	for i := 0; i < len(b); i += 8 {
		binary.LittleEndian.PutUint64(b[i:], random.Uint64())
	}
	return b
}

func between(random *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(random.Int64N(int64(most-least)+1))
}

func (w *world) startOf(step uint64) time.Duration { return time.Duration(step) * w.genesis.Step }

func (w *world) at(t time.Duration, do func())    { w.queue.push(max(t, w.now), do) }
func (w *world) after(d time.Duration, do func()) { w.at(w.now+d, do) }

func (w *world) fail(err error) { w.err = cmp.Or(w.err, err) }

func (w *world) runUntil(t time.Duration) {
	for e, due := w.queue.pop(t); due && w.err == nil; e, due = w.queue.pop(t) {
		w.now = e.at
		e.do()
		if e.serial%256 == 0 {
			w.fail(w.ctx.Err())
		}
	}
	w.now = t
}

func (w *world) run(a adversary) (Result, error) {
	w.adversary, w.presence = a, presenceOf(a)
	for _, n := range w.nodes {
		n.start()
	}
	w.rewire()
	for ; w.step < uint64(w.config.Steps); w.step++ {
		start := w.startOf(w.step)
		w.runUntil(start + w.setting.skew) // every clock has passed the cut-off
		w.openStep()
		w.planReturns()
		w.planFaults()
		w.runUntil(start + w.genesis.Step - (w.genesis.Step-w.genesis.SendAt)/5)
		w.closeStep()
		if err := errors.Join(w.err, w.ctx.Err(), w.oracle.err, w.ledger.traceErr); err != nil {
			return Result{}, err
		}
		if w.referee.stopsEarly && len(w.referee.result.Listed) > 0 || !slices.ContainsFunc(w.nodes, func(n *node) bool { return !n.stopped }) {
			break
		}
	}
	w.judgeRecovery(true)
	result := w.referee.result
	result.PeakShare, result.Executions = w.oracle.peakShare(), 1
	return result, w.err
}

// openStep lets the adversary work. It knows what each node delivered, and so how it votes. It learns
// the rest of the headers, and their tickets, only when they are sent.
func (w *world) openStep() {
	a := w.arena
	a.votes, a.committed = a.votes[:0], w.referee.tip()
	var active []*node
	var correctWork uint64
	for _, n := range w.nodes {
		// The adversary's share is of the hardware, so a node that wastes its window is outweighed.
		n.due = n.running() && n.delivers
		n.delivers = n.running() && n.headerFor == w.step+1
		if n.delivers {
			active, a.votes = append(active, n), append(a.votes, mmr.Ballot{Weight: n.weight, Vote: n.header.Vote})
		}
		if n.delivers || n.due && !w.spell.ongoing {
			correctWork += n.weight
		}
		n.admitRogues()
	}
	w.referee.endStep(w.step, active)
	w.checkForks(active)
	w.judgeRecovery(false)
	w.oracle.open(w.step, correctWork)
	if correctWork > 0 {
		w.adversary.work(a)
	}
	w.oracle.close()
}

// closeStep comes late in the reserve. The adversary has then seen the correct messages, and knows who will leave.
func (w *world) closeStep() {
	for _, n := range w.nodes {
		if n.due && !n.stopped && !w.spell.ongoing && n.sentIn != w.step+1 {
			w.report(n, Steadiness, "did not send its full weight at the send time")
		}
		n.delivers = n.running() && n.headerFor == w.step+1 // it may have joined since the step began
	}
	w.tellOfStep()
	w.planDepartures()
	w.arena.audience = slices.DeleteFunc(slices.Clone(w.nodes), func(n *node) bool { return !n.running() || n.leaving })
	if len(w.arena.votes) > 0 {
		w.adversary.release(w.arena)
	}
}

// noteTaken hears of each message that a node's store takes.
func (w *world) noteTaken(n *node, m *message) {
	if !m.correct {
		return
	}
	sendTime := w.startOf(m.Step) + w.genesis.SendAt
	// A pause within a proof looks like a slow host, and the weight then takes some steps to climb back.
	if m.serial == n.index && (m.Weight == n.weight || w.spell.count > 0) && n.time().Wall == sendTime {
		n.sentIn = m.Step + 1
	}
	if n.delivers && m.Step == w.step {
		w.reachLevel(sign{kind: "arrival"}, int(8*(w.now-sendTime)/(w.genesis.Step-w.genesis.SendAt)))
	}
	if watcher, is := w.adversary.(watcher); is {
		watcher.spreading(w.arena, n, m)
	}
}

func (w *world) report(n *node, p Property, detail string) {
	w.tell("VIOLATION of " + string(p) + ": " + n.label() + " " + detail)
	w.referee.report(uint64(max(w.now, 0)/w.genesis.Step), n, p, detail)
}
