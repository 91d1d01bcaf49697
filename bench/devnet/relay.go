package devnet

import (
	"time"

	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/results"
)

// measureRelay counts the copies, and sets each step's last arrival beside the model's.
func (r *run) measureRelay(s *Summary) {
	g := r.genesis
	s.ReserveSeconds = (g.Step - g.SendAt).Seconds()
	var received, distinct uint64
	for i := range r.Nodes {
		var nodeReceived, nodeDistinct uint64 // running totals, which a step with no report lacks
		for _, reports := range r.reports {
			nodeReceived, nodeDistinct = max(nodeReceived, reports[i].MessageBytesReceived), max(nodeDistinct, reports[i].MessageBytesDistinct)
		}
		received, distinct = received+nodeReceived, distinct+nodeDistinct
	}
	s.Copies = float64(received) / float64(max(distinct, 1))

	for step := range r.Steps - 1 {
		var last time.Duration
		var largest int
		for i, next := range r.reports[step+1] {
			last, largest = max(last, next.LastArrival), max(largest, r.reports[step][i].MessageBytes)
			if s.LateMessages += next.Late.Messages; step+2 < r.Steps && r.reports[step+2][i].Late.Messages > 0 {
				last = g.Step
			}
		}
		if last <= g.SendAt || largest == 0 {
			continue
		}
		used, model := (last - g.SendAt).Seconds(), r.modelledReserve(largest)
		s.Samples.Reserve, s.Samples.ReserveOfModel = append(s.Samples.Reserve, used), append(s.Samples.ReserveOfModel, used/model)
		s.Predicted.Reserve = max(s.Predicted.Reserve, model)
	}
}

// modelledReserve is the part of the model's reserve that a run with no attack can use.
func (r *run) modelledReserve(messageBytes int) float64 {
	s := r.loadedSettings()
	return s.DelaySeconds + s.SkewSeconds + budget.Relay(s, float64(messageBytes), r.verifySeconds).Total() + float64(s.Nodes)*r.verifySeconds
}

// loadedSettings has blocks as large as the load makes them.
func (r *run) loadedSettings() results.Settings {
	step := r.genesis.Step.Seconds()
	s := r.withLinks(results.Settings{StepSeconds: step})
	s.BlockBytes = min(r.genesis.BlockSize, int(2*step*r.load(r.genesis.Step))*r.txSize())
	return s
}
