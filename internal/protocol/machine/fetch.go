package machine

import (
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

const (
	// An inactive node asks all its peers, since any one may be the correct one. An active node asks
	// maxSources at a time, and takes activeBytes in a step from those that it was not given.
	maxSources  = 8
	activeBytes = 64 << 20
	// fetchGrace is how long a joiner waits for every peer, before fewer may do.
	fetchGrace = 2 * time.Second
	// linkWait lets the correct peers of a node that has just come back dial it, or answer its dials.
	linkWait = 1200 * time.Millisecond
)

// A fetch lists the history of some peers from a step on, and gets the messages that the node lacks.
// Times are steady.
type fetch struct {
	from    uint64
	sources []*source
	// brought is when it last brought an old message, listed when a list last came, and current when the
	// latest listing that has been finished was begun.
	began, brought, listed, current time.Duration
	// wanted is the last step in which an active node had a reason for it.
	wanted uint64
	// asked counts, by their rank, the sources that are being asked for a message.
	asked map[wire.Key][ranks]int
}

func (m *Machine) beginFetch(from uint64) {
	m.fetch = &fetch{from: from, began: m.now.Steady, brought: m.now.Steady, wanted: m.step, asked: map[wire.Key][ranks]int{}}
}

func (m *Machine) endFetch() {
	m.dismissSources(func(*source) bool { return true })
	m.fetch = nil
}

// pursue sends whatever requests are due.
func (m *Machine) pursue() {
	if m.fetch == nil && !m.Active() && len(m.peers.links) > 0 {
		m.beginFetch(back(m.trusted.Step, overlap))
	}
	if f := m.fetch; f != nil && !m.joining() {
		for len(f.sources) < len(m.peers.links) && (len(f.sources) < maxSources || !m.Active()) {
			l := m.peers.next(true, func(l *link) bool { return l.serving })
			l.serving = true
			f.sources = append(f.sources, &source{link: l, after: wire.Key{Step: f.from}, began: m.now.Steady})
		}
		for _, s := range f.sources {
			m.serve(s)
		}
	}
	m.fillChain()
}

func (m *Machine) dismissSources(gone func(*source) bool) {
	f := m.fetch
	if f == nil {
		return
	}
	f.sources = slices.DeleteFunc(f.sources, func(s *source) bool {
		if !gone(s) {
			return false
		}
		m.cancelRequest(s)
		s.serving = false
		return true
	})
}

func (m *Machine) cancelRequest(s *source) {
	if s.request != 0 {
		m.out.Cancel = append(m.out.Cancel, s.request)
	}
	m.fetch.release(s)
}

// listOnAfterPause is for an inactive node that has slept, since the ends of its peers' lists are out of date.
// Each goes on from its present page, so that pauses cannot keep a long fetch from finishing.
func (m *Machine) listOnAfterPause() {
	f := m.fetch
	if f == nil {
		return
	}
	f.began = m.now.Steady
	for _, s := range f.sources {
		m.cancelRequest(s)
		s.restart(wire.Key{Step: max(f.from, back(s.pageFrom.Step, overlap))})
		s.finished = false
	}
}

// A hearing is what a joiner's peers have served it by a cut-off.
type hearing struct {
	// enough is set if it may try to join, and vouched if it may even take a history with holes.
	enough, vouched bool
	// heldFrom is the latest step before which half of the peers of the best rank have listed nothing.
	heldFrom uint64
	// wentOn is set if some peer holds only steps after the node's last delivery. Any may be the last one of the network.
	wentOn bool
}

// hear waits for every peer, since an empty list proves nothing. After the grace it makes do with half of
// the peers that it chose, or with any one if it chose none. Time alone never makes it do with less.
func (m *Machine) hear() (h hearing) {
	f, a, now := m.fetch, &m.absence, m.now.Steady
	if f == nil {
		h.enough = len(m.peers.links) == 0 && m.runsAlone() && now >= a.since+linkWait
		return hearing{enough: h.enough, vouched: h.enough}
	}
	linked := m.config.Given > 0 && m.peers.given() >= m.config.Given
	if len(f.sources) < len(m.peers.links) || !linked && now < f.began+linkWait {
		return h
	}
	best := slices.MinFunc(f.sources, func(a, b *source) int { return a.rank() - b.rank() }).rank()
	if best == rankDialledIn && m.config.Given > 0 && !m.tookPart {
		return h
	}
	all, graceOver, finished := true, now >= f.began+fetchGrace, 0
	var oldest []uint64
	for _, s := range f.sources {
		all = all && s.finished
		h.wentOn = h.wentOn || s.oldest > m.trusted.Step
		if s.rank() != best {
			continue
		}
		oldest = append(oldest, s.oldest)
		if s.finished {
			finished++
		}
	}
	slices.Sort(oldest)
	h.heldFrom = oldest[len(oldest)/2]
	h.vouched = all || graceOver && best != rankDialledIn && 2*finished > len(oldest)
	h.enough = h.vouched || graceOver && (2*finished >= len(oldest) || best == rankDialledIn && finished > 0 || m.runsAlone())
	return h
}

// listAgain follows a try to join that failed. It waits for the send time, so that the next try has the latest.
func (m *Machine) listAgain() {
	f := m.fetch
	if f == nil {
		return
	}
	// The line that is alive may have resumed from before the node's last delivery.
	f.from = min(f.from, m.reachBefore(m.trusted.Step))
	for _, s := range f.sources {
		if s.done {
			s.restart(wire.Key{Step: f.from})
			s.began = m.now.Steady + m.sendTime() - m.now.Wall
			s.retryAt, s.waited = s.began, false
		}
	}
}

// reachBefore does not go back past the first message held, or a pruning node would fetch what it has dropped.
func (m *Machine) reachBefore(step uint64) uint64 {
	from := back(step, uint64(m.reach()))
	if first, err := m.store.Keys(wire.Key{}, 1); !m.failed(err) && len(first) > 0 {
		from = max(from, first[0].Step)
	}
	return from
}

func (f *fetch) nextRetry(now time.Duration) (next time.Duration) {
	if f == nil {
		return 0
	}
	for _, s := range f.sources {
		if s.retryAt > now && (next == 0 || s.retryAt < next) {
			next = s.retryAt
		}
	}
	return next
}
