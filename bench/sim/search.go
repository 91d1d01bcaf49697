package sim

import "context"

// Search names the adversary that searches for a violation, with all that a faulty participant can do.
const Search = "search"

// searchMessages is about the most that a search makes in a step.
const searchMessages = 32

// search plays so many scenarios, or fewer if one has a violation. Half are drawn afresh, and the rest
// are mutations of those that reached a rare sign.
func search(ctx context.Context, c Config, executions int, progress func(done int)) (Result, error) {
	d, total := drawer{stream(c.Seed, 7), c}, Result{Violations: map[Property]int{}}
	reached := &coverage{bySign: map[sign]*lead{}}
	for done := 1; done <= executions; done++ {
		var s *scenario
		if len(reached.leads) > 0 && d.chance(2) {
			s = d.mutate(reached.rare(d))
		} else {
			s = d.scenario()
		}
		reached.playing = s
		r, err := s.play(ctx, c.Transcript, reached)
		if err != nil {
			return Result{}, err
		}
		if len(r.Listed) > 0 {
			return conclude(ctx, s, r, total)
		}
		total.add(&r)
		if progress != nil {
			progress(done)
		}
	}
	return total, nil
}

func conclude(ctx context.Context, s *scenario, r, total Result) (Result, error) {
	s, r, err := shrink(ctx, s, r)
	if err != nil {
		return Result{}, err
	}
	total.add(&r)
	total.Scenario = s.encode()
	return total, nil
}
