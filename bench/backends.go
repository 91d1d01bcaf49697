package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
)

var (
	kernelRate       = kind{"kernel", results.CallsPerSecond, results.Higher}
	proofRate        = kind{"proof", results.CallsPerSecond, results.Higher}
	vectorLimit      = kind{"vector-limit", results.CallsPerSecond, ""}
	kernelOfLimit    = kind{"kernel-of-limit", results.Ratio, results.Higher}
	proofOfLimit     = kind{"proof-of-limit", results.Ratio, results.Higher}
	ownLimit         = kind{"limit", results.CallsPerSecond, ""}
	kernelOfOwnLimit = kind{"kernel-of-own-limit", results.Ratio, results.Higher}
	proofOfOwnLimit  = kind{"proof-of-own-limit", results.Ratio, results.Higher}
)

// backendsSuite times every backend on one thread, bare and in a whole proof, beside its own limit and the host's vector limit.
func (r *runner) backendsSuite(ctx context.Context) error {
	for _, fastest := range r.fastest {
		if err := r.compareBackends(ctx, fastest.Hash(), hashers.RunVectorLimit(fastest.Hash(), 1) > 0); err != nil {
			return err
		}
	}
	return nil
}

func (r *runner) compareBackends(ctx context.Context, hash hashers.Hash, withVectorLimit bool) error {
	var backends []*hashers.Backend
	var jobs []job
	for _, b := range r.backends {
		if b.Hash() != hash {
			continue
		}
		if err := b.Check(); errors.Is(err, hashers.ErrWrongAnswer) {
			r.out.Warnings = append(r.out.Warnings, fmt.Sprintf("%s was left out: %v.", b.Name(), err))
		} else if err == nil {
			backends, jobs = append(backends, b), append(jobs, wholeProofs(ctx, b, 1))
		}
	}
	samplers, err := r.fairRates(jobs)
	if err != nil {
		return err
	}
	// Proofs are ranked against each other, so they come together, and the limits lie between them and the kernels.
	var proofs, limits, kernels []subject
	for i, b := range backends {
		proofs = append(proofs, subject{figure: proofRate.of(b.Name()), sample: samplers[i], briefTiming: r.brief(lightProofs(ctx, b))})
		kernels = append(kernels, r.rateOf(kernelRate.of(b.Name()), counted(b.RunKernel)))
		if b.RunLimit(1) > 0 {
			limits = append(limits, r.rateOf(ownLimit.of(b.Name()), counted(b.RunLimit)))
		}
	}
	if withVectorLimit {
		limits = append(limits, r.rateOf(vectorLimit.of(string(hash)), counted(func(calls int) int { return hashers.RunVectorLimit(hash, calls) })))
	}
	figures, err := r.measure(ctx, slices.Concat(proofs, limits, kernels))
	if err != nil {
		return err
	}
	r.rankBackends(hash, figures[:len(proofs)], figures[len(proofs):][:len(limits)], figures[len(proofs)+len(limits):])
	return nil
}

// rankBackends names the fastest backend, and sets each against the limits.
func (r *runner) rankBackends(hash hashers.Hash, proofs, limits, kernels []results.Figure) {
	var rates [][]float64
	for _, f := range proofs {
		rates = append(rates, f.Samples)
	}
	best, significant := stat.Best(rates)
	top := proofs[best]
	finding := fmt.Sprintf("No %s backend is significantly faster than the rest. The highest median is %s in a whole proof on one thread", hash, units.Rate(top.Median))
	if significant {
		finding = fmt.Sprintf("%s is the fastest %s backend, at %s in a whole proof on one thread", top.Series, hash, units.Rate(top.Median))
	}
	var ofOwnLimits []string
	for _, limit := range limits {
		for i, f := range proofs {
			switch {
			case limit.Metric == vectorLimit.metric:
				r.recordRatio(kernelOfLimit.of(f.Series), kernels[i], limit)
				if share := r.recordRatio(proofOfLimit.of(f.Series), f, limit); i == best {
					finding += fmt.Sprintf(", which is %s of this host's vector limit", units.Percent(share.Median))
				}
			case limit.Series == f.Series:
				r.recordRatio(kernelOfOwnLimit.of(f.Series), kernels[i], limit)
				share := r.recordRatio(proofOfOwnLimit.of(f.Series), f, limit)
				ofOwnLimits = append(ofOwnLimits, units.Percent(share.Median)+" with "+f.Series)
			}
		}
	}
	if finding += "."; len(ofOwnLimits) > 0 {
		finding += " Of the backend's own limit, a whole proof reaches " + strings.Join(ofOwnLimits, ", ") + "."
	}
	r.find(finding)
}
