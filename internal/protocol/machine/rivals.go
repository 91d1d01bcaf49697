package machine

import (
	"slices"

	"github.com/sievebench/sievebench/internal/protocol/lines"
)

const (
	// rivalsEvery is how many steps a node that commits leaves between fetches of a rival's history, and
	// how long a fetch lasts once no rival calls for it.
	rivalsEvery = 8
	// lightShare is the factor by which a rival must be lighter than a line to be ignored. The line's
	// history soon outweighs it, and it comes over.
	lightShare = 6
)

// compareLines has an active node look into the weight that it drops, which may be the other side
// of a partition. Its steps go on as ever meanwhile.
func (m *Machine) compareLines(c choice) {
	if m.survey != nil && m.step >= m.survey.step+lines.SurveySteps {
		m.cancelSurvey()
	}
	thin, dropped := c.Weight < m.hold.full(), c.dropped.Weight
	if m.survey == nil && !c.broken && dropped > 0 && (thin && dropped > c.Weight/lightShare || dropped >= c.Weight/2) {
		m.beginSurvey(Survey{kind: comparing, own: c.Line})
	}
	f := m.fetch
	if f != nil && (m.step > f.wanted+rivalsEvery || !slices.ContainsFunc(f.sources, func(s *source) bool { return !s.done })) {
		m.endFetch()
	}
}

// compared keeps a better line for the next cut-off, or fetches the history that a rival lacks.
func (m *Machine) compared(f *Finding) {
	m.better = f.line
	s := f.survey
	if !f.lacks || len(m.peers.links) == 0 || s.own.Weight >= s.rules.Full && s.step%rivalsEvery != 0 {
		return
	}
	if m.fetch == nil {
		m.beginFetch(m.reachBefore(m.step))
		return
	}
	// Peers that have finished, or are getting nowhere, make room for others.
	m.fetch.from, m.fetch.wanted = m.reachBefore(m.step), m.step
	m.dismissSources(func(s *source) bool { return s.done || s.brought == 0 && len(m.peers.links) > maxSources })
	for _, s := range m.fetch.sources {
		s.brought = 0
	}
}
