package status

import (
	"strings"
	"testing"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/peerclock"
	"github.com/sievebench/sievebench/internal/protocol/wire"
	"github.com/sievebench/sievebench/node/core"
)

var genesis = core.Genesis{Start: time.Unix(1e9, 0), Step: time.Second, SendAt: 600 * time.Millisecond}

// report has a delivered message from the node itself, and one of each weight from the peers "a", "b" and so on.
func report(step uint64, state machine.State, weights ...uint64) machine.Report {
	r := machine.Report{Step: step + 1, State: state}
	for i, weight := range append([]uint64{100}, weights...) {
		a := machine.Arrival{ID: core.ID{byte(i)}, Weight: weight, At: genesis.SendAt}
		if i > 0 {
			a.Peer, a.At = wire.Peer(rune('a'+i-1)), genesis.SendAt+time.Duration(i)*100*time.Millisecond
		}
		r.Arrivals, r.Coffer = append(r.Arrivals, a), append(r.Coffer, a.ID)
		r.Delivered.Messages, r.Delivered.Weight = r.Delivered.Messages+1, r.Delivered.Weight+weight
	}
	return r
}

func TestDiagnosisTellsTheCausesOfAHoldApart(t *testing.T) {
	at := genesis.StepStart
	linked := func(id string) Peer {
		return Peer{ID: id, Chosen: true, LastHeard: at(20), QuietLimit: 3 * time.Second}
	}
	heavy := func(change func(*Peer)) Peer { p := linked("b"); change(&p); return p }
	for _, c := range []struct {
		code, names string
		heavy       Peer
		last        []uint64
		late        uint64
		clock       time.Duration
	}{
		{code: PeerLeft, names: "Peer b (brought 500", last: []uint64{100}, heavy: heavy(func(p *Peer) { p.LastHeard, p.Lost = at(11), at(12) })},
		{code: Partition, names: "Peer b", last: []uint64{100}, heavy: heavy(func(p *Peer) { p.LastHeard = at(11) })},
		{code: Partition, names: "Peer b", last: []uint64{100}, heavy: heavy(func(p *Peer) { p.LastHeard, p.Lost = at(11), at(19) })},
		{code: PeerShrank, names: "peer b brings fell from 500 to 50", last: []uint64{100, 50}, heavy: linked("b")},
		{code: WrongClock, names: "peer b is 60 s ahead", last: []uint64{100}, heavy: heavy(func(p *Peer) { p.ClockOffset = -time.Minute })},
		{code: WrongClock, names: "This host's clock is 60 s behind", last: []uint64{100}, heavy: linked("b"), clock: -time.Minute},
		{code: CatchingUp, names: "weight is back", last: []uint64{100, 400}, heavy: linked("b")},
		{code: LateMessages, last: []uint64{100}, heavy: linked("b"), late: 500},
		{code: WeightMissing, names: "Step 10 had 3 messages with a weight of 700", last: []uint64{100}, heavy: linked("b")},
	} {
		e := Evidence{
			Genesis: genesis, Now: at(20), Standing: machine.Status{State: machine.InDoubt, Cause: machine.Thin, Needed: 467},
			Clock: peerclock.Estimate{Offset: c.clock, Certain: c.clock, Voters: 2},
			// Neither a stranger that brought nothing nor a peer that had gone before explains anything.
			Peers: []Peer{linked("a"), c.heavy, {ID: "stranger", Lost: at(15)}, {ID: "gone", Chosen: true, Lost: at(5)}},
		}
		e.Steps.Add(report(10, machine.Active, 100, 500), 467)
		e.Steps.Add(report(11, machine.Active, c.last...), 467) // a hold begins only at a commit step
		last := report(12, machine.InDoubt, c.last...)
		last.Late.Weight = c.late
		e.Steps.Add(last, 467)
		if d := Diagnose(e); d.Code != c.code || !strings.Contains(d.Explanation, c.names) || d.Remedy == "" {
			t.Errorf("got %+v, want %s and %q", d, c.code, c.names)
		}
	}
}

func TestARestartedNodeSaysWhatItKnowsOfMissingWeight(t *testing.T) {
	for _, c := range []struct {
		code, names string
		unlinked    []string
		steps       [][]uint64
	}{
		{NoPeers, "1 peer that it was given: b.", []string{"b"}, [][]uint64{{100}}},
		{NoPeers, "b and c and d and 1 more. Step 10 had 3", []string{"b", "c", "d", "e"}, [][]uint64{{100, 500}, {100}}},
		{PeerShrank, "from 500 to 50", []string{"gone for long"}, [][]uint64{{100, 500}, {100, 50}}},
		{WeightMissing, "since this node started", nil, [][]uint64{{100}}},
		{CatchingUp, "weight is back", []string{"b"}, [][]uint64{{400}}},
	} {
		e := Evidence{Genesis: genesis, Standing: machine.Status{State: machine.InDoubt, Cause: machine.Thin, Needed: 467}, Unlinked: c.unlinked}
		for i, weights := range c.steps {
			state := machine.Active
			if i == len(c.steps)-1 {
				state = machine.InDoubt
			}
			e.Steps.Add(report(10+uint64(i), state, weights...), 467)
		}
		if d := Diagnose(e); d.Code != c.code || !strings.Contains(d.Explanation, c.names) {
			t.Errorf("got %+v, want %s and %q", d, c.code, c.names)
		}
	}
}

func TestAGivenPeerThatKeepsAJoinerWaitingIsNamed(t *testing.T) {
	d := Diagnose(Evidence{Genesis: genesis, Standing: machine.Status{State: machine.Stalled, Cause: machine.Unanswered}, Unlinked: []string{"b"}})
	if d.Code != Unanswered || !strings.Contains(d.Explanation, "given: b.") {
		t.Errorf("got %+v", d)
	}
}

func TestTheStartIsNamed(t *testing.T) {
	d := Diagnose(Evidence{Genesis: genesis, Now: genesis.Start.Add(-90 * time.Second), Standing: machine.Status{State: machine.Starting}})
	if d.Code != Starting || !strings.Contains(d.Explanation, "in 1m30s") {
		t.Errorf("got %+v", d)
	}
}

func TestEveryCauseHasADiagnosisWithoutSteps(t *testing.T) {
	for cause, words := range causes {
		if d := Diagnose(Evidence{Genesis: genesis, Standing: machine.Status{State: machine.Stalled, Cause: cause}}); d.Code != words.code || len(d.Remedy) < 10 {
			t.Errorf("%s gives %+v", cause, d)
		}
	}
}

func TestStepsAreBounded(t *testing.T) {
	var s Steps
	for step := range uint64(keptSteps + 1) {
		s.Add(report(step, machine.Active, 1, 1), 0)
	}
	_, hasFirst := s.Find(0)
	if _, hasSecond := s.Find(1); hasFirst || !hasSecond || int(100*s.ReserveUsed(genesis)+0.5) != 50 {
		t.Errorf("%d steps are kept, and use %v of the reserve", len(s.recent), s.ReserveUsed(genesis))
	}
	s.Add(report(keptSteps+1, machine.Active, make([]uint64, 2*listedMessages)...), 0)
	if last, _ := s.Last(); len(last.Messages) != listedMessages || last.DeliveredMessages != 2*listedMessages+1 {
		t.Errorf("%d of %d messages are listed", len(last.Messages), last.DeliveredMessages)
	}
}
