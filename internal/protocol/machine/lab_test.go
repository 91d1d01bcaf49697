package machine

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/pace"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

const (
	step   = time.Second
	sendAt = 600 * time.Millisecond
	// own is the node's weight, which it proves in provingTime.
	own         = 1000
	provingTime = 300 * time.Millisecond
)

func at(s uint64, offset time.Duration) time.Duration { return time.Duration(s)*step + offset }

type memoryStore struct {
	core.MemoryStore
	keys   []wire.Key // sorted
	state  core.State
	memory []byte
}

func (s *memoryStore) Has(key wire.Key) (bool, error) {
	_, held := slices.BinarySearchFunc(s.keys, key, wire.Key.Compare)
	return held, nil
}

func (s *memoryStore) Keys(after wire.Key, limit int) ([]wire.Key, error) {
	i, held := slices.BinarySearchFunc(s.keys, after, wire.Key.Compare)
	if held {
		i++
	}
	return slices.Clone(s.keys[i:min(i+limit, len(s.keys))]), nil
}

func (s *memoryStore) LastStepBefore(step uint64) (uint64, bool, error) {
	if i, _ := slices.BinarySearchFunc(s.keys, wire.Key{Step: step}, wire.Key.Compare); i > 0 {
		return s.keys[i-1].Step, true, nil
	}
	return 0, false, nil
}

func (s *memoryStore) message(key wire.Key) wire.Message {
	records, _ := s.Records(key.Step)
	m := wire.Message{Record: records[slices.IndexFunc(records, func(r core.Record) bool { return r.ID == key.ID })]}
	if b, held, _ := s.Block(m.Proposal); held {
		m.Block = &b
	}
	return m
}

func (s *memoryStore) Add(m wire.Message, mayReplace bool) (wire.Novelty, error) {
	key, novelty := wire.Key{Step: m.Step, ID: m.ID}, wire.First
	if i, held := slices.BinarySearchFunc(s.keys, key, wire.Key.Compare); !held {
		s.keys = slices.Insert(s.keys, i, key)
	} else if old := s.message(key); mayReplace && old.Merge(m.Record).Ticket != old.Ticket {
		novelty = wire.Better
	} else {
		return wire.Redundant, nil
	}
	s.MemoryStore.Add(m.Record, m.Block)
	return novelty, nil
}

func (s *memoryStore) AddBlock(id mmr.BlockID, b mmr.Block) error {
	s.MemoryStore.AddBlock(id, b)
	return nil
}

func (s *memoryStore) Remember(state core.State, memory []byte) { s.state, s.memory = state, memory }

func (*memoryStore) Behind() bool { return false }

// A lab drives one machine, and plays all its peers.
type lab struct {
	*testing.T
	*Machine
	config Config
	store  *memoryStore
	time   wire.Time
	wakeAt time.Duration
	random uint64
	later  []deferred

	// servers answer requests. A peer that has none never does.
	servers map[wire.Peer]func(Request)
	header  core.Header
	sentAt  map[uint64]time.Duration
	reports map[uint64]Report
	asked   []Request
	passed  []Outgoing
	notices []Notice
	prune   uint64
	// surveyTime is how long a survey takes.
	surveyTime time.Duration
}

type deferred struct {
	at time.Duration
	do func()
}

func newLab(t *testing.T, change ...func(*Config)) *lab {
	l := &lab{T: t, store: new(memoryStore), servers: map[wire.Peer]func(Request){}, sentAt: map[uint64]time.Duration{}, reports: map[uint64]Report{}}
	l.time = wire.Time{Wall: -step, Steady: -step}
	l.config = Config{
		Genesis: core.Genesis{
			Random: [32]byte{1}, Start: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), Hash: hashers.SHA256, Paths: 1,
			Step: step, SendAt: sendAt, MinWeight: 1, MaxWeight: 1 << 30, BlockSize: 1 << 10,
		},
		Store: l.store, Patience: DefaultPatience, Given: 1, Nonce: l.nonce, Pending: func() [][]byte { return [][]byte{l.tx()} },
	}
	for _, c := range change {
		c(&l.config)
	}
	return l
}

