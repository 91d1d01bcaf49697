package devnet

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// Summary is what a run showed. It counts correct nodes only, unless it says otherwise.
type Summary struct {
	Nodes       int          `json:"nodes"`
	Steps       int          `json:"steps"`
	StepSeconds float64      `json:"step_seconds"`
	Hash        hashers.Hash `json:"hash"`
	Paths       int          `json:"paths"`
	ProofFormat int          `json:"proof_format"`
	// Weight is what the mean node was expected to reach, and MeanWeight what their messages had.
	Weight     uint64  `json:"weight"`
	MeanWeight float64 `json:"mean_weight"`

	// Consistent is set if no two nodes committed different blocks at one height, none stopped on a
	// conflict, no transaction committed twice and no hoarded message was delivered.
	Consistent bool `json:"consistent"`
	// Height is the least of any node.
	Height uint64 `json:"height"`
	// MissedSteps counts, over all nodes, the steps in which one sent nothing. DoubtfulSteps counts
	// those in which one did not trust its delivery.
	MissedSteps   int `json:"missed_steps"`
	DoubtfulSteps int `json:"doubtful_steps"`
	// LostMessages counts each time that a node's message was not in a node's next delivery.
	LostMessages int `json:"lost_messages"`
	Submitted    int `json:"submitted_txs"`
	Committed    int `json:"committed_txs"`
	// Refused counts the submitted transactions that a node did not take.
	Refused int `json:"refused_txs"`
	// TxPerSecond is what the blocks that were proposed under load held, over the time that they stand for.
	// TxCapacity is the most that they could hold, and Load what was offered.
	TxPerSecond float64 `json:"tx_per_second"`
	TxCapacity  float64 `json:"tx_capacity_per_second"`
	Load        float64 `json:"load_per_second"`
	TxBytes     int     `json:"tx_bytes"`
	BlockBytes  int     `json:"block_bytes"`

	// Bandwidth and DelaySeconds are 0 unless the links were shaped.
	Shape        results.Shape `json:"shape,omitzero"`
	Bandwidth    float64       `json:"bandwidth_bits_per_second"`
	DelaySeconds float64       `json:"delay_seconds"`

	Samples   Samples    `json:"samples"`
	Predicted Prediction `json:"predicted"`

	// MessageBytes is a mean. GossipBytes is what a node received in a step, duplicates included,
	// and DiskBytes is how much its store grew in a step.
	MessageBytes float64 `json:"message_bytes"`
	GossipBytes  float64 `json:"gossip_bytes_per_node_step"`
	DiskBytes    float64 `json:"disk_bytes_per_node_step"`
	// Copies is the bytes of messages that the nodes received, over those of the distinct ones. It is 0 if they received none.
	Copies float64 `json:"copies"`
	// ReserveSeconds is what the genesis leaves between the send time and the end of a step.
	ReserveSeconds float64 `json:"reserve_seconds"`
	// LateMessages counts each time that a node got a message after its step.
	LateMessages int `json:"late_messages"`

	// Hoard is nil unless there was a Byzantine node.
	Hoard *Hoard `json:"hoard,omitempty"`
	// LostHosts names those of [Hosts] that gave no result. The other figures are of the rest.
	LostHosts []string `json:"lost_hosts,omitempty"`
	Warnings  []string `json:"warnings"`
	// WarningDetails has each of Warnings with its code.
	WarningDetails []results.Warning `json:"warning_details,omitempty"`
}

// Samples are raw measurements, in order. Any list is empty if the network did too little to fill it.
type Samples struct {
	// BlockSteps has, for each block, the steps from its proposal to the first commit.
	BlockSteps []float64 `json:"block_latency_steps"`
	// TxSeconds has, for each transaction (or an even sample of 10,000), the time from its submission until
	// that node showed it committed, to about 10 ms. TxSteps is the same in steps.
	TxSeconds []float64 `json:"tx_latency_seconds"`
	TxSteps   []float64 `json:"tx_latency_steps"`
	// VerificationOverhead has, for each step, the time that the mean node spent in the verifier, by
	// the wall clock, as a share of the step.
	VerificationOverhead []float64 `json:"verification_overhead"`
	// Speedup has, for each step, the hash calls that an adversary with the correct nodes' hardware
	// could be credited with, over those of the messages that they sent:
	//
	//	rate × (step + reserve) × 1/t ÷ calls sent
	//
	// The rate is measured: all that the nodes built in the step, over the time from the first one's
	// start to the last one's end. So are the calls sent. The reserve is the genesis's. 1/t is a bound
	// and not measured, nor are a profile's backend and hardware factors, which multiply it too.
	Speedup []float64 `json:"speedup"`
	// Reserve has, for each step, the time from the send time until the last node had verified its last
	// message. A step with a late message counts as the whole reserve. ReserveOfModel is that over the
	// model's time for the step's largest message.
	Reserve        []float64 `json:"reserve_seconds"`
	ReserveOfModel []float64 `json:"reserve_of_model"`
	// TxPerSecond has, for each block that was proposed under load, its transactions over the time since the one before.
	TxPerSecond []float64 `json:"tx_per_second"`
	// GossipBytes has what the mean node received in a step, for each pair of steps.
	GossipBytes []float64 `json:"gossip_bytes_per_node_step"`
}

