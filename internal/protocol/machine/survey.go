package machine

import (
	"context"

	"github.com/sievebench/sievebench/internal/protocol/lines"
	"github.com/sievebench/sievebench/internal/protocol/wire"
)

type surveyKind int

const (
	bootstrapping surveyKind = iota // an inactive node looks for a line to join
	comparing                       // an active node looks for a better line than its own
	rewinding                       // a node looks for its last delivery before the present, after its clock was ahead
)

// A Survey is a reading of history that may take long, and so is no part of any event. It sees the
// messages that had arrived by the cut-off at which it was ordered.
type Survey struct {
	ID    uint64
	kind  surveyKind
	step  uint64
	rules lines.Rules

	trusted lines.Delivery
	hearing hearing
	own     lines.Line
}

// A Finding is the outcome of a Survey.
type Finding struct {
	survey *Survey
	err    error
	// cost is how many records were read.
	cost int

	// line is the one to join, to switch to, or to rewind to. latest has all the messages of its step.
	line, latest lines.Line
	// intact is set if Bootstrap-Sieve gave the line, as it does inside the model.
	intact bool
	trace  lines.Trace
	// lacks is set if part of a rival's history is not held. unexplained weighs the messages that a joiner drops,
	// and whose history it does not hold whole.
	lacks       bool
	unexplained uint64
	// pruned is set if the node's best peers lack steps after its last delivery. unproven is set if no peer
	// vouches for the history, and some ancestor of a latest message is not held.
	pruned, unproven bool
	// last has the messages of the node's own last delivery.
	last lines.Line
}

// Run may be called on any goroutine, once. It ends early with ctx.
func (s *Survey) Run(ctx context.Context, history lines.History) Finding {
	f, reader := Finding{survey: s}, lines.Survey(ctx, history, s.step)
	switch s.kind {
	case bootstrapping:
		s.bootstrap(reader, &f)
	case comparing:
		f.line = reader.Switch(s.own, s.rules)
		f.lacks = f.line.Empty() && reader.Lacks(reader.All(s.own.Stamp).Without(s.own), s.own, s.rules.Reach)
	case rewinding:
		f.line = reader.Ancestor(reader.Held(s.trusted), back(s.step, overlap), s.rules.Reach)
	}
	f.err, f.cost = reader.Err(), reader.Cost()
	return f
}

func (s *Survey) bootstrap(reader *lines.Reader, f *Finding) {
	if s.trusted.Step > 0 {
		f.last = reader.Held(s.trusted)
	}
	latest := reader.Before(s.step)
	if latest.Empty() || latest.Stamp < s.trusted.Step {
		return
	}
	f.latest = latest
	f.line, f.intact = reader.Settle(s.trusted, latest.Stamp, s.rules.Reach)
	f.trace = reader.Trace(f.line, s.trusted.Step, s.rules.Reach)
	if from := s.hearing.heldFrom; from > s.trusted.Step {
		f.pruned = !reader.All(from).Begins()
	}
	// Any of the latest may be the correct ones, and a false line can name whatever makes its own lineage look whole.
	if f.pruned || !s.hearing.vouched {
		f.unproven = reader.Unexplained(latest, s.trusted.Step) > 0
	} else {
		f.unexplained = reader.Unexplained(latest.Without(f.line), s.trusted.Step)
	}
}

func (m *Machine) beginSurvey(s Survey) {
	s.ID, s.step, s.trusted = m.nextSerial(), m.step, m.trusted
	s.rules = lines.Rules{Full: m.hold.full(), Since: m.hold.since, Reach: m.reach()}
	m.survey, m.out.Survey = &s, &s
}

func (m *Machine) cancelSurvey() {
	switch m.survey {
	case nil:
	case m.out.Survey:
		m.out.Survey = nil
	default:
		m.out.Cancel = append(m.out.Cancel, m.survey.ID)
	}
	m.survey = nil
}

// joining reports whether an inactive node has a survey under way. It fetches nothing meanwhile, since
// a survey can leave out only what arrives within a few steps.
func (m *Machine) joining() bool { return m.survey != nil && !m.Active() }

// Surveyed takes the outcome of a survey.
func (m *Machine) Surveyed(now wire.Time, f Finding) {
	if !m.Advance(now) || f.survey != m.survey || m.failed(f.err) {
		return
	}
	m.survey = nil
	switch f.survey.kind {
	case bootstrapping:
		m.bootstrapped(&f)
	case comparing:
		m.compared(&f)
	case rewinding:
		m.rewind(f.line)
	}
	m.pursue()
}
