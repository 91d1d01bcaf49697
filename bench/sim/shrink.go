package sim

import (
	"context"
	"reflect"
	"slices"
)

// shrink simplifies a scenario for as long as its first violation is of the same property.
func shrink(ctx context.Context, s *scenario, r Result) (*scenario, Result, error) {
	for shrunk := true; shrunk; {
		shrunk = false
		for i := 0; i < len(simplifications(s)); i++ {
			simpler := s.clone()
			simplifications(s)[i](simpler)
			if reflect.DeepEqual(simpler, s) {
				continue
			}
			outcome, err := simpler.play(ctx, nil, nil)
			if err != nil {
				return nil, Result{}, err
			}
			if len(outcome.Listed) > 0 && outcome.Listed[0].Property == r.Listed[0].Property {
				s, r, shrunk = simpler, outcome, true
				s.Steps = min(s.Steps, r.Steps+1)
				i-- // it may apply again
			}
		}
	}
	s.Steps = min(s.Steps, r.Steps+1)
	return s, r, nil
}

// simplifications each leave a scenario as it is, or make some value of it smaller.
func simplifications(s *scenario) (all []func(*scenario)) {
	for i := range s.Moves {
		all = append(all, func(s *scenario) { s.Moves = slices.Delete(s.Moves, i, i+1) })
	}
	all = append(all,
		func(s *scenario) { s.Weights = s.Weights[:max(len(s.Weights)-1, 3)] },
		func(s *scenario) { s.Names, s.Dialled = (s.Names+1)/2, min(s.Dialled, (s.Names+1)/2) },
		func(s *scenario) { s.Dialled = 0 },
		func(s *scenario) { s.Bandwidth = 0 },
		func(s *scenario) { s.Retain = 0 },
		func(s *scenario) { s.Patience = 0 },
		func(s *scenario) { s.TightBudget = false },
		func(s *scenario) { s.Skewed = false },
		func(s *scenario) { s.SlowSurveys = false },
		func(s *scenario) { s.Shape = "mesh" },
		func(s *scenario) { s.startEarlier(16) },
		func(s *scenario) { s.startEarlier(2) },
	)
	for i := range s.Moves {
		for _, simplify := range []func(*move){
			func(m *move) { m.Until, m.Every = 0, 0 },
			func(m *move) { m.Count /= 2 },
			func(m *move) { m.Back /= 2 },
			func(m *move) { m.Stamp = 0 },
			func(m *move) { m.Bytes = 0 },
			func(m *move) { m.Lucky = false },
			func(m *move) { m.Twins = false },
		} {
			all = append(all, func(s *scenario) { simplify(&s.Moves[i]) })
		}
	}
	return all
}

func (s *scenario) startEarlier(by int) {
	for i := range s.Moves {
		if m := &s.Moves[i]; m.Step >= by {
			m.Step, m.Until = m.Step-by, max(m.Until-by, 0)
		}
	}
}
