package bench

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"slices"

	"github.com/sievebench/sievebench/calibrate"
	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/hashers"
	"github.com/sievebench/sievebench/internal/budget"
	"github.com/sievebench/sievebench/internal/units"
	"github.com/sievebench/sievebench/results"
	"github.com/sievebench/sievebench/verifier"
)

var (
	verifyTime     = kind{"time", results.Seconds, results.Lower}
	verifyCalls    = kind{"calls", results.Calls, ""}
	proofBytes     = kind{"bytes", results.Bytes, results.Lower}
	verifyRate     = kind{"rate", results.CallsPerSecond, results.Higher}
	verifyOfKernel = kind{"of-kernel", results.Ratio, results.Higher}
)

const (
	// batchSize is also enough different proofs that a processor cannot learn their branches.
	batchSize = 16
	// fixedWeight is the weight while k varies.
	fixedWeight = 1 << 18
	paperSeries = "paper's k·log w"
)

// verifySuite measures verification against k and w, against the bare kernel, and as a share of a step.
func (r *runner) verifySuite(ctx context.Context) error {
	weights, err := r.weightsWithin(ctx, 14, size(r, 0.05, 0.8))
	if err != nil {
		return err
	}
	var subjects []subject
	var claims []verifier.Claim
	add := func(axis string, x float64, weight uint64, paths int) (err error) {
		if claims, err = proveBatch(ctx, r.backend, weight, paths); err != nil {
			return err
		}
		r.recordSizes(axis, x, claims)
		v, claims := verifier.New(r.backend), claims
		for _, mode := range verifyModes {
			f := verifyTime.at(string(r.backend.Hash())+" "+mode.name, axis, x)
			subjects = append(subjects, r.timeOf(f, repeated(batchSize, func() error { return verifyAll(v, claims, mode.size) })))
		}
		return nil
	}
	for _, k := range []int{32, 128, 264, defaultPaths, 2048} {
		if err := add("paths", float64(k), fixedWeight, k); err != nil {
			return err
		}
	}
	for _, w := range weights {
		if err := add("weight", float64(w), w, defaultPaths); err != nil {
			return err
		}
	}
	figures, err := r.measure(ctx, subjects)
	if err != nil {
		return err
	}
	heaviest, single, batched := claims[0], figures[len(figures)-2], figures[len(figures)-1]
	r.find(fmt.Sprintf("A %s proof of weight %s with k = %d has about %s, and takes %s to verify, or %s in a batch. That is %s of the paper's k·log w calls, since paths share nodes.",
		heaviest.Params.Hash, units.Number(single.X), defaultPaths, units.Bytes(float64(len(heaviest.Proof))), units.Seconds(single.Median), units.Seconds(batched.Median),
		units.Percent(float64(dpow.VerifyCalls(defaultPaths, len(heaviest.Proof)))/paperCalls(heaviest.Params))))
	for _, b := range r.fastest {
		if err := r.verifyAgainstKernel(ctx, b, heaviest.Params.Weight); err != nil {
			return err
		}
	}
	profile, err := r.profile(ctx)
	if err != nil || r.quick {
		return err
	}
	return r.verifyAtRealWeight(ctx, profile.Weight, heaviest.Params.Weight)
}

// verifyAtRealWeight goes on from the batches' heaviest to the power of two that covers the host's own weight.
// That proof takes a step or two to make, so there is only one.
func (r *runner) verifyAtRealWeight(ctx context.Context, own, measured uint64) error {
	weight := uint64(1) << bits.Len64(own)
	if weight <= measured {
		return nil
	}
	claim, err := prove(ctx, r.backend, 0, weight, defaultPaths)
	if err != nil {
		return err
	}
	decoys, err := proveBatch(ctx, r.backend, fixedWeight, defaultPaths)
	if err != nil {
		return err
	}
	claims, v := []verifier.Claim{claim}, verifier.New(r.backend)
	var samples []float64
	for range r.rounds {
		seconds, err := r.timeVerifying(v, claims, decoys, 1)
		if err != nil {
			return err
		}
		samples = append(samples, seconds)
	}
	r.recordSizes("weight", float64(weight), claims)
	f := verifyTime.at(string(r.backend.Hash())+" "+verifyModes[0].name, "weight", float64(weight))
	f.Better = "" // it is timed beside no reference, so a comparison could not tell a slower host from slower code
	f = r.record(f, samples)
	r.find(fmt.Sprintf("At a weight of %s, which covers this host's own, a proof has %s and takes %s to verify.",
		units.PowerOfTwo(weight), units.Bytes(float64(len(claim.Proof))), units.Seconds(f.Median)))
	return nil
}

