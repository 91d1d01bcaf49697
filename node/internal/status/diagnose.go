package status

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/internal/protocol/peerclock"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/node/core"
)

// The codes of a diagnosis. docs/operating.md explains each.
const (
	Starting      = "starting"
	CatchingUp    = "catching_up"
	NoPeers       = "no_peers"
	PeerLeft      = "peer_left"
	PeerShrank    = "peer_shrank"
	Partition     = "partition"
	LateMessages  = "late_messages"
	WeightMissing = "weight_missing"
	WrongClock    = "wrong_clock"
	Pruned        = "pruned"
	Unstarted     = "unstarted"
	Outweighed    = "outweighed"
	Unanswered    = "unanswered"
	Fork          = "fork"
)

// The codes of warnings.
const (
	ClockOff    = "clock_off"
	HighSpeedup = "high_speedup"
	DiskBehind  = "disk_behind"
	DeviceFault = "device_fault"
)

// Codes lists them all.
var Codes = []string{
	Starting, CatchingUp, NoPeers, PeerLeft, PeerShrank, Partition, LateMessages, WeightMissing, WrongClock, Pruned, Unstarted, Outweighed, Unanswered, Fork,
	ClockOff, HighSpeedup, DiskBehind, DeviceFault,
}

// Evidence is what a diagnosis rests on.
type Evidence struct {
	Genesis  core.Genesis
	Now      time.Time
	Standing machine.Status
	Steps    Steps
	Clock    peerclock.Estimate
	Peers    []Peer
	// Unlinked are the IDs of the given peers that have no link now.
	Unlinked []string
}

// Peer is one that is linked, or was.
type Peer struct {
	ID string
	// Chosen is set if the node dialled it or was given it.
	Chosen bool
	// LastHeard is when it last sent anything, and Lost when its link ended, unless that is still up.
	LastHeard, Lost time.Time
	// QuietLimit is the longest that it sends nothing while it can reach the node.
	QuietLimit time.Duration
	// ClockOffset is this host's clock minus the peer's, as far as that is certain.
	ClockOffset time.Duration
}

// silent tells a peer that cannot be reached from one that has stopped, whose host ends the link at once.
func (p Peer) silent(now time.Time) bool {
	return cmp.Or(p.Lost, now).Sub(p.LastHeard) > p.QuietLimit
}

// Diagnose returns nil for an active node.
func Diagnose(e Evidence) *Finding {
	c := causes[e.Standing.Cause]
	if e.Standing.State == machine.Active {
		return nil
	}
	var found *Finding
	switch {
	case c.code == Fork:
	case e.Clock.Certain.Abs() > e.clockTolerance():
		found = new(ClockFinding(WrongClock, e.Clock))
	case c.code == WeightMissing || c.code == NoPeers:
		found = e.findMissingWeight()
	case c.code == Unanswered && len(e.Unlinked) > 0:
		found = e.findUnlinked("", "")
		found.Code = Unanswered
	case c.code == Starting && e.Now.Before(e.Genesis.Start):
		found = &Finding{Starting, fmt.Sprintf("Step 0 begins at %s, in %v.", e.Genesis.Start.Format(time.RFC3339), e.Genesis.Start.Sub(e.Now).Round(time.Second)), Sentence(c.remedy)}
	}
	return cmp.Or(found, &Finding{c.code, Sentence("the node is not ready: " + c.clause), Sentence(c.remedy)})
}

// clockTolerance is the offset from which a clock is taken for the cause of a trouble.
func (e Evidence) clockTolerance() time.Duration { return (e.Genesis.Step - e.Genesis.SendAt) / 2 }

// ClockFinding describes a clock that differs from its peers'.
func ClockFinding(code string, clock peerclock.Estimate) Finding {
	explanation := fmt.Sprintf("This host's clock is %s those of %s.", aheadOrBehind(clock.Offset), units.Plural(clock.Voters, "peer"))
	if clock.Voters == 1 {
		explanation = fmt.Sprintf("This host's clock is %s that of its one peer, so one of the two is wrong.", aheadOrBehind(clock.Offset))
	}
	return Finding{code, explanation, Sentence(checkClock)}
}

func aheadOrBehind(offset time.Duration) string {
	if offset > 0 {
		return units.Seconds(offset.Seconds()) + " ahead of"
	}
	return units.Seconds(-offset.Seconds()) + " behind"
}

