package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"math"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

var (
	acceptance   = kind{"acceptance", results.Fraction, ""}
	soundness    = kind{"soundness", results.Fraction, ""}
	cheatSpeedup = kind{"speedup", results.Ratio, ""}
)

// The experiment is small enough for cheating to win, so that there is something to count.
const (
	cheatWeight    = 1 << 14
	cheatThreshold = 0.6
	cheatSecurity  = 7
	// modelTolerance is how far the model may be from the measured speedups, and still be extrapolated.
	modelTolerance = 0.1
)

// cheatSuite sets a real cheating prover against the real verifier.
func (r *runner) cheatSuite(ctx context.Context) error {
	if err := r.cheatWithinBudget(ctx); err != nil {
		return err
	}
	if err := r.cheatAtBothRules(ctx); err != nil {
		return err
	}
	if err := r.cheatWithTolls(ctx); err != nil {
		return err
	}
	return r.cheatUntilItWins(ctx)
}

// limitedCheater makes under the share cheatThreshold of a faithful prover's calls.
func (r *runner) limitedCheater(paths int, retries bool) cheater {
	c := cheater{
		backend: r.backend, params: dpow.Params{Hash: r.backend.Hash(), Weight: cheatWeight, Paths: paths},
		budget: cheatThreshold * budget.Calls(cheatWeight, paths), retries: retries,
	}
	if retries {
		return c.tuned(cheater.acceptance)
	}
	c.built = uint64(c.budget-c.treeCalls()-2-2*float64(paths)) / 2
	return c
}

// trials runs a cheater on fresh challenges, and returns how many proofs were accepted and its calls in all.
func trials(ctx context.Context, c cheater, n int) (accepted, calls float64, err error) {
	outcomes, err := inParallel(n, func(int) (o outcome, err error) {
		fresh := c
		_, _ = rand.Read(fresh.params.Challenge[:]) // it never fails
		if err = ctx.Err(); err == nil {
			o.won, o.calls, err = fresh.attempt(verifier.New(c.backend))
		}
		return o, err
	})
	for _, o := range outcomes {
		accepted, calls = accepted+o.won, calls+o.calls
	}
	return accepted, calls, err
}

// An outcome is that of one attempt.
type outcome struct{ won, calls float64 }

// attempt submits one proof, even one that the cheater knows is bad. won is 1 if the verifier accepts it.
func (c cheater) attempt(v *verifier.Verifier) (won, calls float64, err error) {
	claim, calls := c.cheat()
	if _, err = v.Verify(claim.Params, claim.Proof); errors.Is(err, verifier.ErrInvalid) {
		return 0, calls, nil
	}
	return 1, calls, err
}

func acceptedShare(ctx context.Context, c cheater, n int) func() (float64, error) {
	return func() (float64, error) {
		accepted, _, err := trials(ctx, c, n)
		return accepted / float64(n), err
	}
}

func (r *runner) cheatWithinBudget(ctx context.Context) error {
	var subjects []subject
	for k := 2; k <= 16; k += 2 {
		x, retrying := float64(k), r.limitedCheater(k, true)
		r.state(acceptance.at("the paper's bound t^k", "paths", x), results.Modelled, math.Pow(cheatThreshold, x))
		r.state(acceptance.at("model of retrying", "paths", x), results.Modelled, retrying.acceptance())
		subjects = append(subjects, subject{figure: acceptance.at("retrying", "paths", x), sample: acceptedShare(ctx, retrying, size(r, 20, 100))})
		if k <= 8 { // above that, one try wins too rarely to count
			subjects = append(subjects, subject{figure: acceptance.at("one try", "paths", x), sample: acceptedShare(ctx, r.limitedCheater(k, false), size(r, 100, 500))})
		}
	}
	_, err := r.measure(ctx, subjects)
	return err
}

