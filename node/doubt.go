package node

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sievebench/sievebench/node/core"
)

// A cause is why a node's last delivery cannot be trusted, as the log and the metrics name it.
type cause string

const (
	doubtStart   cause = "start"
	doubtPause   cause = "pause"
	doubtClock   cause = "clock_jump"
	doubtPeers   cause = "no_peers"
	doubtLate    cause = "late_messages"
	doubtMissing cause = "missing_messages"
)

var causes = []cause{doubtStart, doubtPause, doubtClock, doubtPeers, doubtLate, doubtMissing}

const (
	// lateRespite is how many steps pass before late messages can raise doubt again. An adversary
	// could otherwise time its own so that no step commits.
	lateRespite = 8
	// A node in doubt bootstraps across at most this many steps to have a message to send.
	maxLenientGap = 16
	// firstContact is how long a node with no peers waits to be dialled before it calls its network ended.
	firstContact = 3 * time.Second
)

// doubt is the state of a node that may have missed messages.
type doubt struct {
	// fetch is nil unless the node is in doubt.
	fetch *fetch
	// joining lasts from a start in mid-history until the first trusted delivery.
	joining bool
	// stalled is set while some step stays empty although the peers have been asked.
	stalled    bool
	since      time.Time
	lateBefore uint64 // late messages raise no doubt before this step
}

// A fetch gets the history that a node may have missed.
type fetch struct {
	cancel context.CancelFunc
	done   chan struct{}
	step   uint64 // in which it ended; set before done is closed
}

func (f *fetch) ended() bool {
	select {
	case <-f.done:
		return true
	default:
		return false
	}
}

// raiseDoubt forgets the deliveries that used messages stamped since or later, and fetches those afresh.
func (s *stepper) raiseDoubt(ctx context.Context, since uint64, why cause) {
	if s.doubt.fetch != nil {
		s.doubt.fetch.cancel()
	} else {
		s.doubt.since = time.Now()
		s.metrics.doubts.WithLabelValues(string(why)).Inc()
		if why == doubtStart {
			s.log.Info("catching up", "from_step", since)
		} else {
			s.log.Warn("in doubt: committing nothing until what was missed is fetched", "cause", why, "from_step", since)
		}
	}
	s.core.Doubt(since)
	s.store.SetState(s.core.State())
	from := s.core.State().Step()
	f := &fetch{done: make(chan struct{})}
	ctx, f.cancel = context.WithCancel(ctx)
	s.doubt.fetch = f
	s.tasks.Go(func() {
		defer f.cancel()
		start := time.Now()
		if s.fetchHistory(ctx, from) {
			f.step = s.currentStep()
			close(f.done)
			if why == doubtStart {
				s.log.Info("fetched the history", "steps", f.step-min(from, f.step), "took", time.Since(start).Round(time.Millisecond))
			}
		}
	})
}

// suspect raises doubt if anything since the last step could have hidden messages.
func (s *stepper) suspect(ctx context.Context, t tick) {
	if t.step == 0 || s.last == nil {
		return
	}
	jump := t.wall.Sub(s.last.wall) - t.steady.Sub(s.last.steady)
	peers, since := s.network.Peers()
	switch {
	case jump.Abs() > s.reserve()/2+s.genesis.Step/1000: // a clock that is being slewed drifts by up to 0.05%
		s.raiseDoubt(ctx, s.last.step, doubtClock)
	case t.step != s.last.step+1 || t.wall.Sub(s.genesis.StepStart(t.step)) > s.reserve():
		s.raiseDoubt(ctx, s.last.step, doubtPause)
	case peers == 0 && !s.solitary():
		s.warn("no peers: committing nothing until one connects", "step", fmt.Sprint(t.step))
		s.raiseDoubt(ctx, s.last.step, doubtPeers)
	case !s.solitary() && t.steady.Sub(since) < t.wall.Sub(s.sendTime(s.last.step)):
		s.raiseDoubt(ctx, s.last.step, doubtPeers)
	case s.doubt.fetch == nil && t.step >= s.doubt.lateBefore:
		// With half as much again, the delivery was under two thirds of its step.
		if stamp, found := s.inbox.lateSince(s.delivered.Weight / 2); found {
			s.doubt.lateBefore = t.step + lateRespite
			s.raiseDoubt(ctx, stamp, doubtLate)
		}
	}
}