var verifyModes = []struct {
	name string
	size int
}{{"single", 1}, {"batched", batchSize}}

func proveBatch(ctx context.Context, b *hashers.Backend, weight uint64, paths int) (claims []verifier.Claim, err error) {
	claims = make([]verifier.Claim, batchSize)
	for i := 0; i < len(claims) && err == nil; i++ {
		claims[i], err = prove(ctx, b, 0, weight, paths)
	}
	return claims, err
}

func verifyAll(v *verifier.Verifier, claims []verifier.Claim, atOnce int) error {
	for batch := range slices.Chunk(claims, atOnce) {
		for _, verdict := range v.VerifyBatch(batch) {
			if verdict.Err != nil {
				return verdict.Err
			}
		}
	}
	return nil
}

// verifying is the job of verifying claims, counted in calls.
func verifying(v *verifier.Verifier, claims []verifier.Claim, atOnce int) job {
	var calls float64
	for _, c := range claims {
		calls += float64(dpow.VerifyCalls(c.Params.Paths, len(c.Proof)))
	}
	return repeated(calls, func() error { return verifyAll(v, claims, atOnce) })
}

func paperCalls(p dpow.Params) float64 { return float64(p.Paths) * math.Log2(float64(p.Weight)) }

func (r *runner) recordSizes(axis string, x float64, claims []verifier.Claim) {
	var bytes, calls []float64
	p := claims[0].Params
	for _, c := range claims {
		bytes, calls = append(bytes, float64(len(c.Proof))), append(calls, float64(dpow.VerifyCalls(p.Paths, len(c.Proof))))
	}
	r.record(proofBytes.at("ours", axis, x), bytes)
	r.state(proofBytes.at(paperSeries, axis, x), results.Modelled, paperCalls(p)*float64(dpow.NodeSize))
	r.record(verifyCalls.at("ours", axis, x), calls)
	r.state(verifyCalls.at(paperSeries, axis, x), results.Modelled, paperCalls(p))
}

func (r *runner) verifyAgainstKernel(ctx context.Context, b *hashers.Backend, weight uint64) error {
	claims, err := proveBatch(ctx, b, weight, defaultPaths)
	if err != nil {
		return err
	}
	// The rate depends on the weight, which depends on the host's speed. Peaks must compare between runs.
	fixed, err := proveBatch(ctx, b, fixedWeight, defaultPaths)
	if err != nil {
		return err
	}
	v := verifier.New(b)
	subjects := []subject{r.rateOf(kernelRate.of(b.Name()), counted(b.RunKernel))}
	for _, mode := range verifyModes {
		subjects = append(subjects, subject{
			figure: verifyRate.of(b.Name() + " " + mode.name),
			sample: r.rate(verifying(v, claims, mode.size)), briefTiming: r.brief(verifying(v, fixed, mode.size)),
		})
	}
	figures, err := r.measure(ctx, subjects)
	if err != nil {
		return err
	}
	for _, f := range figures[1:] {
		r.recordRatio(verifyOfKernel.of(f.Series), f, figures[0])
	}
	return nil
}

// profile calibrates briefly, once in a run, so that a report can set verification within a step's budget.
func (r *runner) profile(ctx context.Context) (_ *results.Profile, err error) {
	if r.out.Profile == nil {
		o := calibrate.DefaultOptions()
		o.Hash, o.Label, o.Duration = r.backend.Hash(), r.out.Host.Label, budget.Duration(50*r.seconds)
		r.out.Profile, err = calibrate.Estimate(ctx, o)
	}
	return r.out.Profile, err
}