// Prediction is what the calibration's model gives for this number of nodes, each with its share of the host.
type Prediction struct {
	VerificationOverhead float64 `json:"verification_overhead"`
	Speedup              float64 `json:"speedup"`
	// Reserve is the model's time for the run's largest message, with no flood and no skew.
	Reserve float64 `json:"reserve_seconds"`
	// GossipBytes is what a node receives in a step, under this load.
	GossipBytes float64 `json:"gossip_bytes_per_node_step"`
}

// Hoard says what became of the Byzantine node's hoarded messages, all of which had valid proofs.
type Hoard struct {
	Sent int `json:"sent"`
	// Filtered counts those that every correct node held in time and filtered out, and Delivered those that any delivered.
	Filtered  int `json:"filtered"`
	Delivered int `json:"delivered"`
	// PeakShare is the most of any step's weight that the filtered ones made up.
	PeakShare float64 `json:"peak_share"`
}

// noteStop reports whether a node's end is a result of the run, and not a reason to give it up.
func (r *run) noteStop(i int, err error) bool {
	if errors.Is(err, core.ErrConflict) || errors.Is(err, core.ErrEmptyStep) {
		r.mutex.Lock()
		defer r.mutex.Unlock()
		r.stops = append(r.stops, fmt.Errorf("node %d stopped: %w", i+1, err))
		return true
	}
	return err == nil
}

func (r *run) summary() Summary {
	l, step := r.ledger, r.genesis.Step.Seconds()
	s := Summary{
		Nodes: r.Nodes, Steps: r.Steps, StepSeconds: step, Hash: r.genesis.Hash, Paths: r.genesis.Paths, ProofFormat: r.genesis.ProofFormat.Number(), Weight: r.weight,
		Consistent: len(l.faults) == 0, Height: l.height(), Submitted: l.submitted, Committed: l.committed, Refused: l.refused,
		Load: l.perSecond, TxBytes: l.txSize, BlockBytes: r.genesis.BlockSize, Shape: r.shape(), Bandwidth: r.Bandwidth, DelaySeconds: r.Delay.Seconds(),
		Samples: Samples{
			BlockSteps: append([]float64{}, l.blockSteps...), TxSeconds: append([]float64{}, l.txSeconds...), TxSteps: []float64{},
			VerificationOverhead: []float64{}, Speedup: []float64{}, Reserve: []float64{}, ReserveOfModel: []float64{},
			TxPerSecond: append([]float64{}, l.blockRates...), GossipBytes: []float64{},
		},
		Predicted: r.predicted, Warnings: []string{},
	}
	for _, fault := range l.faults {
		s.warn("fault", fault)
	}
	s.TxPerSecond, s.TxCapacity = l.throughput()
	for _, seconds := range l.txSeconds {
		s.Samples.TxSteps = append(s.Samples.TxSteps, seconds/step)
	}
	for _, err := range r.stops {
		s.Consistent = s.Consistent && !errors.Is(err, core.ErrConflict)
		s.warn("node-stopped", err.Error())
	}
	r.countMessages(&s)
	r.measureSteps(&s)
	r.measureBytes(&s)
	r.measureRelay(&s)
	if r.hoarder != nil {
		s.Hoard = r.hoard()
		s.Consistent = s.Consistent && s.Hoard.Delivered == 0
	}
	s.advise()
	if l.submitted < l.total {
		s.warn("load-not-offered", fmt.Sprintf("The host was too slow to offer the whole load: it submitted %s of %s transactions.", units.Count(l.submitted), units.Count(l.total)))
	}
	return s
}

func (r *run) countMessages(s *Summary) {
	sent := 0
	for step, reports := range r.reports {
		for _, sender := range reports {
			if sender.Doubtful {
				s.DoubtfulSteps++
			}
			if sender.Weight == 0 {
				s.MissedSteps++
				continue
			}
			sent, s.MeanWeight, s.MessageBytes = sent+1, s.MeanWeight+float64(sender.Weight), s.MessageBytes+float64(sender.MessageBytes)
			if step+1 < r.Steps {
				s.LostMessages += r.Nodes - deliveries(r.reports[step+1], sender.Sent)
			}
		}
	}
	s.MeanWeight, s.MessageBytes = s.MeanWeight/float64(max(sent, 1)), s.MessageBytes/float64(max(sent, 1))
}

func deliveries(reports []node.Report, id core.ID) (count int) {
	for _, report := range reports {
		if slices.Contains(report.Coffer, id) {
			count++
		}
	}
	return count
}

