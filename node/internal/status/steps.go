package status

import (
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/node/core"
)

const (
	keptSteps = 256
	// listedMessages bounds the memory of the kept steps under a flood.
	listedMessages = 256
	reserveSteps   = 10
)

// Steps are the last steps of a node. A copy is a snapshot: Add leaves what it holds alone.
type Steps struct {
	recent []Step // the oldest first
	// full is the last step that had the weight needed to commit.
	full *Step
}

// Add takes the report of a step, which tells of the messages of the step before, and the weight that a commit needs.
func (s *Steps) Add(r machine.Report, needed uint64) {
	if r.Step == 0 {
		return
	}
	delivered := make(map[core.ID]bool, len(r.Coffer))
	for _, id := range r.Coffer {
		delivered[id] = true
	}
	step := Step{
		Step: r.Step - 1, State: string(r.State), Messages: []Message{},
		DeliveredMessages: r.Delivered.Messages, DeliveredWeight: r.Delivered.Weight, FilteredWeight: r.Filtered.Weight, LateWeight: r.Late.Weight,
	}
	for _, a := range r.Arrivals[:min(len(r.Arrivals), listedMessages)] {
		step.Messages = append(step.Messages, Message{
			ID: a.ID.String(), Weight: a.Weight, ArrivalSeconds: a.At.Seconds(), Peer: string(a.Peer), Vote: a.Vote.String(), Delivered: delivered[a.ID],
		})
	}
	s.recent = append(s.recent[max(0, len(s.recent)-keptSteps+1):], step)
	if r.State == machine.Active && r.Delivered.Weight >= needed {
		s.full = &step
	}
}

// Find returns a step, if it is among the kept ones. After a clock has gone back, that is its latest account.
func (s Steps) Find(number uint64) (Step, bool) {
	for _, step := range slices.Backward(s.recent) {
		if step.Step == number {
			return step, true
		}
	}
	return Step{}, false
}

// Last returns the step that was added last.
func (s Steps) Last() (Step, bool) {
	if len(s.recent) == 0 {
		return Step{}, false
	}
	return s.recent[len(s.recent)-1], true
}

// ReserveUsed is the figure of a [Status].
func (s Steps) ReserveUsed(g core.Genesis) (share float64) {
	for _, step := range s.recent[max(0, len(s.recent)-reserveSteps):] {
		for _, m := range step.Messages {
			if m.Delivered && m.Peer != "" {
				share = max(share, (m.ArrivalSeconds-g.SendAt.Seconds())/(g.Step-g.SendAt).Seconds())
			}
		}
	}
	return share
}

// brought returns the delivered weight that came by way of each peer. The node's own is under "".
func (s Step) brought() map[string]uint64 {
	weights := map[string]uint64{}
	for _, m := range s.Messages {
		if m.Delivered {
			weights[m.Peer] += m.Weight
		}
	}
	return weights
}
