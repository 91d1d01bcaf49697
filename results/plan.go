package results

import (
	"errors"

	"github.com/sievebench/sievebench/hashers"
)

// PlanFormat is the format that plans are written in.
const PlanFormat = "sievebench-plan/1"

// Plan is a network's parameters, chosen from its hosts' profiles. They are those of proof format 1.
type Plan struct {
	Origin
	Parameters
	// Adversary is nil in early files.
	Adversary *Adversary    `json:"adversary,omitempty"`
	Hosts     []PlannedHost `json:"hosts"`
	// TrafficBytesPerDay is what each node downloads, and about what it uploads. DiskBytesPerDay is
	// what it stores. Both assume full blocks.
	TrafficBytesPerDay float64 `json:"traffic_bytes_per_day"`
	DiskBytesPerDay    float64 `json:"disk_bytes_per_day"`
	Flood              Flood   `json:"flood"`
	// MaxNodes is the largest network that still has a window with these settings.
	MaxNodes int `json:"max_nodes"`
	// LatencySeconds is the mean time from submitting a transaction to its commit, with no adversary.
	// TxPerSecond is what full blocks hold, in transactions of 250 bytes. Early files lack these, and all down to Deadline.
	LatencySeconds float64 `json:"latency_seconds,omitzero"`
	TxPerSecond    float64 `json:"tx_per_second,omitzero"`
	// Tradeoffs are this plan's step and a few others, shortest first.
	Tradeoffs []Tradeoff `json:"tradeoffs,omitempty"`
	// NeededHosts is the least number of hosts, in the same mix, that withstands AdversaryCount of the
	// adversary's devices, with steps of NeededStepSeconds. It points to 0 if no number does.
	NeededHosts       *int    `json:"needed_hosts,omitempty"`
	NeededStepSeconds float64 `json:"needed_step_seconds,omitzero"`
	AdversaryCount    float64 `json:"adversary_count,omitzero"`
	HeaviestLost      *Loss   `json:"heaviest_lost,omitempty"`
	// Hashes sets the hash functions side by side, the plan's own first, if the hosts had a profile of each.
	Hashes []HashChoice `json:"hashes,omitempty"`
	// Deadline is the plan for proof format 2, with the same step. It has no Deadline of its own.
	Deadline *Plan `json:"deadline,omitempty"`
	// Basis says of each term whether it is measured, modelled or given.
	Basis          map[string]Basis `json:"basis"`
	Warnings       []string         `json:"warnings"`
	WarningDetails []Warning        `json:"warning_details,omitempty"`
}

// Tradeoff is the best network with one length of step.
type Tradeoff struct {
	StepSeconds    float64 `json:"step_seconds"`
	LatencySeconds float64 `json:"latency_seconds"`
	TxPerSecond    float64 `json:"tx_per_second"`
	WorkThreshold  float64 `json:"work_threshold"`
	ToleratedShare float64 `json:"tolerated_share"`
	// AtMaxWeight is set if the greatest weight holds some host back, which lowers the share.
	AtMaxWeight bool `json:"at_max_weight,omitzero"`
}

// Loss is what becomes of a network when one node leaves it.
type Loss struct {
	Name  string  `json:"name"`
	Share float64 `json:"share"`
	// HoldsCommits is set if too little weight is left to commit, until the node returns or the others' patience ends.
	HoldsCommits bool `json:"holds_commits"`
	// ToleratedShare is of the hardware that there was before, and Devices is the adversary's count that would pass it.
	ToleratedShare float64 `json:"tolerated_share"`
	Devices        float64 `json:"devices"`
}

// HashChoice is what the same hosts achieve with one hash function.
type HashChoice struct {
	Hash           hashers.Hash `json:"hash"`
	ToleratedShare float64      `json:"tolerated_share"`
	// Adversary is a published device, and its count is what the choice goes by.
	Adversary Adversary `json:"adversary"`
}

// PlannedHost is one kind of node.
type PlannedHost struct {
	Name   string `json:"name"`
	Weight uint64 `json:"weight"`
	// Share is one such node's part of the network's weight.
	Share float64 `json:"share"`
	// Count is how many nodes are of this kind. It is 0 if the plan has equally many of each, and that is no whole number.
	Count int `json:"count,omitzero"`
	// Cap, unless it is 0, is the weight that the node must be held to, so that lighter ones cannot be crowded out.
	Cap uint64 `json:"cap,omitzero"`
}

// Flood is the worst that an adversary just under ρ can do with messages of the least weight, in one step.
type Flood struct {
	Messages float64 `json:"messages"`
	// Seconds is the time to transfer and verify them all. They queue behind correct messages, so the reserve need not hold them.
	Seconds float64 `json:"seconds"`
}

func (p *Plan) check(c *checker) {
	c.within("proof_format", float64(p.ProofFormat), 0, 1)
	p.checkOneFormat(c)
	if p.Deadline == nil {
		return
	}
	c.inside("deadline", func(c *checker) {
		c.within("proof_format", float64(p.Deadline.ProofFormat), 2, 2)
		p.Deadline.checkOneFormat(c)
		if p.Deadline.Deadline != nil {
			c.fail(errors.New("there is another deadline"))
		}
	})
}

func (p *Plan) checkOneFormat(c *checker) {
	p.Parameters.check(c)
	p.Adversary.check(c)
	c.positive("the number of hosts", float64(len(p.Hosts)))
	for _, h := range p.Hosts {
		c.positive("hosts.weight", float64(h.Weight))
		c.within("hosts.share", h.Share, tiny, 1)
		c.within("hosts.count", float64(h.Count), 0, MaxNodes)
		if h.Cap != 0 {
			c.within("hosts.cap", float64(h.Cap), float64(p.LeastWeight), float64(p.MaxWeight))
		}
	}
	c.notNegative("latency_seconds", p.LatencySeconds)
	c.notNegative("tx_per_second", p.TxPerSecond)
	if p.NeededHosts != nil {
		c.within("needed_hosts", float64(*p.NeededHosts), 0, MaxNodes)
	}
	for _, t := range p.Tradeoffs {
		c.positive("tradeoffs.latency_seconds", t.LatencySeconds)
		c.within("tradeoffs.tolerated_share", t.ToleratedShare, tiny, 1)
	}
	c.notNegative("traffic_bytes_per_day", p.TrafficBytesPerDay)
	c.positive("disk_bytes_per_day", p.DiskBytesPerDay)
	c.notNegative("flood.messages", p.Flood.Messages)
	c.notNegative("flood.seconds", p.Flood.Seconds)
	c.positive("max_nodes", float64(p.MaxNodes))
}
