package dpow

import (
	"fmt"
	"math"
)

// SoundPaths returns the least k with 2·maxWeight·t^k < 2^-security. With it, a prover that makes under
// the share t of the calls fails even if it spends a whole tree's work on new roots.
func SoundPaths(t float64, security int, maxWeight uint64) (int, error) {
	return Format1.SoundPaths(t, security, maxWeight)
}

// PaperPaths returns the paper's k, the least with t^k < 2^-security. That bounds one attempt only,
// so it is for comparison and not for use.
func PaperPaths(t float64, security int) (int, error) { return leastPaths(t, security, 0) }

func leastPaths(t float64, security int, attemptBits float64) (int, error) {
	if !(t > 0 && t < 1) {
		return 0, fmt.Errorf("the work threshold %v is out of range: use a number above 0 and below 1", t)
	}
	if security < 1 || security > 128 {
		return 0, fmt.Errorf("security %d is out of range: use 1 to 128 bits", security)
	}
	k := math.Floor((float64(security)+attemptBits)/-math.Log2(t)) + 1
	if k > MaxPaths {
		return 0, fmt.Errorf("a work threshold of %v needs %.0f paths, above the limit of %d: lower the threshold", t, k, MaxPaths)
	}
	return int(k), nil
}
