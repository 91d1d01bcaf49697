package status

import "github.com/sievebench/sievebench/internal/protocol/machine"

const (
	checkClock    = "check that this host's clock is synchronised"
	getCheckpoint = "start it with --checkpoint and a fresh file from GET /v1/checkpoint of a node that you trust"
	// ForkRemedy is also for a node that has stopped at a conflict. No forked node gives a checkpoint, so one side must stop first.
	// An empty data directory would lose the peer ID and the pool.
	ForkRemedy = "compare GET /v1/blocks with the other operators and choose one chain, whose nodes must run. Stop the other nodes, " +
		"move their node.db and segments away, and start them with a checkpoint once a node is ready to give one"
	wait = "wait, since this takes a few steps unless the history is long"
)

// A cause has a clause for what is wrong, one for what to do, and the code of the diagnosis that it leads to by itself.
type cause struct{ clause, remedy, code string }

var causes = map[machine.Cause]cause{
	"":                {"step 0 has not begun", "wait for the genesis's start", Starting},
	machine.Started:   {"it has just started, and is fetching history", wait, CatchingUp},
	machine.Paused:    {"it was paused, and is fetching what it missed", wait, CatchingUp},
	machine.ClockJump: {"its clock jumped, and it is fetching what it missed", wait, CatchingUp},
	machine.NoLine:    {"no message followed its last delivery, and it is asking its peers", wait, CatchingUp},
	machine.NoPeers:   {"it had no peers, and sends nothing until one has told it what it missed", "start a peer, or give a --peer that runs", NoPeers},

	machine.Thin:    {"a third of the usual weight is missing, so it holds its commits", "find the missing nodes", WeightMissing},
	machine.Alone:   {"it has no peers, so it holds its commits", "start a peer, or give a --peer that runs", NoPeers},
	machine.Unheard: {"it is new and has reached no more than half of its given peers, so it holds its commits", "start them, or correct --peer", NoPeers},

	machine.Silence: {
		"no peer relays any message, and a new node cannot resume a network",
		"start a node that has its data. If no node ran step 0, make a new genesis, or start one node with --start-late", Unstarted,
	},
	machine.Pruned:      {"no peer has the history that it needs, since they have pruned it", getCheckpoint, Pruned},
	machine.ClockAhead:  {"its peers are at an earlier step", checkClock, WrongClock},
	machine.ClockBehind: {"its clock has gone back behind blocks that it has committed", checkClock, WrongClock},
	machine.Outweighed:  {"more work is arriving against the best history that it has found than on it", "wait, or " + getCheckpoint, Outweighed},
	machine.Unanswered:  {"it waits for the history of peers that it was given or has chosen", "give a --peer that you trust, or mend those that it has, or leave them out", Unanswered},

	machine.Opposed:   {"over a third of the weight votes against its committed chain, so the network has forked", ForkRemedy, Fork},
	machine.RivalLine: {"as much work has long gone into another history as into its own, so the network has forked or is under attack", ForkRemedy, Fork},
}

// Clause says what a cause is.
func Clause(c machine.Cause) string { return causes[c].clause }

// Cause is the text of a [Status]. It has the remedy if the node cannot help itself.
func Cause(s machine.Status) string {
	switch c := causes[s.Cause]; s.State {
	case machine.Active:
		return ""
	case machine.Stalled, machine.Forked:
		return c.clause + ": " + c.remedy
	default:
		return c.clause
	}
}
