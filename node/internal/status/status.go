// Package status is how a node explains itself: its state, its last steps, and what they suggest is wrong.
// It only describes. Nothing that a node decides rests on it.
package status

import "github.com/sievebench/sievebench/results"

// Active is the one state in which a node is ready.
const Active = "active"

// Status is how a node is doing, as GET /v1/status shows it.
type Status struct {
	Network string `json:"network"`
	State   string `json:"state"`
	// Cause says in a clause why the state is not Active, and CauseCode names that as the log and the metrics do.
	Cause     string `json:"cause,omitempty"`
	CauseCode string `json:"cause_code,omitempty"`
	// Diagnosis is what most likely lies behind the cause. It is nil if the node is Active.
	Diagnosis *Finding `json:"diagnosis,omitempty"`
	// Warnings are troubles that do not keep the node from being ready.
	Warnings []Finding `json:"warnings"`

	Step   uint64 `json:"step"`
	Height uint64 `json:"height"`
	// Weight is that of the node's message in the last step, or 0.
	Weight  uint64   `json:"weight"`
	Peers   int      `json:"peers"`
	Pending int      `json:"pending"`
	Addrs   []string `json:"addrs"`

	// A node commits while the weight of its last delivery is at least NeededWeight, just over two thirds of the usual.
	DeliveredWeight uint64 `json:"delivered_weight"`
	UsualWeight     uint64 `json:"usual_weight"`
	NeededWeight    uint64 `json:"needed_weight"`
	// PatienceStepsLeft is nil unless commits are held.
	PatienceStepsLeft *uint64 `json:"patience_steps_left,omitempty"`

	ProofFormat    int     `json:"proof_format"`
	StepSeconds    float64 `json:"step_seconds"`
	ReserveSeconds float64 `json:"reserve_seconds"`
	// ReserveUsed is the greatest share of the reserve that a delivered message took in the last ten steps.
	ReserveUsed float64 `json:"reserve_used"`
	// ClockOffset is this host's clock less those of its peers, and 0 until one has told its time.
	ClockOffset float64 `json:"clock_offset_seconds"`
	// Speedup is nil until the node has sent a message. AllowedSpeedup is the least that the genesis makes possible.
	Speedup        *results.Speedup `json:"speedup,omitempty"`
	AllowedSpeedup float64          `json:"allowed_speedup,omitzero"`
}

// Ready reports whether the node takes part and commits.
func (s Status) Ready() bool { return s.State == Active }

// Finding is something wrong, in plain words.
type Finding struct {
	// Code is for programs, and the two sentences for people.
	Code        string `json:"code"`
	Explanation string `json:"explanation"`
	Remedy      string `json:"remedy"`
}

// Step is the messages of one step as a node met them, as GET /v1/steps/{n} shows it.
type Step struct {
	Step uint64 `json:"step"`
	// State is the node's once it had delivered them.
	State string `json:"state"`
	// Messages came in time, in this order. Under a flood only the first are listed, and the weights count all.
	Messages          []Message `json:"messages"`
	DeliveredMessages int       `json:"delivered_messages"`
	DeliveredWeight   uint64    `json:"delivered_weight"`
	FilteredWeight    uint64    `json:"filtered_weight"`
	// LateWeight is that of earlier steps' messages which came only in this one.
	LateWeight uint64 `json:"late_weight"`
}

// Message is one message of a Step. Messages name no maker.
type Message struct {
	ID     string `json:"id"`
	Weight uint64 `json:"weight"`
	// ArrivalSeconds is how far into the step it had been verified.
	ArrivalSeconds float64 `json:"arrival_seconds"`
	// Peer brought it, and may only have passed it on. It is empty for the node's own.
	Peer string `json:"peer"`
	// Vote is the ID of the block that it votes for.
	Vote      string `json:"vote"`
	Delivered bool   `json:"delivered"`
}