// findMissingWeight compares the last step with the last full one. It returns nil if neither they nor the links show anything.
func (e Evidence) findMissingWeight() *Finding {
	last, _ := e.Steps.Last()
	full := *cmp.Or(e.Steps.full, &Step{})
	brought, change := full.brought(), ""
	if full.DeliveredMessages > 0 {
		change = fmt.Sprintf(" Step %d had %s, and step %d had %s.", full.Step, full.summary(), last.Step, last.summary())
	}
	var silent, left, mistimed []Peer
	for _, p := range e.Peers {
		switch lostBefore := !p.Lost.IsZero() && p.Lost.Before(e.Genesis.StepStart(full.Step)); {
		case lostBefore, !p.Chosen && brought[p.ID] == 0:
		case p.silent(e.Now):
			silent = append(silent, p)
		case !p.Lost.IsZero():
			left = append(left, p)
		case p.ClockOffset.Abs() > e.clockTolerance():
			mistimed = append(mistimed, p)
		}
	}
	held, orWait := e.Standing.State == machine.InDoubt, ""
	if held {
		orWait = " If the change is meant, wait: commits go on when patience ends."
	}
	switch {
	case len(silent) > 0:
		return &Finding{
			Partition, e.name(silent, brought) + " fell silent without closing the link, as in a partition or when a host freezes or loses power." + change,
			"Restore the route to them. If they still run, do so before patience ends, or stop one side: otherwise the network forks.",
		}
	case len(left) > 0:
		return &Finding{
			PeerLeft, e.name(left, brought) + " closed the link, as a node does when it stops." + change,
			"Start the missing nodes." + orWait,
		}
	case len(mistimed) > 0:
		return &Finding{
			WrongClock, fmt.Sprintf("The clock of peer %s is %s this host's, which agrees with most peers.%s", mistimed[0].ID, aheadOrBehind(-mistimed[0].ClockOffset), change),
			"Have that peer's clock synchronised. It may be committing on its own, so do that before patience ends, or stop it.",
		}
	case !held && slices.ContainsFunc(e.Peers, func(p Peer) bool { return p.Lost.IsZero() }):
		return &Finding{CatchingUp, "It has a peer again, and is fetching what it missed.", Sentence(wait)}
	case e.Standing.Cause != machine.Thin:
		return e.findUnlinked("", orWait)
	case last.DeliveredWeight > 0 && last.DeliveredWeight >= min(e.Standing.Needed, cmp.Or(full.DeliveredWeight, e.Standing.Needed)):
		return &Finding{CatchingUp, "The weight is back, and commits go on once that lasts.", "Wait a few steps."}
	case change == "":
		return cmp.Or(e.findUnlinked("", orWait), &Finding{
			WeightMissing, "The weight has been missing since this node started, so it cannot tell whose that is.",
			"Ask a node that has run longer for its status. If this one is lighter than it was, restore its --weight." + orWait,
		})
	case 2*last.LateWeight >= full.DeliveredWeight-last.DeliveredWeight:
		return &Finding{LateMessages, "The missing weight arrives after its step." + change, "Check the links and the load of the hosts, or plan a longer reserve."}
	case last.DeliveredMessages >= full.DeliveredMessages:
		return &Finding{
			PeerShrank, "As many messages arrive as before, but they are lighter. " + largestFall(brought, last.brought()) + change,
			"Stop other load on that host, or restore its --weight." + orWait,
		}
	}
	return cmp.Or(e.findUnlinked(change, orWait), &Finding{
		WeightMissing, "Fewer messages arrive, though no link of this node is known to have failed." + change,
		"Ask the peers for their status: a node beyond them has stopped or is cut off, or one of them has stopped sending.",
	})
}

// findUnlinked is the last resort, since a given peer may have been gone for long and have no part in the trouble.
func (e Evidence) findUnlinked(change, orWait string) *Finding {
	if len(e.Unlinked) == 0 {
		return nil
	}
	return &Finding{
		NoPeers, fmt.Sprintf("It has no link to %s that it was given: %s.%s", units.Plural(len(e.Unlinked), "peer"), firstFew(e.Unlinked), change),
		"Start the missing nodes, or correct --peer. The log says why dials fail." + orWait,
	}
}

func (s Step) summary() string {
	return fmt.Sprintf("%s with a weight of %s", units.Plural(s.DeliveredMessages, "message"), units.Count(s.DeliveredWeight))
}

// name lists the peers that brought the most.
func (e Evidence) name(peers []Peer, brought map[string]uint64) string {
	slices.SortFunc(peers, func(a, b Peer) int { return cmp.Or(cmp.Compare(brought[b.ID], brought[a.ID]), cmp.Compare(a.ID, b.ID)) })
	var names []string
	for _, p := range peers {
		names = append(names, fmt.Sprintf("%s (brought %s, last heard %s ago)", p.ID, units.Count(brought[p.ID]), e.Now.Sub(p.LastHeard).Round(time.Second)))
	}
	if len(peers) == 1 {
		return "Peer " + names[0]
	}
	return "Peers " + firstFew(names)
}

func firstFew(names []string) string {
	const named = 3
	if len(names) > named {
		names = append(names[:named:named], fmt.Sprint(len(names)-named, " more"))
	}
	return strings.Join(names, " and ")
}

func largestFall(before, after map[string]uint64) string {
	if len(before) == 0 {
		return ""
	}
	fall := func(peer string) float64 { return float64(before[peer]) - float64(after[peer]) }
	peer := slices.MaxFunc(slices.Sorted(maps.Keys(before)), func(a, b string) int { return cmp.Compare(fall(a), fall(b)) })
	what := "What peer " + peer + " brings"
	if peer == "" {
		what = "This node's own weight"
	}
	return fmt.Sprintf("%s fell from %s to %s.", what, units.Count(before[peer]), units.Count(after[peer]))
}

// Sentence makes one of a clause.
func Sentence(clause string) string {
	if clause == "" {
		return ""
	}
	return strings.ToUpper(clause[:1]) + strings.TrimSuffix(clause[1:], ".") + "."
}
