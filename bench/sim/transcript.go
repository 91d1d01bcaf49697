package sim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/mmr"
	"github.com/sievebench/sievebench/node/core"
)

// maxNamed bounds the names in one list of a transcript.
const maxNamed = 16

// tell writes a line of the transcript, after the time in steps.
func (w *world) tell(text string) {
	if w.config.Transcript == nil {
		return
	}
	now := max(w.now, 0)
	if _, err := fmt.Fprintf(w.config.Transcript, "%d.%02d  %s\n", now/w.genesis.Step, now%w.genesis.Step*100/w.genesis.Step, text); err != nil {
		w.fail(fmt.Errorf("writing the transcript: %w", err))
	}
}

func (w *world) tellOfNotice(n *node, notice machine.Notice) {
	if w.config.Transcript == nil {
		return
	}
	text := map[machine.NoticeKind]string{
		machine.Left:          fmt.Sprintf("is inactive (%s), and fetches", notice.Cause),
		machine.Joined:        "is active again",
		machine.Resumed:       fmt.Sprintf("resumes from the messages of step %d", notice.Step),
		machine.Switched:      "switches to another line",
		machine.Holding:       fmt.Sprintf("holds its commits (%s)", notice.Cause),
		machine.Released:      "commits again",
		machine.OutOfPatience: "runs out of patience",
		machine.SawFork:       fmt.Sprintf("sees a fork (%s)", notice.Cause),
	}[notice.Kind]
	if text != "" {
		w.tell(n.label() + " " + text)
	}
}

// tellOfStep has a line for each group of nodes that did the same.
func (w *world) tellOfStep() {
	if w.config.Transcript == nil {
		return
	}
	var accounts []string
	groups := map[string][]string{}
	for _, n := range w.nodes {
		r := &n.last
		if r.Step != w.step || n.headerFor != w.step+1 {
			continue
		}
		account := fmt.Sprintf("delivered %s (weight %d)", w.names(r.Coffer), r.Delivered.Weight)
		if len(r.FilteredIDs) > 0 {
			account += fmt.Sprintf(", dropped %s (weight %d)", w.names(r.FilteredIDs), r.Filtered.Weight)
		}
		account += fmt.Sprintf(", voted for %s, committed %s at height %d", w.chainName(n.header.Vote), w.chainName(n.store.tip.ID), n.store.tip.Height)
		if groups[account] == nil {
			accounts = append(accounts, account)
		}
		groups[account] = append(groups[account], string(n.peer))
	}
	for _, account := range accounts {
		w.tell("nodes " + shortList(groups[account]) + " " + account)
	}
}

func (w *world) names(ids []core.ID) string {
	var names []string
	for _, id := range ids {
		names = append(names, w.ledger.nameOf(id))
	}
	slices.Sort(names)
	return shortList(names)
}

func shortList(names []string) string {
	switch {
	case len(names) == 0:
		return "nothing"
	case len(names) > maxNamed:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], " "), len(names)-maxNamed)
	}
	return strings.Join(names, " ")
}

// chainName is that of the message that proposed its last block.
func (w *world) chainName(id mmr.BlockID) string {
	if carriers := w.ledger.carriers[id]; len(carriers) > 0 {
		return "[" + carriers[0].name() + "]"
	}
	return "[]"
}
