package node

import (
	"strings"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/node/internal/status"
)

type (
	// Status is how a node is doing and why, as GET /v1/status shows it. Its method Ready says whether the node commits.
	Status = status.Status
	// Finding is a trouble in a Status: a code, an explanation and a remedy.
	Finding = status.Finding
	// StepStatus is the messages of one step as a node met them, as GET /v1/steps/{n} shows it.
	StepStatus = status.Step
	// MessageStatus is one message of a StepStatus.
	MessageStatus = status.Message
)

// Status never waits for the disk or for a peer.
func (n *Node) Status() Status {
	g, clock, speedup := n.genesis, n.network.discovery.Clock(), n.learnt.speedup()
	standing, steps := n.reporter.snapshot()
	s := Status{
		Network: g.ID().String(), State: string(standing.State), Cause: status.Cause(standing), CauseCode: string(standing.Cause), Warnings: []Finding{},
		Step: n.currentStep(), Height: n.store.Durable().Height, Weight: n.reporter.weight.Load(),
		Peers: n.network.Peers(), Pending: len(n.pool.Pending()), Addrs: n.Addrs(),
		DeliveredWeight: standing.Delivered, UsualWeight: standing.Usual, NeededWeight: standing.Needed,
		ProofFormat: g.ProofFormat.Number(), StepSeconds: g.Step.Seconds(), ReserveSeconds: (g.Step - g.SendAt).Seconds(), ReserveUsed: steps.ReserveUsed(g),
		ClockOffset: clock.Offset.Seconds(), Speedup: speedup.measured, AllowedSpeedup: speedup.allowed,
	}
	if standing.State == machine.InDoubt {
		s.PatienceStepsLeft = &standing.PatienceLeft
	}
	if !s.Ready() {
		s.Diagnosis = status.Diagnose(status.Evidence{
			Genesis: g, Now: n.now(), Standing: standing, Steps: steps, Clock: clock, Peers: n.reporter.roster.describe(n), Unlinked: n.reporter.roster.unlinked(n.network.host),
		})
	}
	if clock.Worrying(g.Step-g.SendAt) && (s.Ready() || s.Diagnosis.Code != status.WrongClock) {
		s.Warnings = append(s.Warnings, status.ClockFinding(status.ClockOff, clock))
	}
	s.Warnings = append(s.Warnings, n.hardwareWarnings(speedup)...)
	return s
}

func (n *Node) hardwareWarnings(speedup speedupFigures) (warnings []Finding) {
	if speedup.excess != "" {
		explanation, remedy, _ := strings.Cut(speedup.excess, ": ")
		warnings = append(warnings, Finding{Code: status.HighSpeedup, Explanation: status.Sentence(explanation), Remedy: status.Sentence(remedy)})
	}
	if n.store.Behind() {
		warnings = append(warnings, Finding{
			Code: status.DiskBehind, Explanation: "Data arrives faster than the disk takes it.", Remedy: "Unless the node is catching up, give it a faster disk.",
		})
	}
	for _, d := range n.devices.status() {
		if !d.InService {
			warnings = append(warnings, Finding{
				Code: status.DeviceFault, Explanation: status.Sentence("device " + d.ID + " is out of service: " + d.LastFault), Remedy: "See sievebench devices.",
			})
		}
	}
	return warnings
}

// StepStatus returns one of the last 256 steps. Each is known from the send time of the next.
func (n *Node) StepStatus(step uint64) (StepStatus, bool) {
	_, steps := n.reporter.snapshot()
	return steps.Find(step)
}

func (n *Node) lastStepStatus() (StepStatus, bool) {
	_, steps := n.reporter.snapshot()
	return steps.Last()
}
