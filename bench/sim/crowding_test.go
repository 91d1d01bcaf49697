package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// These are executions inside the model in which a release has lost correct messages or votes between its relay and its machine.

const (
	// A stage has the default genesis, and unit is the work of the README's host, in least weights.
	stageStep, stageSendAt, stagePaths = 10 * time.Second, 9 * time.Second, 507
	unit                               = 500_000
	// lastMoment is too late for the relay to take a message any further before the cut-off.
	lastMoment = stageStep - 5*ms
)

var fourNodes = []int{0, 1, 2, 3}

// A stage is an adversary whose work in each step a test writes out.
type stage struct {
	*arena
	acts map[uint64][]func()
	// shown has the messages that it serves to each node.
	shown map[*message]*node
	// onSend is called as a correct node sends.
	onSend func(from *node, m *message)
}

func newStage(t *testing.T, share float64, shape shape, units ...uint64) *stage {
	s := setting{step: stageStep, sendAt: stageSendAt, paths: stagePaths, shape: shape, leastDelay: 10 * ms, greatestDelay: 10 * ms}
	for _, u := range units {
		s.weights = append(s.weights, u*stagePaths)
	}
	w, err := newWorld(t.Context(), Config{Share: share, Patience: machine.DefaultPatience}, s)
	if err != nil {
		t.Fatal(err)
	}
	return &stage{arena: w.arena, acts: map[uint64][]func(){}, shown: map[*message]*node{}, onSend: func(*node, *message) {}}
}

func fullMesh(t *testing.T, share float64) *stage {
	return newStage(t, share, mesh, unit, unit, unit, unit)
}

func (s *stage) in(step uint64, act func()) { s.acts[step] = append(s.acts[step], act) }

func (s *stage) work(*arena) {
	for _, act := range s.acts[s.step] {
		act()
	}
}

func (*stage) release(*arena) {}

func (s *stage) spreading(_ *arena, holder *node, m *message) {
	if holder.index == m.serial {
		s.onSend(holder, m)
	}
}

func (s *stage) answer(_ *arena, n *node, r machine.Request, _ *rogue) {
	n.later(200*ms, func() {
		n.serve(r, history{n.showing(func(m *message) bool { return s.shown[m] == n }).copyOf, newStore(n)})
	})
}

func (s *stage) wantNoViolationUntil(t *testing.T, step int) {
	t.Helper()
	s.world.config.Steps = step + 1
	if r, err := s.world.run(s); err != nil || len(r.Listed) > 0 {
		t.Errorf("the error is %v, and the violations are %+v", err, r.Listed)
	}
}

// offer announces a message to some nodes at a time in the step, and serves it after a while.
func (s *stage) offer(m *message, fresh bool, at, wait time.Duration, to ...int) {
	w := s.world
	w.at(w.startOf(s.step)+at, func() {
		for _, i := range to {
			w.nodes[i].rogues[0].announce(claimOf(m, m.Ticket, fresh), offer{data: s.ledger.dataOf(m, m.Ticket), from: w.now + wait})
		}
	})
}

// timely makes a message with this step's work. In an even step it proposes a block on its vote.
func (s *stage) timely(units uint64, vote mmr.BlockID, coffer ...core.ID) *message {
	return s.prove(s.header(s.step, units, slices.SortedFunc(slices.Values(coffer), compareIDs), vote))
}

func lucky(m *message) *message {
	m.Ticket = hashers.Node{}
	return m
}

// stale makes a message that names nothing real, from work that was saved up.
func (s *stage) stale(units uint64) *message {
	return s.proveSince(0, s.header(s.step, units, []core.ID{randomBytes(s.random)}, mmr.BlockID{}))
}

// fillSlowLane spends the slow lane's budget for this step, with 16 stale messages of the least weight and the greatest size.
func (s *stage) fillSlowLane(at ...int) {
	for range 16 {
		m := s.stale(1)
		m.size = core.MaxCoffer * len(core.ID{})
		s.offer(m, false, 2*time.Second, 0, at...)
	}
}

