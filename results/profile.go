package results

import (
	"errors"
	"fmt"
	"strings"
	"time"
)

// ProfileFormat is the format that profiles are written in.
const ProfileFormat = "sievebench-profile/1"

// Origin says where a document came from.
type Origin struct {
	// Format is the kind of document and its version.
	Format  string    `json:"format"`
	Created time.Time `json:"created"`
	// Command makes the document again. It holds no path.
	Command string `json:"command"`
}

// Profile is the result of calibrating one host. Its weight and parameters are those of proof format 1.
type Profile struct {
	Origin
	Host Host `json:"host"`
	// Weight is P(n): the leaves that this host proves in every step.
	Weight uint64 `json:"weight"`
	Setup
	// Devices are those that proved beside the threads, or instead of them if DevicesOnly is set, and the GPUs that stood idle.
	Devices     []Device `json:"devices,omitempty"`
	DevicesOnly bool     `json:"devices_only,omitzero"`
	Parameters
	// Adversary is nil in early files.
	Adversary *Adversary `json:"adversary,omitempty"`
	// Deadline has the figures of proof format 2. It is nil in early files.
	Deadline *Deadline `json:"deadline,omitempty"`
	Rate     Rate      `json:"rate"`
	// VerifyRate is the verifier's calls a second on one thread: the median of VerifySamples.
	VerifyRate    float64   `json:"verify_calls_per_second"`
	VerifySamples []float64 `json:"verify_samples"`
	// Candidates are the setups that were tried: backends first, then thread counts.
	Candidates []Candidate `json:"candidates"`
	// Trials are the real proofs that tested a weight against the window.
	Trials         []Trial   `json:"trials"`
	Warnings       []string  `json:"warnings"`
	WarningDetails []Warning `json:"warning_details,omitempty"`
}

// Deadline is what a host does in proof format 2, where it proves until its send time.
type Deadline struct {
	// Weight is P(n): the leaves of a usual step.
	Weight uint64 `json:"weight"`
	Parameters
	Adversary *Adversary `json:"adversary,omitempty"`
	// Closes are the real stopped proofs that the margin rests on. A running node's profile has Sent instead, as in [Rate].
	Closes []Close   `json:"closes,omitempty"`
	Sent   []float64 `json:"sent_samples,omitempty"`
}

// Close is one real proof that was stopped for its deadline.
type Close struct {
	Weight uint64 `json:"weight"`
	// Of the Seconds that it was given, or took if it was late, LostSeconds added no leaf.
	Seconds     float64 `json:"seconds"`
	LostSeconds float64 `json:"lost_seconds"`
}

func (d *Deadline) check(c *checker) {
	d.Parameters.check(c)
	d.Adversary.check(c)
	c.within("proof_format", float64(d.ProofFormat), 2, 2)
	c.within("weight", float64(d.Weight), float64(d.Paths), float64(d.MaxWeight))
	c.within("speedup.margin", d.Speedup.Margin, 1, huge)
	for _, proof := range d.Closes {
		c.positive("closes.seconds", proof.Seconds)
		c.within("closes.lost_seconds", proof.LostSeconds, 0, proof.Seconds)
	}
	for _, sent := range d.Sent {
		c.notNegative("sent_samples", sent)
	}
}

// Setup is a way to run the prover.
type Setup struct {
	Backend string `json:"backend"`
	Threads int    `json:"threads"`
	// CPUs are the processors that the threads are pinned to, if they are.
	CPUs []int `json:"cpus,omitempty"`
}

// Describe names the backend and the threads.
func (s Setup) Describe() string {
	threads := "thread"
	if len(s.CPUs) > 0 {
		threads = "pinned thread"
	}
	if s.Threads != 1 {
		threads += "s"
	}
	return fmt.Sprintf("%s on %d %s", s.Backend, s.Threads, threads)
}

