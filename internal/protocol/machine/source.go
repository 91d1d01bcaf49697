package machine

import (
	"slices"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/wire"
)

const (
	// A source waits this long for others that were asked for a message, and then asks for it too.
	sharePause = 200 * time.Millisecond
	// The pause after a failure doubles from the first to the longest.
	firstPause, longestPause = 250 * time.Millisecond, 8 * time.Second
)

// A source is one peer's part in a fetch. It lists a page of keys, and serves those that the node lacks.
type source struct {
	*link
	// after is where its next page starts, and pageFrom where the present one did.
	after, pageFrom wire.Key
	wanted          []wire.Key
	// oldest is the first step that it has listed, if hasListed.
	oldest    uint64
	hasListed bool
	// began is the steady time at which its present listing did.
	began time.Duration
	// finished is set once it has been done, though it may be listing again.
	lastPage, done, finished bool

	// request is under way unless it is 0, and asked is what it has yet to bring.
	request uint64
	asked   []wire.Key
	// waited is set once it has let the others try.
	waited         bool
	retryAt, pause time.Duration
	brought        int
}

func (s *source) restart(after wire.Key) {
	s.after, s.wanted, s.lastPage, s.done = after, nil, false, false
}

func (f *fetch) release(s *source) {
	for _, key := range s.asked {
		f.countAsked(s, key, -1)
	}
	s.request, s.asked = 0, nil
}

func (f *fetch) countAsked(s *source, key wire.Key, by int) {
	counts := f.asked[key]
	counts[s.rank()] += by
	if f.asked[key] = counts; counts == [ranks]int{} {
		delete(f.asked, key)
	}
}

// leftToOthers reports whether a source of this rank or a better one is being asked for a message.
// No source waits for one of a lower rank.
func (f *fetch) leftToOthers(s *source, key wire.Key) bool {
	counts := f.asked[key]
	return slices.Max(counts[:s.rank()+1]) > 0
}

func (f *fetch) sourceOf(request uint64) *source {
	if f != nil {
		for _, s := range f.sources {
			if s.request == request {
				return s
			}
		}
	}
	return nil
}

func (m *Machine) holdsMessage(key wire.Key) bool {
	held, err := m.store.Has(key)
	return m.failed(err) || held
}

// overBudget keeps a peer that has made an active node fetch from getting round the relay's budget.
func (m *Machine) overBudget(s *source) bool {
	return m.Active() && !s.Given && m.intake.fetchedBytes >= activeBytes
}

// serve gives a source its next request, if it is free for one.
func (m *Machine) serve(s *source) {
	f := m.fetch
	if s.done || s.request != 0 || m.overBudget(s) {
		return
	}
	resting := m.now.Steady < s.retryAt
	var rest []wire.Key
	for i, key := range s.wanted {
		if len(s.asked) == wire.MaxAsked {
			rest = append(rest, s.wanted[i:]...)
			break
		}
		switch {
		case m.holdsMessage(key):
		case !f.leftToOthers(s, key) || s.waited && !resting:
			s.asked = append(s.asked, key)
			f.countAsked(s, key, +1)
		default:
			rest = append(rest, key)
		}
	}
	s.wanted = rest
	switch {
	case len(s.asked) > 0:
		s.request, s.waited = m.ask(s.link, Request{Kind: AskMessages, Keys: slices.Clone(s.asked)}), false
	case len(s.wanted) > 0:
		if !s.waited {
			s.waited, s.retryAt = true, m.now.Steady+sharePause
		}
	case s.lastPage:
		s.done, s.finished, f.current = true, true, max(f.current, s.began)
	case !resting || s.waited:
		s.pageFrom, s.waited, s.retryAt = s.after, false, 0
		s.request = m.ask(s.link, Request{Kind: AskKeys, After: s.after})
	}
}

// Listed brings the reply to an AskKeys, whose keys rise.
func (m *Machine) Listed(now wire.Time, request uint64, keys []wire.Key) {
	if !m.Advance(now) {
		return
	}
	s := m.fetch.sourceOf(request)
	if s == nil {
		return
	}
	s.request, s.lastPage, m.fetch.listed = 0, len(keys) < wire.PageKeys, now.Steady
	for _, key := range keys {
		// No message can be held from further ahead, so listing those is only a way never to finish.
		if wire.CheckStamp(key.Step, m.step) == wire.Future {
			s.lastPage = true
			break
		}
		if !s.hasListed || key.Step < s.oldest {
			s.oldest, s.hasListed = key.Step, true
		}
		s.after = key
		if !m.holdsMessage(key) {
			s.wanted = append(s.wanted, key)
		}
	}
	m.pursue()
}

// Fetched brings a valid message in reply to an AskMessages. It reports whether the message is new.
func (m *Machine) Fetched(now wire.Time, request uint64, message wire.Message) (isNew bool) {
	if !m.Advance(now) || m.joining() {
		return false
	}
	key, s := wire.Key{Step: message.Step, ID: message.ID}, m.fetch.sourceOf(request)
	from, wanted := m.repairs.wants(request, key)
	if s != nil {
		from, wanted = s.Peer, slices.Contains(s.asked, key) && !m.overBudget(s)
	}
	if !wanted {
		return false
	}
	novelty := m.add(&message)
	if s != nil && novelty != wire.Unstored {
		m.served(s, &message, novelty == wire.First)
	}
	if novelty != wire.First {
		return false
	}
	if wire.CheckStamp(message.Step, m.step) == wire.Taken {
		m.noteArrival(from, &message)
		m.passOn(from, &message)
	}
	return true
}

func (m *Machine) served(s *source, message *wire.Message, isNew bool) {
	key := wire.Key{Step: message.Step, ID: message.ID}
	s.asked = slices.DeleteFunc(s.asked, func(k wire.Key) bool { return k == key })
	m.fetch.countAsked(s, key, -1)
	if !s.Given {
		m.intake.fetchedBytes += len(message.Data)
	}
	if isNew {
		s.brought++
		m.fetch.brought = m.now.Steady
	}
}

// Ended tells that a request is over.
func (m *Machine) Ended(now wire.Time, request uint64, served bool) {
	if !m.Advance(now) {
		return
	}
	var peer wire.Peer
	if s := m.fetch.sourceOf(request); s != nil {
		peer = s.Peer
		// A correct peer may have pruned what it listed, so it is asked again and not blamed.
		if !served || len(s.asked) > 0 {
			s.restart(s.pageFrom)
			s.pause = min(max(2*s.pause, firstPause), longestPause)
			s.retryAt, s.waited = now.Steady+s.pause, false
		}
		m.fetch.release(s)
	} else {
		peer = m.endRepair(request)
	}
	if !served && peer != "" {
		m.notify(Notice{Kind: BadReply, Peer: peer})
	}
	m.pursue()
}
