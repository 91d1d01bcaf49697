package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
)

const (
	// The first spell starts this many steps in, or up to twice that. After a recovery the calm lasts up to as long.
	firstSpell = 8
	// wrongClock is how far a clock that is at fault is off.
	wrongClock = time.Hour
	// A spell ends this many steps before the run does, and nodes must have recovered by then or within longestRecovery.
	closingSteps    = 24
	longestRecovery = 100
	// settlingSteps follow a recovery before Sieve's guarantees are checked again.
	settlingSteps = 2
)

// Faults lists the names that [Config] takes.
func Faults() []string { return []string{"pause", "outage", "partition", "clock"} }

// A spell is one to three faults, which may overlap.
type spell struct {
	// ongoing lasts from its plan until the nodes have recovered and settled.
	ongoing bool
	count   int
	// next is the step in which to plan another, end that in which this one ends, and recovered that in which all had.
	next, end, recovered uint64
	// height is the longest chain at its end.
	height uint64
}

func (w *world) planFaults() {
	patience := uint64(w.config.Patience)
	if patience == 0 {
		patience = machine.DefaultPatience
	}
	s, room := &w.spell, uint64(max(0, w.config.Steps-closingSteps-int(w.step)))
	if len(w.config.Faults) == 0 || s.ongoing || w.step < s.next || min(room, patience) < 5 {
		return
	}
	// The raggedness of its end counts towards its length.
	length := time.Duration(2+w.faults.Uint64N(min(room, patience)-4)) * w.genesis.Step
	start := w.now + w.genesis.Step
	*s = spell{ongoing: true, count: s.count + 1}
	partitioned := false
	for i := range 1 + w.faults.IntN(3) {
		from, to := start, start+length
		if i > 0 {
			from = between(w.faults, start, to-w.genesis.Step)
			to = between(w.faults, from+w.genesis.Step, to)
		}
		switch kind := w.config.Faults[w.faults.IntN(len(w.config.Faults))]; {
		case kind == "partition" && !partitioned:
			partitioned = true
			w.partition(from, to)
		case kind == "pause":
			w.strike(from, to, "falls asleep", "wakes", func(n *node, by int) { n.pauses += by })
		case kind == "outage":
			w.strike(from, to, "is killed", "is started", func(n *node, by int) { n.outages += by })
		case kind == "clock" && i == 0:
			w.mislead(from, to, wrongClock*time.Duration(1-2*w.faults.IntN(2)))
		}
	}
}

// span draws when a fault reaches one node and when it leaves it, each within a step and a half, and has the
// spell last until then.
func (w *world) span(from, to time.Duration) (first, last time.Duration) {
	raggedness := w.genesis.Step * 3 / 2
	first = between(w.faults, from, from+raggedness)
	last = max(between(w.faults, to, to+raggedness), first+time.Millisecond)
	w.spell.end = max(w.spell.end, uint64(last/w.genesis.Step))
	return first, last
}

// strike puts every node, or about half of them, out of action.
func (w *world) strike(from, to time.Duration, begins, ends string, count func(n *node, by int)) {
	all := w.faults.IntN(2) == 0
	for _, n := range w.nodes {
		if first, last := w.span(from, to); all || w.faults.IntN(2) == 0 {
			w.at(first, func() { count(n, +1); n.suffer(begins) })
			w.at(last, func() { count(n, -1); n.suffer(ends) })
		}
	}
}

func (n *node) suffer(what string) {
	if n.away || n.stopped {
		return
	}
	n.tell(n.label() + " " + what)
	switch {
	case n.outages > 0:
		n.kill()
	case n.pauses > 0:
		n.sleep()
	case n.protocol == nil:
		n.start()
	default:
		n.wake()
	}
}

// mislead sets the clocks of about half of the nodes off.
func (w *world) mislead(from, to, by time.Duration) {
	for _, n := range w.nodes {
		if first, last := w.span(from, to); w.faults.IntN(2) == 0 {
			w.at(first, func() { n.moveClock(by) })
			w.at(last, func() { n.moveClock(-by) })
		}
	}
}

func (n *node) moveClock(by time.Duration) {
	n.tell(fmt.Sprintf("%s has its clock moved by %v", n.label(), by))
	n.offset += by
	n.tick()
}

func (w *world) partition(from, to time.Duration) {
	sides := 2 + w.faults.IntN(2)
	for _, n := range w.nodes {
		if first, last := w.span(from, to); len(w.nodes) > 1 {
			side := w.faults.IntN(sides)
			if side == 0 {
				continue
			}
			w.at(first, func() { w.tell(fmt.Sprintf("%s is cut off, on side %d", n.label(), side)); n.moveTo(side) })
			w.at(last, func() { w.tell(n.label() + " is back on side 0"); n.moveTo(0) })
		}
	}
}

// judgeRecovery follows each step's commits, and the end of the run.
func (w *world) judgeRecovery(last bool) {
	s := &w.spell
	switch {
	case !s.ongoing:
	case w.step <= s.end:
		s.height = uint64(len(w.referee.chain))
	case s.recovered > 0:
		s.ongoing, s.next = w.step < s.recovered+settlingSteps, w.step+w.faults.Uint64N(firstSpell)
	default:
		behind := slices.IndexFunc(w.nodes, func(n *node) bool { return !n.away && !n.stopped && n.store.tip.Height <= s.height })
		if behind < 0 {
			s.recovered, w.referee.result.Recoveries = w.step, append(w.referee.result.Recoveries, int(w.step-s.end))
		} else if last || w.step > s.end+longestRecovery {
			s.recovered = w.step
			w.report(w.nodes[behind], Recovery, fmt.Sprintf("has committed nothing new since the faults ended in step %d", s.end))
		}
	}
}