// Device is an OpenCL device of a host.
type Device struct {
	// ID is what --device takes, like opencl:0.
	ID     string `json:"id"`
	Name   string `json:"name"`
	Driver string `json:"driver"`
	// CallsPerSecond is its rate alone, or 0 if it is idle and could not be timed.
	CallsPerSecond float64 `json:"calls_per_second"`
	Idle           bool    `json:"idle,omitzero"`
}

// DeviceIDs returns the values of --device that the profile was made with, or none for the processor alone.
func (p *Profile) DeviceIDs() (ids []string) {
	for _, d := range p.Devices {
		if !d.Idle {
			ids = append(ids, d.ID)
		}
	}
	if len(ids) > 0 && !p.DevicesOnly {
		ids = append(ids, "cpu")
	}
	return ids
}

// Describe names what proved: the backend, the threads and the devices.
func (p *Profile) Describe() string {
	var parts []string
	if !p.DevicesOnly {
		parts = append(parts, p.Setup.Describe())
	}
	for _, d := range p.Devices {
		if !d.Idle {
			parts = append(parts, fmt.Sprintf("%s (%s)", d.Name, d.ID))
		}
	}
	return strings.Join(parts, " and ")
}

// Rate is the speed of whole proofs by the wall clock, in calls a second. A proof counts as 2w+k calls.
type Rate struct {
	// Median is that of Samples, or of their last third if the rate fell during a calibration.
	Median float64 `json:"median"`
	// Safe is the rate that the weight is sized from.
	Safe float64 `json:"safe"`
	// Samples has one rate for each proof, in order. Together they took Seconds.
	Samples []float64 `json:"samples"`
	Seconds float64   `json:"seconds"`
	// Sent, in a running node's profile, has the calls that each step sent, over its window. A missed step has 0.
	Sent []float64 `json:"sent_samples,omitempty"`
}

// Candidate is a setup with its rates in interleaved rounds.
type Candidate struct {
	Setup
	Median  float64   `json:"median"`
	Samples []float64 `json:"samples"`
}

// Trial is one real proof.
type Trial struct {
	Weight  uint64  `json:"weight"`
	Seconds float64 `json:"seconds"`
}

const maxThreads = 4096

func (s Setup) check(c *checker) {
	c.present("backend", s.Backend)
	c.within("threads", float64(s.Threads), 1, maxThreads)
	for _, cpu := range s.CPUs {
		c.within("cpus", float64(cpu), 0, 1<<16)
	}
}

func (p *Profile) check(c *checker) {
	p.Host.check(c)
	p.Setup.check(c)
	p.Parameters.check(c)
	p.Adversary.check(c)
	c.within("weight", float64(p.Weight), float64(p.Paths), float64(p.MaxWeight))
	c.within("proof_format", float64(p.ProofFormat), 0, 1)
	if p.Deadline != nil {
		c.inside("deadline", p.Deadline.check)
	}
	for _, d := range p.Devices {
		c.present("devices.id", d.ID)
		c.notNegative("devices.calls_per_second", d.CallsPerSecond)
	}
	if p.DevicesOnly && len(p.DeviceIDs()) == 0 {
		c.fail(errors.New("devices_only is set, but no device is in use"))
	}
	for _, sent := range p.Rate.Sent {
		c.notNegative("rate.sent_samples", sent)
	}
	c.positive("rate.median", p.Rate.Median)
	c.positive("rate.safe", p.Rate.Safe)
	c.positive("rate.seconds", p.Rate.Seconds)
	c.allPositive("rate.samples", p.Rate.Samples)
	c.positive("verify_calls_per_second", p.VerifyRate)
	c.allPositive("verify_samples", p.VerifySamples)
	for _, candidate := range p.Candidates {
		candidate.check(c)
		c.positive("candidates.median", candidate.Median)
		c.allPositive("candidates.samples", candidate.Samples)
	}
	for _, trial := range p.Trials {
		c.positive("trials.weight", float64(trial.Weight))
		c.positive("trials.seconds", trial.Seconds)
	}
}

// NewOrigin returns the origin of a document that is made now.
func NewOrigin(format, command string) Origin {
	return Origin{format, time.Now().UTC().Truncate(time.Second), command}
}
