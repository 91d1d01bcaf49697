package budget

import (
	"cmp"

	"github.com/sievebench/sievebench/dpow"
	"github.com/sievebench/sievebench/internal/stat"
	"github.com/sievebench/sievebench/node/core"
	"github.com/sievebench/sievebench/results"
)

// Host is what was measured of one kind of node. Rates are in calls a second.
type Host struct {
	MedianRate, SafeRate, VerifyRate float64
	// BackendFactor is the rate of its fastest backend over that of the one it uses.
	// IdleFactor is that of all its hardware over that of the part it uses, and 0 counts as 1.
	BackendFactor, IdleFactor float64
	// Close is what it costs to stop a proof of format 2. If none was measured, one is assumed.
	Close Close
	// FixedSteps and DeadlineSteps have its work in single steps of format 1 and format 2, as shares
	// of its usual work. With none, every step is a usual one.
	FixedSteps, DeadlineSteps []float64

	// Count is how many nodes are of this kind, in proportion to the other kinds. 0 counts as 1.
	Count int
	// Cap, unless it is 0, is a rate that it is held to.
	Cap float64
}

// A Close is the time that added no leaf to a proof that had a window of that length.
type Close struct{ LostSeconds, WindowSeconds float64 }

// AssumedClose stands in where none was measured.
var AssumedClose = Close{LostSeconds: 0.02, WindowSeconds: 1}

// closeGrowth bounds what a longer window adds to the close: the prover keeps that share for an unlucky toll and for stalls.
const closeGrowth = 0.008

// Lost returns the close's time in another window. A shorter one is taken to lose just as much.
func (c Close) Lost(window float64) float64 {
	c = cmp.Or(c, AssumedClose)
	return c.LostSeconds + min(c.LostSeconds/c.WindowSeconds, closeGrowth)*max(0, window-c.WindowSeconds)
}

// HostOf returns a profile's measurements.
func HostOf(p *results.Profile) Host {
	h := Host{
		MedianRate: p.Rate.Median, SafeRate: p.Rate.Safe, VerifyRate: p.VerifyRate, BackendFactor: p.Speedup.Backend, IdleFactor: p.Speedup.Idle,
		FixedSteps: Shares(p.Rate.Sent, p.Rate.Safe), DeadlineSteps: Shares(stat.Counted(p.Rate.Samples, p.Rate.Median), p.Rate.Median),
	}
	if isLegacyNodeProfile(p) {
		h.FixedSteps = legacySteps(p.Rate)
	}
	if d := p.Deadline; d != nil {
		h.Close = Close{d.WindowSeconds * (1 - 1/d.Speedup.Margin), d.WindowSeconds}
		if len(d.Closes) > 0 {
			h.Close = MeanClose(d.Closes)
		}
		if len(d.Sent) > 0 {
			h.DeadlineSteps = Shares(d.Sent, p.Rate.Median/d.Speedup.Margin)
		}
	}
	return h
}

// MeanClose sums up at least one stopped proof.
func MeanClose(proofs []results.Close) (mean Close) {
	for _, proof := range proofs {
		mean.LostSeconds += proof.LostSeconds / float64(len(proofs))
		mean.WindowSeconds += proof.Seconds / float64(len(proofs))
	}
	return mean
}

// Shares returns each value over the usual one.
func Shares(values []float64, usual float64) (shares []float64) {
	for _, value := range values {
		shares = append(shares, value/usual)
	}
	return shares
}

func (h Host) part() float64 { return float64(max(h.Count, 1)) }

// fullRate is what an adversary would get of the same hardware.
func (h Host) fullRate() float64 { return h.MedianRate * h.BackendFactor * cmp.Or(h.IdleFactor, 1) }

// usualRate is what the weight of a usual step is made at, but for a cap. In format 1 that is a cautious guess.
func (h Host) usualRate(f dpow.Format) float64 {
	if f == dpow.Format2 {
		return h.MedianRate
	}
	return h.SafeRate
}

func (h Host) cappedRate(f dpow.Format) float64 {
	return min(h.usualRate(f), cmp.Or(h.Cap, h.usualRate(f)))
}

// hashing returns the part of a window that adds leaves.
func (h Host) hashing(f dpow.Format, window float64) float64 {
	if f == dpow.Format2 {
		return window - h.Close.Lost(window)
	}
	return window
}

func (h Host) weight(f dpow.Format, window float64, paths int, most uint64) uint64 {
	return Weight(h.cappedRate(f), h.hashing(f, window), paths, most)
}

// MeanWeight returns the weight of the mean node, given that of each kind.
func MeanWeight(hosts []Host, weights []uint64) float64 {
	var total, parts float64
	for i, h := range hosts {
		total, parts = total+h.part()*float64(weights[i]), parts+h.part()
	}
	return total / parts
}

// WeightFor scales a profile to the window of a genesis, whatever step it was made for. In format 1 that is
// the weight to ask for, and in format 2 the one to expect. It may be under the genesis's least.
func WeightFor(g core.Genesis, p *results.Profile) uint64 {
	return HostOf(p).weight(g.ProofFormat, g.SendAt.Seconds()-p.Reserve.Protocol, g.Paths, g.MaxWeight)
}

// IdleFactor returns how many times a host's usable cores outnumber some threads. Where two
// processors share a core it is more than the threads leave unused, which is on the safe side.
func IdleFactor(h results.Host, threads int) float64 {
	cores := float64(h.Cores)
	return max(1, min(cores, cmp.Or(h.Quota, cores))/float64(max(threads, 1)))
}

// DeviceRates sums the rates of the devices that prove, and of those that stand idle.
func DeviceRates(devices []results.Device) (used, idle float64) {
	for _, d := range devices {
		if d.Idle {
			idle += d.CallsPerSecond
		} else {
			used += d.CallsPerSecond
		}
	}
	return used, idle
}
