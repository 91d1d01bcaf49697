package node

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/sievebench/sievebench/internal/protocol/machine"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/node/internal/status"
	"github.com/sievebench/sievebench/node/internal/transport"
)

func explainStop(err error) error {
	if errors.Is(err, core.ErrEmptyStep) {
		return fmt.Errorf("%w. If the network runs elsewhere, give a --peer. If not, no node ran its step 0: make a new genesis, or give one node --start-late", err)
	}
	if errors.Is(err, core.ErrConflict) {
		return fmt.Errorf("%w. The network has forked: %s", err, status.ForkRemedy)
	}
	return err
}

func (r *reporter) logNotice(n machine.Notice) {
	if n.Kind == machine.Left || n.Kind == machine.Holding || n.Kind == machine.SawFork {
		r.metrics.doubts.WithLabelValues(string(n.Cause)).Inc()
	}
	switch n.Kind {
	case machine.Left:
		if n.Cause == machine.Started {
			r.log.Info("catching up", "from_step", n.Step)
		} else {
			r.log.Warn("in doubt: "+status.Clause(n.Cause), "cause", n.Cause, "from_step", n.Step)
		}
	case machine.Holding:
		r.log.Warn("in doubt: "+status.Clause(n.Cause), "cause", n.Cause)
	case machine.SawFork:
		r.log.Error(status.Cause(machine.Status{State: machine.Forked, Cause: n.Cause}), "cause", n.Cause)
	case machine.Joined:
		r.log.Info("caught up")
	case machine.Released:
		r.log.Info("committing again")
	case machine.OutOfPatience:
		r.log.Warn("patience has run out, and the node commits on the weight that is left: if the network is partitioned, this forks it", "cause", n.Cause)
	case machine.Resumed:
		r.metrics.resumes.Inc()
		r.log.Warn("resuming after steps in which nobody sent", "from_step", n.Step)
	case machine.Switched:
		r.metrics.switches.Inc()
		r.log.Warn("the network has been split or stopped, so the model was broken: switching to the heaviest line")
	case machine.BadReply:
		r.metrics.drop(transport.DropBadReply)
		r.warn("a peer failed to serve history", slog.String("peer", string(n.Peer)))
	case machine.ChainLacking:
		r.warn("no peer has the chain that the genesis or the checkpoint carries on from, so nothing commits: connect a node that has it",
			slog.String("height", fmt.Sprint(r.store.Durable().Height)))
	}
}

// logStatus logs what has changed in a step's status, and repeats what the operator must act on.
func (r *reporter) logStatus(s Status) {
	switch machine.State(s.State) {
	case machine.Stalled:
		r.warn("the node cannot join: "+s.Cause, slog.String("cause", s.CauseCode))
	case machine.Forked:
		r.warn("the node is not ready: "+s.Cause, slog.String("cause", s.CauseCode))
	}
	before := r.diagnosed
	r.diagnosed = ""
	if d := s.Diagnosis; d != nil && d.Code != status.Starting && d.Code != status.CatchingUp {
		r.diagnosed = d.Code
		if d.Code != before {
			r.log.Warn("diagnosis", "code", d.Code, "explanation", d.Explanation, "remedy", d.Remedy)
		}
	}
	if left := s.PatienceStepsLeft; left == nil {
		r.warnedOfPatience = false
	} else if *left <= r.patience/2 && !r.warnedOfPatience {
		r.warnedOfPatience = true
		r.log.Warn("patience is running out, and then the node commits on the weight that is left: if the missing nodes still run, that forks the network",
			"steps_left", *left, "time_left", time.Duration(*left)*r.genesis.Step, "remedy", s.Diagnosis.Remedy)
	}
	if excess := r.learnt.speedup().excess; excess != "" {
		r.warnEvery(time.Hour, "this node gives an adversary more speedup than the genesis allows for", slog.String("explanation", excess))
	}
}
