package sim

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/node/core"
)

// headerBytesBase is the size of a message without its coffer, its block and its proof.
const headerBytesBase = 125

// The oracle is the paper's ideal proof of work. It holds the adversary under its share in each step, and so
// in every interval. It counts that work in units of the least weight.
type oracle struct {
	genesis core.Genesis
	ledger  *ledger
	random  *rand.Rand
	share   uint64 // in units of 2^-32, rounded down

	step uint64
	left uint64 // of the adversary's units in this step
	// These are by step: the correct nodes' weight, and the adversary's units.
	correct, allowed, spent []uint64
	serials                 map[uint64]int
	err                     error // the first rule that the adversary broke
}

func newOracle(g core.Genesis, l *ledger, share float64, random *rand.Rand) *oracle {
	return &oracle{genesis: g, ledger: l, random: random, share: uint64(share * (1 << 32)), serials: map[uint64]int{}}
}

// allowance is the greatest weight b with b < share·(b + correct), or else 0.
func (o *oracle) allowance(correct uint64) uint64 {
	return uint64(max(math.Ceil(float64(correct)*float64(o.share)/float64(1<<32-o.share))-1, 0))
}

func (o *oracle) open(step, correctWork uint64) {
	o.step, o.left = step, o.allowance(correctWork)/o.genesis.MinWeight
	o.correct, o.allowed, o.spent = append(o.correct, correctWork), append(o.allowed, o.left), append(o.spent, 0)
}

// close ends the adversary's work for the step.
func (o *oracle) close() { o.left = 0 }

// peakShare is the adversary's greatest part of the work of any step.
func (o *oracle) peakShare() (peak float64) {
	for step, units := range o.spent {
		if work := float64(units * o.genesis.MinWeight); units > 0 {
			peak = max(peak, work/(work+float64(o.correct[step])))
		}
	}
	return peak
}

func (o *oracle) fail(err error) {
	if o.err == nil && err != nil {
		o.err = fmt.Errorf("step %d: the adversary broke the model: %w", o.step, err)
	}
}

func (o *oracle) charge(units uint64) {
	if units > o.left {
		o.fail(fmt.Errorf("it spent %d units of work with %d left", units, o.left))
		return
	}
	o.left -= units
	o.spent[o.step] += units
}

// saved is the work that the adversary has left unused since a step began, this one's included.
func (o *oracle) saved(since uint64) uint64 {
	units := o.left
	for step := since; step < o.step; step++ {
		units += o.allowed[step] - o.spent[step]
	}
	return units
}

// chargeSince takes the oldest unused work first, as if the adversary had foreseen what it would want.
func (o *oracle) chargeSince(since, units uint64) {
	for step := since; step < o.step && units > 0; step++ {
		part := min(units, o.allowed[step]-o.spent[step])
		o.spent[step], units = o.spent[step]+part, units-part
	}
	o.charge(units)
}

// draw returns the least of n tickets. The least of n exponential variates is one divided
// by n, and positive floats sort as their bits do.
func (o *oracle) draw(n uint64) (ticket hashers.Node) {
	binary.BigEndian.PutUint64(ticket[:], math.Float64bits(o.random.ExpFloat64()/float64(n)))
	return ticket
}

func (o *oracle) finish(h core.Header, serial int, begun uint64) *message {
	proofBytes, _ := o.genesis.ProofFormat.ExpectedCost(h.Weight, o.genesis.Paths)
	m := &message{
		Record: core.NewRecord(h, o.draw(h.Weight), 0), block: h.Proposal, serial: serial, begun: begun, finished: o.step,
		size: headerBytesBase + len(core.ID{})*len(h.Coffer) + int(proofBytes),
	}
	if h.Proposal != nil {
		m.size += h.Proposal.Size()
	}
	return m
}

// proveCorrect leaves the message out of the ledger, since it is secret until it is sent.
func (o *oracle) proveCorrect(h core.Header, node int) *message {
	m := o.finish(h, node, h.Step)
	m.correct, m.finished = true, h.Step
	return m
}

// A job is a Byzantine header, fixed before any of its work.
type job struct {
	header core.Header
	serial int
	begun  uint64
	owed   uint64
}

func (o *oracle) begin(h core.Header) *job { return o.beginIn(o.step, h) }

func (o *oracle) beginIn(step uint64, h core.Header) *job {
	o.fail(o.genesis.CheckHeader(h))
	for _, id := range h.Coffer {
		if m := o.ledger.byID[id]; m != nil && m.known() > step {
			o.fail(fmt.Errorf("a header of step %d names %s", step, m.name()))
		}
	}
	o.serials[step]++
	return &job{h, o.serials[step] - 1, step, h.Weight / o.genesis.MinWeight}
}

// known is the first step in which the adversary can name a message.
func (m *message) known() uint64 {
	if m.correct {
		return m.begun + 1
	}
	return m.begun
}

// pay puts up to that many units into a job, and returns its message once it is paid for.
func (o *oracle) pay(j *job, units uint64) *message {
	units = min(units, j.owed)
	o.charge(units)
	j.owed -= units
	if j.owed > 0 {
		return nil
	}
	return o.complete(j)
}

func (o *oracle) complete(j *job) *message {
	m := o.finish(j.header, j.serial, j.begun)
	o.ledger.add(m)
	return m
}

// prove does all the work of a header in this step.
func (o *oracle) prove(h core.Header) *message { return o.proveSince(o.step, h) }

// proveSince makes a message that was begun in an earlier step, from the work that has been left unused since.
func (o *oracle) proveSince(begun uint64, h core.Header) *message {
	j := o.beginIn(begun, h)
	o.chargeSince(begun, j.owed)
	return o.complete(j)
}

// grind buys tickets for a message, and returns the best of them.
func (o *oracle) grind(units uint64) hashers.Node {
	o.charge(units)
	return o.draw(units * o.genesis.MinWeight)
}

// twin returns a message of proof format 2 at another weight, or nil if the adversary cannot make that. A
// lighter one is free. A heavier one continues the tree, with the work that has been left unused since.
func (o *oracle) twin(m *message, units uint64) *message {
	weight := units * o.genesis.MinWeight
	if o.genesis.ProofFormat != dpow.Format2 || units == 0 || weight > o.genesis.MaxWeight || m.correct && (weight >= m.Weight || !othersCanReweigh()) {
		return nil
	}
	for _, other := range o.ledger.stamped[m.Step] {
		if other.Challenge == m.Challenge && other.Weight == weight {
			return other
		}
	}
	if weight > m.Weight {
		o.chargeSince(m.finished, (weight-m.Weight)/o.genesis.MinWeight)
	}
	twin := &message{Record: m.Record, block: m.block, size: m.size, begun: m.begun, finished: m.finished, original: m}
	twin.Weight, twin.ID = weight, core.MessageID(m.Challenge, weight)
	if m.original != nil {
		twin.original = m.original
	}
	if weight > m.Weight {
		twin.finished = o.step
	}
	o.ledger.add(twin)
	return twin
}
