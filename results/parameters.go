package results

import (
	"errors"
	"fmt"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/mmr"
)

// Rho is the share of all weight that MMR lets an adversary have.
const Rho = 1.0 / 3

// The limits on Settings.
const (
	MaxNodes       = 100_000
	MinStepSeconds = 0.001
	MaxStepSeconds = 24 * 3600
	maxBandwidth   = 1e15
	minBlockBytes  = 1 << 10
)

// Settings are what a user chooses about a network.
type Settings struct {
	// ProofFormat is 2 in the deadline part of a profile or a plan. Elsewhere it is 0, which means format 1.
	ProofFormat dpow.Format  `json:"proof_format,omitzero"`
	Hash        hashers.Hash `json:"hash"`
	StepSeconds float64      `json:"step_seconds"`
	Nodes       int          `json:"nodes"`
	// Bandwidth is each node's, in bits a second.
	Bandwidth    float64 `json:"bandwidth_bits_per_second"`
	DelaySeconds float64 `json:"delay_seconds"`
	SkewSeconds  float64 `json:"skew_seconds"`
	BlockBytes   int     `json:"block_bytes"`
	// WorkThreshold is t, Security is p and MaxWeight is w_max: see [dpow.SoundPaths].
	WorkThreshold float64 `json:"work_threshold"`
	Security      int     `json:"security"`
	MaxWeight     uint64  `json:"max_weight"`
	// HardwareFactor is how much more the adversary's hardware hashes for the same cost: 1 for equal hardware.
	HardwareFactor float64 `json:"hardware_factor"`
	// RoundTripSeconds is that of one link. If it is 0, the model assumes one: see [Relay].
	RoundTripSeconds float64 `json:"rtt_seconds,omitzero"`
	Shape            Shape   `json:"shape,omitzero"`
	// FromLinks marks the settings that were measured, and not given.
	FromLinks FromLinks `json:"from_links,omitzero"`
}

// FromLinks has a mark for each setting that a [Link] can give.
type FromLinks struct {
	Bandwidth bool `json:"bandwidth"`
	RoundTrip bool `json:"rtt"`
	Delay     bool `json:"delay"`
	Skew      bool `json:"skew"`
}

// DefaultSettings returns the settings of a calibration with no flags.
func DefaultSettings() Settings {
	return Settings{
		Hash: hashers.SHA256, StepSeconds: 10, Nodes: 32, Bandwidth: 1e9, DelaySeconds: 0.2, SkewSeconds: 0.05,
		BlockBytes: 64 << 10, WorkThreshold: 0.9, Security: 40, MaxWeight: 1 << 36, HardwareFactor: 1,
	}
}

// Validate names the first setting that is out of range.
func (s Settings) Validate() error { return checked(s.check) }

func (s Settings) check(c *checker) {
	_, err := hashers.ParseHash(string(s.Hash))
	c.fail(err)
	c.within("step_seconds", s.StepSeconds, MinStepSeconds, MaxStepSeconds)
	c.within("nodes", float64(s.Nodes), 1, MaxNodes)
	c.within("bandwidth_bits_per_second", s.Bandwidth, 1, maxBandwidth)
	c.within("delay_seconds", s.DelaySeconds, 0, MaxStepSeconds)
	c.within("skew_seconds", s.SkewSeconds, 0, MaxStepSeconds)
	c.within("rtt_seconds", s.RoundTripSeconds, 0, MaxStepSeconds)
	if shape, err := ParseShape(s.Shape.String()); err != nil || shape != s.Shape {
		c.fail(fmt.Errorf("shape is %.40q, which is not one of the known shapes", string(s.Shape)))
	}
	c.within("block_bytes", float64(s.BlockBytes), minBlockBytes, mmr.MaxBlockSize)
	c.within("hardware_factor", s.HardwareFactor, 1, 1e12)
	c.fail(s.ProofFormat.Validate())
	paths, err := s.ProofFormat.SoundPaths(s.WorkThreshold, s.Security, s.MaxWeight)
	c.fail(err)
	c.within("max_weight", float64(s.MaxWeight), float64(paths), dpow.MaxWeight)
}

// Budget is what follows from Settings and measured hosts.
type Budget struct {
	// Paths is our k, and PaperPaths the paper's, which is not sound.
	Paths      int `json:"paths"`
	PaperPaths int `json:"paper_paths"`
	// LeastWeight is the lightest message that the network should accept.
	LeastWeight uint64 `json:"least_weight"`
	// ProofBytes is a mean. MessageBytes adds the header, the coffer and a full block.
	ProofBytes    float64 `json:"proof_bytes"`
	MessageBytes  float64 `json:"message_bytes"`
	Reserve       Reserve `json:"reserve"`
	WindowSeconds float64 `json:"window_seconds"`
	// VerificationOverhead is the share of a step that goes to verifying, on one thread.
	VerificationOverhead float64 `json:"verification_overhead"`
	Speedup              Speedup `json:"speedup"`
	// ToleratedShare is the part of all real hardware that an adversary may have, in a bad step. PaperShare is t·ρ.
	ToleratedShare float64 `json:"tolerated_share"`
	PaperShare     float64 `json:"paper_share"`
	// Relay divides up Reserve.Transfer. It and SafeWeight are zero in early files.
	Relay Relay `json:"relay,omitzero"`
	// SafeWeight is the least weight of a node that a flood cannot crowd out of the reserve.
	SafeWeight uint64 `json:"safe_weight,omitzero"`
	// BadStep is the 1% quantile of the whole network's work in a step, as a share of its usual work. Early files have 0, which counts as 1.
	BadStep float64 `json:"bad_step,omitzero"`
	// CrowdedShare is the part of the weight that is on nodes under SafeWeight. It counts as the adversary's.
	CrowdedShare float64 `json:"crowded_share,omitzero"`
}