func (r *run) measureSteps(s *Summary) {
	g := r.genesis
	for step, reports := range r.reports {
		var built, sent, ownRates float64
		var first, last time.Time
		var verifying time.Duration
		for _, report := range reports {
			verifying += report.Verifying
			if report.Leaves == 0 {
				continue
			}
			built += budget.Calls(report.Leaves, g.Paths)
			ownRates += budget.Calls(report.Leaves, g.Paths) / max(report.Proving, time.Microsecond).Seconds()
			if report.Weight > 0 {
				sent += budget.Calls(report.Weight, g.Paths)
			}
			if first.IsZero() || report.ProofStart.Before(first) {
				first = report.ProofStart
			}
			if end := report.ProofStart.Add(report.Proving); end.After(last) {
				last = end
			}
		}
		if step > 0 && verifying > 0 {
			s.Samples.VerificationOverhead = append(s.Samples.VerificationOverhead, verifying.Seconds()/float64(r.Nodes)/g.Step.Seconds())
		}
		if sent > 0 && last.After(first) {
			rate := built / last.Sub(first).Seconds()
			if r.Hosts != nil { // they share neither cores nor a clock
				rate = ownRates
			}
			s.Samples.Speedup = append(s.Samples.Speedup, r.unmeasured*rate*(2*g.Step.Seconds()-r.window)/sent)
		}
	}
}

// measureBytes compares each node's first and last reports that lie an even number of steps apart,
// since only every other step has blocks. It leaves out step 0, which has the cost of connecting.
func (r *run) measureBytes(s *Summary) {
	var steps float64
	for i := range r.Nodes {
		first, last := 1, r.Steps-1-r.Steps%2
		for last > first && r.reports[last][i].StoreBytes == 0 {
			last -= 2
		}
		if from, to := r.reports[first][i], r.reports[last][i]; from.StoreBytes > 0 {
			steps += float64(last - first)
			s.GossipBytes += float64(to.ReceivedBytes - from.ReceivedBytes)
			s.DiskBytes += float64(to.StoreBytes - from.StoreBytes)
		}
	}
	s.GossipBytes, s.DiskBytes = s.GossipBytes/max(steps, 1), s.DiskBytes/max(steps, 1)
	for step := 1; step+2 < r.Steps; step += 2 {
		var received, nodes float64
		for i, from := range r.reports[step] {
			if to := r.reports[step+2][i]; from.ReceivedBytes > 0 && to.ReceivedBytes > 0 {
				received, nodes = received+float64(to.ReceivedBytes-from.ReceivedBytes), nodes+1
			}
		}
		if nodes > 0 {
			s.Samples.GossipBytes = append(s.Samples.GossipBytes, received/nodes/2)
		}
	}
	s.Predicted.GossipBytes = budget.StepTraffic(r.loadedSettings(), s.MessageBytes)
}

func (r *run) hoard() *Hoard {
	h := &Hoard{Sent: len(r.hoarder.sent)}
	perStep := map[uint64]uint64{}
	for _, m := range r.hoarder.sent {
		reports := r.reports[m.Step+1]
		if deliveries(reports, m.ID) > 0 {
			h.Delivered++
		}
		if slices.ContainsFunc(reports, func(report node.Report) bool { return !slices.Contains(report.FilteredIDs, m.ID) }) {
			continue
		}
		h.Filtered++
		perStep[m.Step] += m.Weight
		h.PeakShare = max(h.PeakShare, float64(perStep[m.Step])/float64(reports[0].Delivered.Weight+reports[0].Filtered.Weight))
	}
	return h
}

func (s *Summary) warn(code results.WarningCode, text string) {
	s.Warnings, s.WarningDetails = append(s.Warnings, text), append(s.WarningDetails, results.Warning{Code: code, Text: text})
}

func (s *Summary) advise() {
	if s.MissedSteps+s.LostMessages > 0 {
		s.warn(results.WarnMissedSteps, "Some messages were not sent or did not arrive in time. Stop other load, or use fewer nodes or a longer step.")
	}
	if s.DoubtfulSteps > 0 {
		s.warn("held-commits", "Nodes were in doubt and held their commits for some steps. That shows in the latency, and not in the throughput.")
	}
	if s.Bandwidth+s.DelaySeconds > 0 && len(s.Samples.Reserve) > 0 && slices.Max(s.Samples.ReserveOfModel) > 1 {
		s.warn("over-model", fmt.Sprintf("A step's messages took %s the model's time. The nodes may have waited for this host's cores: stop other load, or use slower links.",
			units.Factor(slices.Max(s.Samples.ReserveOfModel))))
	}
	if share := s.MeanWeight / float64(s.Weight); share < 0.9 {
		s.warn("light-messages", fmt.Sprintf(
			"The nodes sent %s of the weight that they were calibrated for, so the host was slower or busier than when it was measured.", units.Percent(share)))
	}
}