// Node 0 delivers the leader by Widen and votes for its block. It announces that message as stale, so a spent
// budget refuses it at the others. They must count node 0's vote all the same.
func TestAVoteCountsThoughTheRelayHasRefusedItsBlock(t *testing.T) {
	s := fullMesh(t, 0.33)
	const first, most = 20, unit * 19 / 10
	var parent mmr.BlockID
	var leader, against, refused *message
	all := func() []core.ID { return s.plausible(s.step, 1, parent).Coffer }
	// Three nodes see a faulty leader, and three then give its block grade 1.
	s.in(first, func() {
		parent = s.world.nodes[0].header.Proposal.Parent
		leader = lucky(s.timely(most, parent, all()...))
		s.offer(leader, true, lastMoment, 0, 0, 1, 2)
	})
	s.in(first+1, func() {
		against = s.timely(most, parent, all()...)
		s.offer(against, true, lastMoment, 0, 3)
	})
	// Node 0 alone sees a second faulty leader.
	s.in(first+2, func() {
		correct := slices.DeleteFunc(all(), func(id core.ID) bool { return id == against.ID })
		refused = lucky(s.timely(unit*14/10, leader.Proposal, against.ID, correct[0], correct[1]))
		s.offer(refused, false, 2*time.Second, ms, 0)
		s.fillSlowLane(1, 2, 3)
		s.offer(s.timely(unit*55/100, parent, all()...), true, lastMoment, 0, 1, 2, 3)
	})
	s.in(first+3, func() {
		if s.world.nodes[0].header.Vote != refused.Proposal || s.world.nodes[1].store.holds(refused) {
			t.Error("node 0 does not vote for a block that the others have refused")
		}
		s.offer(s.timely(most, parent, all()...), true, stageSendAt, 0, fourNodes...)
	})
	// A third faulty leader proposes a rival.
	s.in(first+4, func() {
		leader = lucky(s.timely(most, parent, all()...))
		s.offer(leader, true, stageSendAt, 0, fourNodes...)
	})
	for step := uint64(first + 5); step < first+7; step++ {
		s.in(step, func() { s.offer(s.timely(most, leader.Proposal, all()...), true, stageSendAt, 0, fourNodes...) })
	}
	s.wantNoViolationUntil(t, first+7)
}

// serveHoards has each node fetch, by a hoard in the step before, and then serves it a hoard of its own to pass on.
func (s *stage) serveHoards(t *testing.T, step uint64) {
	const overHalf = 2*unit + 1
	s.in(step-1, func() { s.offer(s.stale(overHalf), false, stageSendAt/2, 0, fourNodes...) })
	s.in(step, func() {
		for _, n := range s.world.nodes {
			s.shown[s.stale(overHalf)] = n
		}
	})
	s.in(step+1, func() {
		for m, n := range s.shown {
			if !n.store.holds(m) {
				t.Errorf("%s has not fetched its hoard", n.label())
			}
		}
	})
	for later := step; later < step+8; later++ {
		s.in(later, func() { s.fillSlowLane(fourNodes...) })
	}
}

func TestAFetchedHoardDoesNotMakeCorrectNodesRefuseEachOther(t *testing.T) {
	s := fullMesh(t, 0.02)
	s.serveHoards(t, 128)
	s.wantNoViolationUntil(t, 136)
}

// The faulty peer relays within two pairs of nodes, and backs both.
func TestAFetchedHoardCausesNoConflictingCommits(t *testing.T) {
	s := fullMesh(t, 0.26)
	const first = 16
	s.serveHoards(t, first)
	s.onSend = func(from *node, m *message) { s.offer(m, true, stageSendAt+10*ms, 0, from.index^1) }
	for step := uint64(first); step < first+8; step++ {
		s.in(step, func() {
			for _, pair := range [][]int{{0, 1}, {2, 3}} {
				h := s.world.nodes[pair[0]].header
				s.offer(s.timely(unit*7/10, h.Vote, h.Coffer...), true, stageSendAt+100*ms, 0, pair...)
			}
		})
	}
	s.wantNoViolationUntil(t, first+8)
}