// running returns a node that has taken some steps with peers of these weights, and has a link to "friend".
func running(t *testing.T, steps int, weights ...uint64) *lab {
	l := newLab(t)
	l.start()
	l.link("friend", l.serving(l.store))
	l.rounds(steps, weights...)
	return l
}

// joiner returns a node with no data, which starts now in the network of l.
func (l *lab) joiner(change ...func(*Config)) *lab {
	j := newLab(l.T, change...)
	j.time, j.random = l.time, l.random+1<<32
	j.start()
	return j
}

func (l *lab) nonce() (nonce [32]byte) {
	l.random++
	binary.LittleEndian.PutUint64(nonce[:], l.random)
	return core.TxID(nonce[:])
}

func (l *lab) tx() []byte { nonce := l.nonce(); return nonce[:8] }

func (l *lab) start() {
	l.Helper()
	c := l.config
	c.State, c.Memory, l.later = l.store.state, l.store.memory, nil
	if chain := l.store.Chain; len(chain) > 0 {
		c.Tip = chain[len(chain)-1].Tip
	}
	var err error
	if l.Machine, err = New(c, l.time); err != nil {
		l.Fatal(err)
	}
	l.Pace(l.time, pace.New(pace.Config{Least: own / 8, Ceiling: own}), 0)
	l.act()
}

func (l *lab) after(d time.Duration, do func()) {
	l.later = append(l.later, deferred{l.time.Wall + d, do})
}

func (l *lab) act() {
	actions := l.Tasks()
	l.wakeAt = l.time.Wall + actions.Wake
	for _, m := range l.Outgoing() {
		l.passed = append(l.passed, m)
		if m.Own {
			l.sentAt[m.Step] = l.time.Wall
		}
	}
	if s := actions.Survey; s != nil {
		l.after(l.surveyTime+time.Millisecond, func() { l.Surveyed(l.time, s.Run(l.Context(), l.config.Store)) })
	}
	if actions.Flush {
		l.prune = actions.Prune
	}
	for _, job := range actions.Prove {
		l.header = job.Header
		m := l.prove(job.Header)
		l.after(provingTime*time.Duration(m.Weight)/own, func() { l.Proved(l.time, job.ID, m.Weight, &m) })
	}
	for _, r := range actions.Ask {
		if l.asked = append(l.asked, r); l.servers[r.Peer] != nil {
			l.after(10*time.Millisecond, func() { l.servers[r.Peer](r) })
		}
	}
	for _, r := range actions.Reports {
		l.reports[r.Step] = r
	}
	l.notices = append(l.notices, actions.Notices...)
}

// until lets time pass, with all that falls due.
func (l *lab) until(end time.Duration) {
	for l.Err() == nil {
		slices.SortStableFunc(l.later, func(a, b deferred) int { return int(a.at - b.at) })
		next := deferred{l.wakeAt, func() { l.Tick(l.time) }}
		if len(l.later) > 0 && l.later[0].at < next.at {
			next = l.later[0]
		}
		if next.at > end {
			break
		}
		if next.at != l.wakeAt {
			l.later = l.later[1:]
		}
		l.skip(next.at)
		next.do()
		l.act()
	}
	l.skip(end)
}

// skip lets time pass with no event, as a pause does.
func (l *lab) skip(to time.Duration) {
	passed := max(to-l.time.Wall, 0)
	l.time = wire.Time{Wall: l.time.Wall + passed, Steady: l.time.Steady + passed}
}

func (l *lab) current() uint64 { return uint64(max(l.time.Wall, 0) / step) }

// next is the first step whose start is still to come.
func (l *lab) next() uint64 { return uint64((l.time.Wall + step) / step) }

func (l *lab) prove(h core.Header) wire.Message {
	nonce := l.nonce()
	nonce[0] |= 1 // a forged ticket of zero wins
	return wire.Message{Record: core.NewRecord(h, hashers.Node(nonce[:]), 0), Block: h.Proposal}
}

// like returns the message of a peer that has delivered what the node has.
func (l *lab) like(weight uint64, change ...func(*core.Header)) wire.Message {
	h := l.header
	if h.Weight, h.Nonce = weight, l.nonce(); h.Proposal != nil {
		h.Proposal = &mmr.Block{Parent: h.Proposal.Parent, Step: h.Step, Txs: [][]byte{l.tx()}}
	}
	for _, c := range change {
		c(&h)
	}
	return l.prove(h)
}

