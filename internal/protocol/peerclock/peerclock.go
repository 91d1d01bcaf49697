// Package peerclock works out how far a host's clock is from its peers', from the times that they tell.
// It reads no clock and sets none.
package peerclock

import (
	"cmp"
	"slices"
	"time"
)

const (
	// remembered is how many of a peer's readings are kept.
	remembered = 8
	// Peers that dialled in get a vote only to make up this many, since anyone can dial in under many names.
	quorum = 5
	// farthest keeps a liar's offset clear of overflow.
	farthest = 50 * 365 * 24 * time.Hour
	// An offset is worth a warning from this part of the reserve on.
	reserveOverTolerance = 10
)

// A Reading is this host's clock minus a peer's. It is right to within half the round trip.
type Reading struct{ Offset, RoundTrip time.Duration }

// Read takes a peer's time, which was asked for at asked by this host's clock.
func Read(asked time.Time, roundTrip time.Duration, told time.Time) Reading {
	return Reading{min(max(asked.Add(roundTrip/2).Sub(told), -farthest), farthest), roundTrip}
}

// certain returns the part of the offset that no delay on the link could explain.
func (r Reading) certain() time.Duration {
	return r.Offset - min(max(r.Offset, -r.RoundTrip/2), r.RoundTrip/2)
}

// A History holds one peer's last readings.
type History struct{ readings []Reading }

// Add drops the readings that the new one contradicts: one of the clocks has been set since.
func (h *History) Add(r Reading) {
	h.readings = slices.DeleteFunc(h.readings, func(old Reading) bool { return (old.Offset - r.Offset).Abs() > (old.RoundTrip+r.RoundTrip)/2 })
	h.readings = append(h.readings[max(0, len(h.readings)-remembered+1):], r)
}

// Best returns the reading with the shortest round trip, which waited least in queues.
func (h *History) Best() (r Reading, known bool) {
	if len(h.readings) == 0 {
		return r, false
	}
	return slices.MinFunc(h.readings, func(a, b Reading) int { return cmp.Compare(a.RoundTrip, b.RoundTrip) }), true
}

// An Estimate is this host's clock minus its peers'. Fewer than half of the Voters cannot move it outside the others' readings.
type Estimate struct {
	Offset time.Duration
	// Certain is the part of Offset that delays cannot explain.
	Certain time.Duration
	Voters  int
}

// Combine takes a reading of each peer that this node chose, and of the others, the longest linked first.
func Combine(chosen, others []Reading) Estimate {
	var offsets, certain []time.Duration
	for _, r := range slices.Concat(chosen, others[:min(len(others), max(0, quorum-len(chosen)))]) {
		offsets, certain = append(offsets, r.Offset), append(certain, r.certain())
	}
	return Estimate{median(offsets), median(certain), len(offsets)}
}

// median gives a tie to this host's own clock: of all values between the middle two, it takes the nearest to 0.
func median(values []time.Duration) time.Duration {
	if len(values) == 0 {
		return 0
	}
	slices.Sort(values)
	return min(max(0, values[(len(values)-1)/2]), values[len(values)/2])
}

// Worrying reports whether the offset surely takes a real part of the time that messages have to arrive in.
func (e Estimate) Worrying(reserve time.Duration) bool {
	return e.Certain.Abs() > reserve/reserveOverTolerance
}