func TestANodeThatIsCatchingUpCallsNoHoardFresh(t *testing.T) {
	s := fullMesh(t, 0.33)
	var hoard *message
	s.in(10, func() {
		n := s.world.nodes[3]
		n.comeBack(byRestart)
		n.due = false
		hoard = s.stale(2 * unit)
		s.offer(hoard, true, time.Second, 0, 3)
	})
	if s.wantNoViolationUntil(t, 11); !s.world.nodes[0].store.holds(hoard) {
		t.Error("the node has not relayed the hoard")
	}
}

// The four light nodes only dial out, and have 32% of the weight.
func TestTheLightestMessagesDoNotShutOutNodesThatDialledIn(t *testing.T) {
	s := newStage(t, 0.002, hubs, slices.Concat([]uint64{unit, unit}, slices.Repeat([]uint64{unit * 24 / 100}, 4))...)
	for step := uint64(16); step < 24; step++ {
		s.in(step, func() { s.fillSlowLane(0, 1) })
	}
	s.wantNoViolationUntil(t, 24)
}

// Every step has stale messages, and then a hoard of half a step's weight comes, under seven coffers.
func TestACutOffReadsNoStepAgainAndAgain(t *testing.T) {
	s := fullMesh(t, 0.33)
	for step := uint64(1); step < 70; step++ {
		s.in(step, func() { s.offer(s.stale(1), false, time.Second, 0, 0) })
	}
	s.in(70, func() {
		for range 7 {
			s.offer(s.stale(4*unit/14+1), false, time.Second, 0, 0)
		}
	})
	if s.wantNoViolationUntil(t, 71); s.world.nodes[0].last.Filtered.Weight < 2*unit*stagePaths {
		t.Errorf("the node has dropped %+v", s.world.nodes[0].last.Filtered)
	}
}

// A node that has lost its data cannot tell a hoard from fresh work. This one would fill a budget at the correct nodes' level.
func TestAHoardDoesNotHideTheNetworkFromAJoiner(t *testing.T) {
	s := fullMesh(t, 0.33)
	s.world.setting.budget = 4 << 20
	s.in(100, func() {
		joiner := s.world.nodes[3]
		joiner.comeBack(asNewcomer)
		joiner.due = false
		for range 50 {
			s.offer(s.proveSince(0, s.header(s.step, unit, nil, mmr.BlockID{})), true, 2*time.Second, 0, 3)
		}
	})
	s.wantNoViolationUntil(t, 103)
}

// The hoard is announced as fresh, and is as heavy as the light nodes' messages.
func TestAHoardSpendsNoRoomOfLightNodesAndIsNotAllStored(t *testing.T) {
	s := newStage(t, 0.33, mesh, unit, unit, unit/8, unit/8)
	s.world.setting.budget = 4 << 20
	var hoard []*message
	s.in(21, func() {
		for range 100 {
			hoard = append(hoard, s.stale(unit/8))
			s.offer(hoard[len(hoard)-1], true, time.Second, 0, 0)
		}
	})
	s.wantNoViolationUntil(t, 23)
	if held := slices.DeleteFunc(hoard, func(m *message) bool { return !s.world.nodes[0].store.holds(m) }); len(held) > 50 {
		t.Errorf("the node has stored %d messages, with a budget for under 50", len(held))
	}
}

// They cost the adversary 4% of the work, and no block exists.
func TestFalseVotesSpendNoRoomOfLightNodes(t *testing.T) {
	s := newStage(t, 0.05, mesh, unit, unit, unit/128, unit/128)
	s.world.genesis.BlockSize = 1 << 20
	s.genesis, s.network = s.world.genesis, s.world.genesis.ID()
	s.in(9, func() {
		for range 22 {
			s.offer(s.timely(unit/256, randomBytes(s.random), s.world.nodes[0].header.Coffer...), true, time.Second, 0, 0)
		}
	})
	s.wantNoViolationUntil(t, 11)
}