// follower returns a message that follows others, as one of another line does.
func (l *lab) follower(stamp, weight uint64, vote mmr.BlockID, named ...wire.Message) wire.Message {
	h := core.Header{Network: l.network, Step: stamp, Weight: weight, Nonce: l.nonce(), Vote: vote}
	for _, m := range named {
		h.Coffer = append(h.Coffer, m.ID)
	}
	slices.SortFunc(h.Coffer, func(a, b core.ID) int { return bytes.Compare(a[:], b[:]) })
	return l.prove(h)
}

func (l *lab) receive(m wire.Message) wire.Verdict {
	defer l.act()
	return l.Receive(l.time, "friend", m)
}

// rounds takes whole steps, in which peers of these weights send in time. It returns the messages of the last.
func (l *lab) rounds(steps int, weights ...uint64) (last []wire.Message) {
	for range steps {
		l.until(at(l.next(), sendAt+50*time.Millisecond))
		last = nil
		for _, weight := range weights {
			last = append(last, l.like(weight))
			l.receive(last[len(last)-1])
		}
		if sent := l.reports[l.current()].Sent; sent.Weight > 0 {
			last = append(last, sent)
		}
	}
	return last
}

// beside has l take steps with peers of these weights, and relays them to j.
func (l *lab) beside(j *lab, steps int, weights ...uint64) {
	for range steps {
		messages := l.rounds(1, weights...)
		j.until(l.time.Wall)
		for _, m := range messages {
			j.receive(m)
		}
		if sent := j.reports[j.current()].Sent; sent.Weight > 0 {
			l.receive(sent)
		}
	}
}

func (l *lab) link(peer wire.Peer, server func(Request)) {
	l.servers[peer] = server
	l.LinkUp(l.time, wire.Link{Peer: peer, Given: peer == "friend", Dialled: peer == "friend"})
	l.act()
}

func (l *lab) unlink(peer wire.Peer) {
	l.LinkDown(l.time, peer)
	l.act()
}

// serving answers as a correct peer with that store does.
func (l *lab) serving(s *memoryStore) func(Request) {
	return func(r Request) {
		switch r.Kind {
		case AskKeys:
			keys, _ := s.Keys(r.After, wire.PageKeys)
			l.Listed(l.time, r.ID, keys)
			return
		case AskMessages:
			for _, key := range r.Keys {
				if held, _ := s.Has(key); held {
					l.Fetched(l.time, r.ID, s.message(key))
				}
			}
		case AskBlocks:
			for id, count := r.Block, 0; count < r.Blocks; count++ {
				b, held, _ := s.Block(id)
				if !held || !l.FetchedBlock(l.time, r.ID, id, b) {
					break
				}
				id = b.Parent
			}
		}
		l.Ended(l.time, r.ID, true)
	}
}

func (l *lab) slowly(delay time.Duration, server func(Request)) func(Request) {
	return func(r Request) { l.after(delay, func() { server(r) }) }
}

func (l *lab) want(state State, cause Cause) {
	l.Helper()
	if s, c := l.state(); s != state || c != cause || l.Err() != nil {
		l.Fatalf("at %v the node is %s (%s) with error %v, want %s (%s)", l.time.Wall, s, c, l.Err(), state, cause)
	}
}

func (l *lab) noticed(kind NoticeKind) bool {
	return slices.ContainsFunc(l.notices, func(n Notice) bool { return n.Kind == kind })
}

func (l *lab) delivered(step uint64, m wire.Message) bool {
	return slices.Contains(l.reports[step].Coffer, m.ID)
}

// commitsWithin takes steps until the chain grows, and fails if it takes more than limit.
func (l *lab) commitsWithin(limit int, weights ...uint64) (steps int) {
	l.Helper()
	for height := l.Tip().Height; l.Tip().Height == height; steps++ {
		if steps == limit {
			l.Fatalf("nothing committed in %d steps", limit)
		}
		l.rounds(1, weights...)
	}
	return steps
}
