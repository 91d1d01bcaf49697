package calibrate

import (
	"context"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/results"
)

// closeProofs are stopped at a deadline, after one that warms up. Together with it they take closeShare of the duration.
const (
	closeProofs = 4
	closeShare  = 1.0 / 3
)

// measureCloses proves in format 2, with the window of the settings or a shorter one.
// A close takes a smaller share of a longer window, so a short one errs on the safe side.
func (c *calibration) measureCloses(ctx context.Context, window float64) error {
	const longest = 10                                                            // seconds: the close's share hardly falls beyond that
	paths, _ := dpow.Format2.SoundPaths(c.WorkThreshold, c.Security, c.MaxWeight) // the settings are valid
	seconds := min(closeShare*c.Duration.Seconds()/(closeProofs+1), window, longest)
	for i := range closeProofs + 1 {
		c.report("Closing proofs at a deadline", 0)
		proof, err := c.proveFor(ctx, c.setup, paths, seconds)
		if err != nil {
			return err
		}
		c.elapsed += proof.Seconds
		if i > 0 && proof.Weight > 0 {
			c.closes = append(c.closes, proof)
		}
	}
	if len(c.closes) == 0 {
		c.warn(results.WarnCloseAssumed, nil, "No proof reached k leaves by its deadline, so the margin is assumed. Stop other load, or use a longer --duration.")
	}
	return nil
}