// thinned reports whether a third of the weight has gone missing since the step before. An adversary
// cannot cause that by falling silent, so it is more likely that this node is cut off.
func (s *stepper) thinned(step uint64) (bool, error) {
	if step < 2 {
		return false, nil
	}
	now, err := s.arrivals(step-1, step)
	before := s.delivered
	if err == nil && (s.deliveredFor != step-1 || before.Messages == 0) {
		before, err = s.arrivals(step-2, step)
	}
	return now.Messages < before.Messages && 3*now.Weight <= 2*before.Weight, err
}

func (s *stepper) arrivals(stamp, cutOff uint64) (tally core.Tally, err error) {
	records, err := s.view.Records(stamp)
	for _, r := range records {
		if r.Arrived < cutOff {
			tally.Messages, tally.Weight = tally.Messages+1, tally.Weight+r.Weight
		}
	}
	return tally, err
}

// errNotYet stands for a step that a node sits out while it fetches.
var errNotYet = fmt.Errorf("%w: the history is being fetched", core.ErrEmptyStep)

// deliver runs the core for a step: in earnest if the node can trust what it holds, and otherwise in doubt.
func (s *stepper) deliver(ctx context.Context, t tick, r *Report) (core.Outcome, error) {
	s.suspect(ctx, t)
	if f := s.doubt.fetch; f == nil || f.ended() && f.step < t.step {
		thinned, err := s.thinned(t.step)
		if err != nil {
			return core.Outcome{}, err
		}
		if !thinned {
			out, err := s.deliverInEarnest(t.step)
			if !errors.Is(err, core.ErrEmptyStep) {
				return out, err
			}
			if t.step-s.deliveredFor > maxLenientGap {
				s.raiseDoubt(ctx, t.step-1, doubtMissing)
				return out, err
			}
		}
		s.raiseDoubt(ctx, t.step-1, doubtMissing)
	}
	r.Doubtful = true
	return s.deliverInDoubt(ctx, t.step)
}

func (s *stepper) deliverInEarnest(step uint64) (core.Outcome, error) {
	s.core.Recover()
	from := s.core.State().Step()
	out, err := s.coreStep(step)
	if err == nil && s.doubt.fetch != nil {
		s.log.Info("caught up", "step", step, "after", time.Since(s.doubt.since).Round(time.Millisecond))
		s.doubt.fetch, s.doubt.joining = nil, false
		s.inbox.forgetLate(from)
	}
	return out, err
}

// deliverInDoubt finds a header to send, since a network whose nodes all fell silent would end. It waits a
// little for stragglers and counts them: if each node named only what reached it in time, a hiccup
// that all share would leave every one on a line of its own, and no bootstrap could join those again.
func (s *stepper) deliverInDoubt(ctx context.Context, step uint64) (core.Outcome, error) {
	f := s.doubt.fetch
	if step > 0 {
		select {
		case <-f.done:
		case <-ctx.Done():
			return core.Outcome{}, ctx.Err()
		case <-time.After(s.genesis.StepStart(step).Add(s.genesis.SendAt / 2).Sub(s.now())):
		}
	}
	fetched, gap := f.ended(), step-s.deliveredFor
	if gap > maxLenientGap || gap > 1 && !fetched {
		return core.Outcome{}, errNotYet
	}
	s.view.lenient = true
	out, err := s.coreStep(step)
	s.view.lenient = false
	if errors.Is(err, core.ErrEmptyStep) && !fetched {
		err = errNotYet
	}
	return out, err
}

// noDelivery deals with a step in which the node has nothing to build on.
func (s *stepper) noDelivery(ctx context.Context, empty error, r *Report) error {
	const remedy = "carry its chain on with sievebench genesis --from DATA_DIR"
	r.Doubtful = true
	if errors.Is(empty, errNotYet) {
		return nil
	}
	s.doubt.stalled = true
	if s.solitary() {
		if s.doubt.joining {
			sleep(ctx, firstContact-time.Since(s.doubt.since))
		}
		if peers, _ := s.network.Peers(); peers == 0 && ctx.Err() == nil {
			return fmt.Errorf("%w. If the network runs elsewhere, give a --peer. If not, it has ended: %s", empty, remedy)
		}
	}
	s.warn("the network has ended, unless this host's clock is wrong or its peers lack the history: "+remedy, "cause", empty.Error())
	return nil
}
