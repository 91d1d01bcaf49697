package bench

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var tollSoundness = kind{"format 2 soundness", results.Fraction, ""}

// tollCheatWeight leaves the root a right half of junk alone, where a new root or weight is cheapest.
const tollCheatWeight = cheatWeight + 1

var moveNames = []string{newTicket: "new tickets", newToll: "new tolls", newRoot: "new roots", newWeight: "new weights", unpaidToll: "unpaid tolls"}

// tollCheater cheats in format 2, with under the share cheatThreshold of a faithful prover's calls.
func (r *runner) tollCheater(paths int, m move) cheater {
	return cheater{
		backend: r.backend, params: dpow.Params{Hash: r.backend.Hash(), Weight: tollCheatWeight, Paths: paths, Format: dpow.Format2},
		budget: cheatThreshold * budget.Calls(tollCheatWeight, paths), retries: true, move: m,
	}.tuned(cheater.acceptance)
}

// cheatWithTolls tries every move at the paper's k, where cheats win often enough to count, and at ours.
func (r *runner) cheatWithTolls(ctx context.Context) error {
	paper, paperErr := dpow.PaperPaths(cheatThreshold, cheatSecurity)
	ours, ourErr := dpow.Format2.SoundPaths(cheatThreshold, cheatSecurity, tollCheatWeight)
	if err := errors.Join(paperErr, ourErr); err != nil {
		return err
	}
	n := size(r, 40, 100)
	var subjects []subject
	for m, name := range moveNames {
		for _, k := range []int{paper, ours} {
			c := r.tollCheater(k, move(m))
			subjects = append(subjects, subject{figure: tollSoundness.at(name, "paths", float64(k)), sample: acceptedShare(ctx, c, n)})
			if c.move != unpaidToll {
				r.state(tollSoundness.at("model of "+name, "paths", float64(k)), results.Modelled, c.acceptance())
			}
		}
	}
	figures, err := r.measure(ctx, subjects)
	if err != nil {
		return err
	}
	var atPaper, atOurs, unpaid int
	for m := range moveNames {
		low, high := wins(figures[2*m], n), wins(figures[2*m+1], n)
		if move(m) == unpaidToll {
			unpaid = low
			continue
		}
		atPaper, atOurs = max(atPaper, low), max(atOurs, high)
	}
	total := n * r.rounds
	r.find(fmt.Sprintf("In format 2 at w = %s, the best of new tolls, tickets, roots and weights was accepted in %d of %d attempts at the paper's k = %d, and in %d at our k = %d. One that ignores the toll was accepted in %d at the paper's k.",
		units.Count(tollCheatWeight), atPaper, total, paper, atOurs, ours, unpaid))
	if float64(atOurs) > math.Exp2(-cheatSecurity)*float64(total) {
		return fmt.Errorf("%w: a cheater beat our k in format 2", ErrUnsafe)
	}
	return nil
}