func (r *runner) cheatAtBothRules(ctx context.Context) error {
	paper, paperErr := dpow.PaperPaths(cheatThreshold, cheatSecurity)
	ours, ourErr := dpow.SoundPaths(cheatThreshold, cheatSecurity, cheatWeight)
	if err := errors.Join(paperErr, ourErr); err != nil {
		return err
	}
	target, n := math.Exp2(-cheatSecurity), size(r, 100, 200)
	r.state(soundness.of("target 2^-p"), results.Given, target)
	figures, err := r.measure(ctx, []subject{
		{figure: soundness.at("the paper's k", "paths", float64(paper)), sample: acceptedShare(ctx, r.limitedCheater(paper, true), n)},
		{figure: soundness.at("our k", "paths", float64(ours)), sample: acceptedShare(ctx, r.limitedCheater(ours, true), n)},
	})
	if err != nil {
		return err
	}
	total := n * r.rounds
	r.find(fmt.Sprintf("At w = %s and t = %v, a cheater should be accepted in under %s of its attempts. One that retries was accepted in %d of %d at the paper's k = %d, and in %d of %d at our k = %d.",
		units.Count(cheatWeight), cheatThreshold, units.Percent(target), wins(figures[0], n), total, paper, wins(figures[1], n), total, ours))
	if float64(wins(figures[1], n)) > target*float64(total) {
		return fmt.Errorf("%w: a cheater beat our k", ErrUnsafe)
	}
	return nil
}

// wins counts the accepted proofs in samples of n attempts each.
func wins(f results.Figure, n int) (count int) {
	for _, share := range f.Samples {
		count += int(math.Round(share * float64(n)))
	}
	return count
}

// bestCheater retries until it wins, with the share of real leaves that makes that cheapest.
func bestCheater(b *hashers.Backend, format dpow.Format, weight uint64, paths int) cheater {
	c := cheater{backend: b, params: dpow.Params{Hash: b.Hash(), Weight: weight, Paths: paths, Format: format}, budget: math.Inf(1), retries: true}
	if format == dpow.Format2 {
		c.move = newToll
	}
	return c.tuned(cheater.speedup)
}

// speedupBound is 1/t for the t at which that k is sound under the default p and w_max.
func speedupBound(format dpow.Format, paths int) float64 {
	defaults := results.DefaultSettings()
	return math.Exp2((float64(defaults.Security) + math.Log2(format.MostTries(defaults.MaxWeight))) / float64(paths))
}

// measuredSpeedup is a faithful prover's calls over the cheater's, in n attempts.
func measuredSpeedup(ctx context.Context, c cheater, n int) (float64, error) {
	accepted, calls, err := trials(ctx, c, n)
	return accepted * budget.Calls(c.params.Weight, c.params.Paths) / calls, err
}

// cheatUntilItWins counts calls and not seconds, since an adversary's cheater would be as tuned as our prover.
func (r *runner) cheatUntilItWins(ctx context.Context) error {
	defaults := results.DefaultSettings()
	best := func(weight uint64, paths int) cheater { return bestCheater(r.backend, dpow.Format1, weight, paths) }
	bound := func(paths float64) float64 { return speedupBound(dpow.Format1, int(paths)) }
	small, large := "w = "+units.Count(cheatWeight), "w = "+units.PowerOfTwo(defaults.MaxWeight)
	var subjects []subject
	var modelled []float64
	for _, k := range []int{32, 64, 128, 264, defaultPaths} {
		c, n := best(cheatWeight, k), size(r, 10, 100)
		modelled = append(modelled, c.speedup())
		subjects = append(subjects, subject{figure: cheatSpeedup.at("cheater, "+small, "paths", float64(k)), sample: func() (float64, error) {
			return measuredSpeedup(ctx, c, n)
		}})
	}
	figures, err := r.measure(ctx, subjects)
	if err != nil {
		return err
	}
	var worst float64
	for i, f := range figures {
		worst = max(worst, math.Abs(modelled[i]/stat.Median(f.Samples)-1))
		r.state(cheatSpeedup.at("model, "+small, f.Axis, f.X), results.Modelled, modelled[i])
		r.state(cheatSpeedup.at("bound 1/t", f.Axis, f.X), results.Modelled, bound(f.X))
	}
	if worst > modelTolerance {
		return fmt.Errorf("the model of the cheater is %s from its measured speedup, so it is not extrapolated", units.Percent(worst))
	}
	for _, f := range figures {
		r.state(cheatSpeedup.at("model, "+large, f.Axis, f.X), results.Extrapolated, best(defaults.MaxWeight, int(f.X)).speedup())
	}
	r.find(fmt.Sprintf("At k = %d, where the bound 1/t is %.3f, cheating earns a measured speedup of %.3f at %s. The model, which is within %s of every measured speedup, extrapolates that to %.3f at %s.",
		defaultPaths, bound(defaultPaths), figures[len(figures)-1].Median, small, units.Percent(worst), best(defaults.MaxWeight, defaultPaths).speedup(), large))
	return nil
}