// Relay is the time that a step's messages take beyond the network's delay, in seconds, by cause.
type Relay struct {
	// Hops counts the links on the longest route. RoundTrip is that of each, as set or assumed.
	Hops      int     `json:"hops"`
	RoundTrip float64 `json:"rtt_seconds"`
	// Wire is for the correct nodes' bytes to pass the busiest link.
	Wire float64 `json:"wire_seconds"`
	// Pulls is for announcing, asking and checking at every hop.
	Pulls float64 `json:"pulls_seconds"`
	// SlowStart is for TCP to regain its speed after an idle step.
	SlowStart float64 `json:"slow_start_seconds"`
	// Flood is for moving and verifying what an adversary can put ahead of a correct message.
	Flood float64 `json:"flood_seconds"`
	// Stall is for giving up on a peer that announces a message and does not send it.
	Stall float64 `json:"stall_seconds"`
	// History is for the bytes that go meanwhile to a peer that is catching up.
	History float64 `json:"history_seconds,omitzero"`
}

// Total returns the sum of the times.
func (r Relay) Total() float64 { return r.Wire + r.Pulls + r.SlowStart + r.Flood + r.Stall + r.History }

// Reserve is the part of a step in which a node cannot prove, in seconds.
type Reserve struct {
	Delay float64 `json:"delay_seconds"`
	// Skew is twice the clock skew.
	Skew         float64 `json:"skew_seconds"`
	Transfer     float64 `json:"transfer_seconds"`
	Verification float64 `json:"verification_seconds"`
	// Protocol is for Sieve, MMR and storage. It alone comes before the window.
	Protocol float64 `json:"protocol_seconds"`
}

// Total returns the sum of the terms.
func (r Reserve) Total() float64 { return r.Delay + r.Skew + r.Transfer + r.Verification + r.Protocol }

// SendAtSeconds returns how far into a step the window ends and messages are sent.
func (b Budget) SendAtSeconds() float64 { return b.Reserve.Protocol + b.WindowSeconds }

// Speedup is how much more weight an adversary gets from its hardware, by cause.
type Speedup struct {
	// Skipping is 1/t: it may leave part of the tree out.
	Skipping float64 `json:"skipping"`
	// Time is (step + reserve) / window: it verifies nothing, and waits for nothing.
	Time float64 `json:"time"`
	// Margin is what a correct node leaves unused of its window. In proof format 2 that is the time to close
	// the proof. In format 1 it is the median rate over the rate that the weight needs.
	Margin float64 `json:"margin"`
	// Backend is above 1 only if the user chose a backend slower than the fastest.
	Backend float64 `json:"backend"`
	// Hardware is the HardwareFactor of the settings.
	Hardware float64 `json:"hardware"`
	// Idle is above 1 if a node leaves hardware unused. Early files have 0, which counts as 1.
	Idle float64 `json:"idle,omitzero"`
	// Total is the product of all six.
	Total float64 `json:"total"`
}

// Parameters are what a profile and a plan share, and all that a genesis needs of either.
type Parameters struct {
	Settings
	Budget
}

func (p Parameters) check(c *checker) {
	p.Settings.check(c)
	c.within("paths", float64(p.Paths), 1, dpow.MaxPaths)
	c.positive("paper_paths", float64(p.PaperPaths))
	c.within("least_weight", float64(p.LeastWeight), float64(p.Paths), float64(p.MaxWeight))
	c.positive("proof_bytes", p.ProofBytes)
	c.positive("message_bytes", p.MessageBytes)
	// These two may be 0, so only their copies show that one is lost.
	if p.Reserve.Delay != p.DelaySeconds || p.Reserve.Skew != 2*p.SkewSeconds {
		c.fail(errors.New("delay_seconds or skew_seconds is missing, or does not agree with the reserve"))
	}
	c.notNegative("reserve.transfer_seconds", p.Reserve.Transfer)
	c.notNegative("relay.hops", float64(p.Relay.Hops))
	c.notNegative("relay.rtt_seconds", p.Relay.RoundTrip)
	c.notNegative("relay.wire_seconds", p.Relay.Wire)
	c.notNegative("relay.pulls_seconds", p.Relay.Pulls)
	c.notNegative("relay.slow_start_seconds", p.Relay.SlowStart)
	c.notNegative("relay.flood_seconds", p.Relay.Flood)
	c.notNegative("relay.stall_seconds", p.Relay.Stall)
	c.notNegative("relay.history_seconds", p.Relay.History)
	c.positive("reserve.verification_seconds", p.Reserve.Verification)
	c.positive("reserve.protocol_seconds", p.Reserve.Protocol)
	c.within("window_seconds", p.WindowSeconds, tiny, p.StepSeconds)
	c.within("verification_overhead", p.VerificationOverhead, tiny, 1)
	c.positive("speedup.skipping", p.Speedup.Skipping)
	c.positive("speedup.time", p.Speedup.Time)
	c.positive("speedup.margin", p.Speedup.Margin)
	c.positive("speedup.backend", p.Speedup.Backend)
	c.positive("speedup.hardware", p.Speedup.Hardware)
	c.notNegative("speedup.idle", p.Speedup.Idle)
	c.within("bad_step", p.BadStep, 0, 1)
	c.within("crowded_share", p.CrowdedShare, 0, 1)
	c.positive("speedup.total", p.Speedup.Total)
	c.within("tolerated_share", p.ToleratedShare, tiny, 1)
	c.within("paper_share", p.PaperShare, tiny, 1)
}
